"""Reads and writes a team's own fitness file and network weights."""

from collections.abc import Mapping
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.parsing.quantities import PLAIN
from realitysim_server.parsing.text_file import cause, naming, replacing
from realitysim_server.parsing.yaml_file import Section, Value, read_yaml, write_yaml
from realitysim_server.vision.objects.fitness import FEATURES, Fitness, Gaussian, shipped_fitness
from realitysim_server.vision.objects.network import Network

_MAX_WEIGHT_BYTES = 64 * 2**20


def read_fitness(path: Path) -> dict[str, Fitness]:
    """Return the fitness model of each object class.

    Values that the file leaves out keep their shipped defaults. A feature that is `null` is
    switched off.
    """
    kinds, result = (
        Section(read_yaml(path), dict.fromkeys(FEATURES, PLAIN)),
        dict(shipped_fitness()),
    )
    for kind, names in FEATURES.items():
        if (value := kinds.get(kind)) is None:
            continue
        own = Section(value, dict.fromkeys(("cutoff", *names), PLAIN))
        features, cutoff = dict(result[kind].features), result[kind].cutoff
        for name in (name for name in names if name in own):
            if entry := own.get(name):
                features[name] = _gaussian(entry, features[name])
            else:
                del features[name]
        if (entry := own.get("cutoff")) and not 0 <= (cutoff := entry.number()) <= 1:
            raise entry.error(f"cutoff is {cutoff:g}, but must be between 0 and 1")
        result[kind] = Fitness(cutoff, features)
    return result


def _gaussian(value: Value, shipped: Gaussian) -> Gaussian:
    given = Section(value, {"mean": PLAIN, "deviation": PLAIN}).numbers("mean", "deviation")
    if (sigma := given.get("deviation", shipped.deviation)) <= 0:
        raise value.error(f"the deviation of {value.name} is {sigma:g}, but must be above 0")
    return Gaussian(given.get("mean", shipped.mean), sigma)


def write_fitness(path: Path, kinds: Mapping[str, Fitness]) -> None:
    """Write a fitness file, with `null` for each feature that is switched off."""

    def entry(gaussian: Gaussian | None) -> dict[str, float] | None:
        if gaussian is None:
            return None
        return {name: float(f"{getattr(gaussian, name):.3g}") for name in ("mean", "deviation")}

    write_yaml(
        path,
        {
            kind: {"cutoff": own.cutoff} | {n: entry(own.features.get(n)) for n in FEATURES[kind]}
            for kind, own in kinds.items()
        },
    )


def write_weights(path: Path, weights: bytes) -> None:
    """Write the bytes of a network's weights atomically."""
    with replacing(path) as file:
        file.buffer.write(weights)


def read_weights(path: Path) -> Network:
    """Return the network whose weights the file holds."""
    try:
        with path.open("rb") as file:
            weights = file.read(_MAX_WEIGHT_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {path}: {cause(error)}") from error
    with naming(path):
        return Network(weights)
