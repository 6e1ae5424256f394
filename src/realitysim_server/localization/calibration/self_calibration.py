"""A lens and a mount from the field lines, starting from rough ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount
from realitysim_server.localization.calibration.check import (
    CalibrationCheck,
    Sample,
    best_check,
    check_calibration,
)
from realitysim_server.localization.calibration.lens_fit import LensFit, fit_lens
from realitysim_server.localization.core.measurement_model import MeasurementModel
from realitysim_server.localization.core.mount_prior import MountPrior
from realitysim_server.localization.options import Setup

GOOD = 0.8
"""The fitness that a right setup reaches, robots and glare notwithstanding."""

Sweep = Callable[[Setup], list[Setup]]

_SWEEP_SAMPLES = 5
_ROUNDS = 4
_SETTLED = 0.005


@dataclass(frozen=True, slots=True)
class Calibration:
    """`check` holds the fitted lens and mount, and how well they do."""

    check: CalibrationCheck
    fit: LensFit


def calibrate(
    samples: Sequence[Sample], setup: Setup, sweeps: Sequence[Sweep]
) -> Calibration | None:
    """Try the `sweeps`' setups if this one is far off, then locate and adjust by turns."""
    few = [
        samples[i] for i in np.unique(np.linspace(0, len(samples) - 1, _SWEEP_SAMPLES, dtype=int))
    ]
    best, untried = check_calibration(few, setup), list(sweeps)
    for _ in range(2):
        if best.fitness >= GOOD or not untried:
            break
        results = {sweep: best_check(few, sweep(best.setup)) for sweep in untried}
        winner = max(results, key=lambda sweep: results[sweep].fitness)
        if results[winner].fitness <= best.fitness:
            break
        best = results[winner]
        untried.remove(winner)

    found, current = None, best.setup
    for _ in range(_ROUNDS):
        if (
            adjusted := adjust(samples, check_calibration(samples, current), best.setup.lens)
        ) is None:
            break
        found, before, current = adjusted, current, adjusted.check.setup
        changes = current.lens.fx / before.lens.fx, current.mount.height / before.mount.height
        if np.abs(np.log(changes)).max() < _SETTLED:
            break
    return found


def adjust(samples: Sequence[Sample], found: CalibrationCheck, prior: Lens) -> Calibration | None:
    """One bundle adjustment from a survey's poses. None if it has no usable one."""
    best = max((fit.quality for fit in found.fits if fit), default=0.0)
    used = {n: fit for n, fit in enumerate(found.fits) if fit and fit.quality > 0.7 * best}
    if not used:
        return None
    setup, mount_prior = found.setup, MountPrior.from_mount(found.setup.mount)
    # The mount may be off, so the prior moves to where the frames are, but stays wide.
    seen = mount_prior.learned([(fit.lines, samples[n].sensors) for n, fit in used.items()])
    mount_prior = replace(MountPrior.from_mount(Mount(*seen.nominal)), bias=seen.bias)
    frames = [(samples[n].features, mount_prior.expect(samples[n].sensors)) for n in used]
    poses = np.array([fit.pose for fit in used.values()])
    fit = fit_lens(
        frames, poses, setup.lens, prior, MeasurementModel(setup.field, setup.lens).model
    )

    measurement_model, fits = MeasurementModel(setup.field, fit.lens), list(found.fits)
    for n, pose in zip(used, fit.poses, strict=True):
        [fits[n]] = measurement_model.weigh(
            measurement_model.observe(samples[n].features.through(fit.lens)), pose[None]
        )
    mount = Mount(*np.median(fit.poses[:, [2, 4, 5]], axis=0).tolist())
    return Calibration(CalibrationCheck(replace(setup, lens=fit.lens, mount=mount), fits), fit)
