"""Calibrates a recording's lens from the field lines in its frames."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount
from realitysim_server.ingest.recording.opening import Recording
from realitysim_server.ingest.setup_estimation import completed_setup, rich_samples
from realitysim_server.localization.calibration.check import (
    other_focal_lengths,
    other_heights,
    other_pitches,
)
from realitysim_server.localization.calibration.self_calibration import calibrate
from realitysim_server.localization.core.features import working_lens
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING, TaggingParameters


@dataclass(frozen=True, slots=True)
class LensReport:
    """The result of a lens calibration.

    Residuals are the distances in pixels of the matched line points from their lines. `fitness`
    runs from 0 to 1. `focal_deviation` is the focal length's sigma, as a share of the focal length.
    """

    lens: Lens
    mount: Mount
    frames: int
    points: int
    median_residual: float
    rms_residual: float
    fitness: float
    focal_deviation: float
    warnings: list[str]


def calibrate_lens(
    recording: Recording, parameters: TaggingParameters = DEFAULT_TAGGING
) -> LensReport:
    """Refine the recording's lens and mount. Raise InputError if its lines do not suffice."""
    setup = completed_setup(recording, parameters)
    setup, checking = replace(setup, lens=working_lens(setup.lens)), parameters.calibration.check
    limits = parameters.calibration.lens_report
    samples = [*rich_samples(recording, setup, limits.frames, limits.samples, parameters).values()]
    if not samples:
        raise InputError(f"{recording.path}: no frame shows enough field lines to calibrate from")
    sweeps = (other_focal_lengths, other_heights, other_pitches)
    parameters = parameters.with_tilt_sigmas(parameters.tracking.mount_prior.any_tilt_sigmas)
    found = calibrate(samples, setup, [partial(s, parameters=checking) for s in sweeps], parameters)
    if found is None or found.check.fitness < limits.min_fitness:
        kind = "fisheye" if setup.lens.is_fisheye else "pinhole"
        raise InputError(
            f"{recording.path}: no {kind} lens near the given one fits the field lines; "
            "check --lens, --fov, --field and --height"
        )
    fit, warnings = found.fit, []
    if found.check.fitness < checking.good_fitness:
        warnings.append("the lines fit only loosely, so the field or the lens type may be wrong")
    if len(fit.poses) < limits.few_frames:
        warnings.append(
            f"only {len(fit.poses)} frames carry this result; record more that show many lines"
        )
    if fit.focal_sigma > limits.max_focal_sigma:
        warnings.append("these frames fix the focal length poorly; record more varied views")
    residuals = np.abs(fit.residuals) * recording.lens.width / setup.lens.width
    return LensReport(
        lens=fit.lens.resized(recording.lens.width, recording.lens.height),
        mount=found.check.setup.mount,
        frames=len(fit.poses),
        points=len(residuals),
        median_residual=float(np.median(residuals)),
        rms_residual=float(np.sqrt(np.mean(residuals**2))),
        fitness=found.check.fitness,
        focal_deviation=fit.focal_sigma,
        warnings=warnings,
    )
