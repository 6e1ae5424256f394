"""Checks which flags of `evaluate vision` can be combined."""

import re
from collections.abc import Iterable

from typer import Context

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.class_names import normal_label
from realitysim_server.parsing.quantities import parse_number, quoted
from realitysim_server.parsing.text_file import naming

_SET = "labelled_set"
_EXTERNAL = ("command", "url", "detections")

# Each flag needs at least one of the flags that are paired with it.
_NEEDS = (
    *((name, (_SET,)) for name in ("images", "unlabelled", "poses", "detections")),
    *((name, ("venue",)) for name in ("scenes", "against_real", "count", "seed", "method", "look")),
    *((name, ("command", "url")) for name in ("timeout", "startup_timeout")),
    ("poses", ("camera",)),
    ("poses", ("field",)),
    ("camera", ("poses",)),
    ("field", ("poses",)),
    ("every", ("against_real",)),
    ("tolerance", ("baseline",)),
)
# No flag of the first group can be combined with a flag of the second.
_CONFLICTS = (
    (_EXTERNAL, _EXTERNAL, "each names the detector"),
    (("weights", "fitness", "ranking"), _EXTERNAL, "it sets up the built-in detector"),
    (("poses",), ("venue",), "each gives the poses"),
    (("scenes",), (_SET, "against_real", "count"), "each chooses the frames"),
    (("ball_radius",), ("scenes",), "the scenes give their balls' radius"),
    (("seed", "look"), (_SET, "scenes", "against_real"), "it is for random scenes"),
    (("detections",), ("against_real",), "the detector must see the interpolated frames too"),
)


def check_flags(context: Context) -> None:
    """Raise InputError for flags that conflict, or that lack a flag which they need."""
    given = {
        name
        for name in context.params
        if (source := context.get_parameter_source(name)) and source.name == "COMMANDLINE"
    }
    if given.isdisjoint((_SET, "venue")):
        raise InputError("name the frames to score: a LABELLED_SET, or --venue NAME")
    for firsts, seconds, reason in _CONFLICTS:
        for pair in ((a, b) for a in firsts for b in seconds if a != b and {a, b} <= given):
            raise InputError(f"{' does not go with '.join(map(_flag, pair))}: {reason}")
    needs = list(_NEEDS)
    if {_SET, "venue"} <= given:
        needs += [(name, ("against_real",)) for name in ("count", "method")]
    for name, others in needs:
        if name in given and given.isdisjoint(others):
            raise InputError(f"{_flag(name)} needs {' or '.join(map(_flag, others))}")
    if "url" in given and not re.match(r"(?i)\s*https?://", url := context.params["url"]):
        raise InputError(f"--url: {quoted(url)} does not begin with http:// or https://")


def parse_gates(texts: Iterable[str]) -> dict[str, float]:
    """Return the minimum F1 of each class, from texts such as `ball=0.8,robot=0.7`."""
    gates: dict[str, float] = {}
    with naming("--min-f1"):
        for part in (part for text in texts for part in text.split(",")):
            label, sign, number = (piece.strip() for piece in part.rpartition("="))
            if not (label and sign):
                raise InputError(f"{quoted(part)} is not a class and a figure, such as ball=0.8")
            if (label := normal_label(label)) in gates:
                raise InputError(f"{quoted(label)} is named twice")
            gates[label] = parse_number(label, number)
            if not 0 <= gates[label] <= 1:
                raise InputError(f"{label} is {number}, but an F1 lies between 0 and 1")
    return gates


def _flag(name: str) -> str:
    return "a LABELLED_SET" if name == _SET else f"--{name.replace('_', '-')}"
