"""Fits a lens and a mount to the field lines, starting from rough values."""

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
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING, TaggingParameters

Sweep = Callable[[Setup], list[Setup]]
"""A function that returns variants of a setup, such as those with other heights."""


@dataclass(frozen=True, slots=True)
class Calibration:
    """The result of a self-calibration. `check` holds the fitted setup and its fitness."""

    check: CalibrationCheck
    fit: LensFit


def calibrate(
    samples: Sequence[Sample],
    setup: Setup,
    sweeps: Sequence[Sweep],
    parameters: TaggingParameters = DEFAULT_TAGGING,
) -> Calibration | None:
    """Return the fitted lens and mount, or None if no sample can be localized.

    If the setup fits badly, the variants from `sweeps` are tried first. Then global search and
    bundle adjustment take turns.
    """
    limits = parameters.calibration.self_calibration
    indices = np.unique(np.linspace(0, len(samples) - 1, limits.sweep_samples, dtype=int))
    few = [samples[index] for index in indices]
    best, untried = check_calibration(few, setup, parameters), list(sweeps)
    for _ in range(limits.max_sweeps):
        if best.fitness >= parameters.calibration.check.good_fitness or not untried:
            break
        results = {sweep: best_check(few, sweep(best.setup), parameters) for sweep in untried}
        winner = max(results, key=lambda sweep: results[sweep].fitness)
        if results[winner].fitness <= best.fitness:
            break
        best = results[winner]
        untried.remove(winner)

    found, current = None, best.setup
    for _ in range(limits.max_rounds):
        located = check_calibration(samples, current, parameters)
        if (adjusted := adjust(samples, located, best.setup.lens, parameters)) is None:
            break
        found, before, current = adjusted, current, adjusted.check.setup
        changes = current.lens.fx / before.lens.fx, current.mount.height / before.mount.height
        if np.abs(np.log(changes)).max() < limits.convergence:
            break
    return found


def adjust(
    samples: Sequence[Sample],
    found: CalibrationCheck,
    prior: Lens,
    parameters: TaggingParameters = DEFAULT_TAGGING,
) -> Calibration | None:
    """Run one bundle adjustment from the poses of a check, or return None if none is usable."""
    best = max((fit.quality for fit in found.fits if fit), default=0.0)
    min_quality = parameters.calibration.self_calibration.min_relative_quality * best
    used = {n: fit for n, fit in enumerate(found.fits) if fit and fit.quality > min_quality}
    if not used:
        return None
    setup, tracking = found.setup, parameters.tracking
    # The given mount may be wrong, so the prior is centered on the fits, but stays wide.
    learned = MountPrior.from_mount(setup.mount, tracking.mount_prior).learned(
        [(fit.lines, samples[n].sensors) for n, fit in used.items()], tracking.mount_prior
    )
    centered = MountPrior.from_mount(Mount(*learned.nominal), tracking.mount_prior)
    mount_prior = replace(centered, bias=learned.bias)
    frames = [(samples[n].features, mount_prior.expect(samples[n].sensors)) for n in used]
    poses = np.array([fit.pose for fit in used.values()])
    model = MeasurementModel(setup.field, setup.lens, tracking).model
    fit = fit_lens(frames, poses, setup.lens, prior, model, parameters)

    measurement_model, fits = MeasurementModel(setup.field, fit.lens, tracking), list(found.fits)
    for n, pose in zip(used, fit.poses, strict=True):
        observation = measurement_model.observe(samples[n].features.through(fit.lens))
        [fits[n]] = measurement_model.evaluate(observation, pose[None])
    mount = Mount(*np.median(fit.poses[:, [2, 4, 5]], axis=0).tolist())
    return Calibration(CalibrationCheck(replace(setup, lens=fit.lens, mount=mount), fits), fit)
