"""Checks how well a field, a lens and a mount explain a few frames, and lists others to try."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.core.features import FrameFeatures
from realitysim_server.localization.core.global_search import GlobalSearch
from realitysim_server.localization.core.measurement_model import Hypothesis, MeasurementModel
from realitysim_server.localization.core.mount_prior import MountPrior
from realitysim_server.localization.options import Setup
from realitysim_server.localization.parameters.calibration import CalibrationCheckParameters
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING, TaggingParameters

_POWERS = (-4, -3, -2, -1, 1, 2, 3, 4)


@dataclass(frozen=True, slots=True)
class Sample:
    """A frame that is used for calibration."""

    features: FrameFeatures
    sensors: Sensors


@dataclass(frozen=True, slots=True)
class CalibrationCheck:
    """A setup, and the best hypothesis of each sample under it, or None where there is none."""

    setup: Setup
    fits: list[Hypothesis | None]

    @property
    def fitness(self) -> float:
        """The mean quality of the fits, from 0 to 1. A missing fit counts as 0."""
        return float(np.mean([fit.quality if fit else 0.0 for fit in self.fits]))


def pick_samples(
    amounts: Sequence[float],
    count: int,
    parameters: CalibrationCheckParameters = DEFAULT_TAGGING.calibration.check,
) -> list[int]:
    """Return the indices of up to `count` frames with many line points, spread over a recording.

    The frames with enough points are split into equal parts, and each part gives its best frame.
    """
    rich = np.flatnonzero(np.array(amounts) >= parameters.min_line_points)
    parts = np.array_split(rich, min(count, len(rich))) if len(rich) else []
    return [int(max(part, key=amounts.__getitem__)) for part in parts]


def check_calibration(
    samples: Sequence[Sample], setup: Setup, parameters: TaggingParameters = DEFAULT_TAGGING
) -> CalibrationCheck:
    """Run a global search for each sample under this setup."""
    measurement_model = MeasurementModel(setup.field, setup.lens, parameters.tracking)
    mount_prior = MountPrior.from_mount(setup.mount, parameters.tracking.mount_prior)
    search = GlobalSearch(measurement_model)
    ranked = (
        search.run(
            measurement_model.observe(each.features.through(setup.lens)),
            mount_prior.expect(each.sensors),
        )
        for each in samples
    )
    return CalibrationCheck(setup, [next(iter(found), None) for found in ranked])


def best_check(
    samples: Sequence[Sample],
    setups: Sequence[Setup],
    parameters: TaggingParameters = DEFAULT_TAGGING,
) -> CalibrationCheck:
    """Return the check of the setup that has the highest fitness."""
    return max(
        (check_calibration(samples, setup, parameters) for setup in setups),
        key=lambda each: each.fitness,
    )


def other_focal_lengths(
    setup: Setup, parameters: CalibrationCheckParameters = DEFAULT_TAGGING.calibration.check
) -> list[Setup]:
    """Return the setup with shorter and with longer focal lengths."""
    scales = [parameters.focal_factor**power for power in _POWERS]
    return [replace(setup, lens=zoomed(setup.lens, scale)) for scale in scales]


def other_heights(
    setup: Setup, parameters: CalibrationCheckParameters = DEFAULT_TAGGING.calibration.check
) -> list[Setup]:
    """Return the setup with lower and with higher cameras."""
    heights = [setup.mount.height * parameters.height_factor**power for power in _POWERS]
    return [replace(setup, mount=replace(setup.mount, height=height)) for height in heights]


def other_pitches(
    setup: Setup, parameters: CalibrationCheckParameters = DEFAULT_TAGGING.calibration.check
) -> list[Setup]:
    """Return the setup with clearly different pitches."""
    pitches = [pitch for pitch in parameters.pitches if abs(pitch - setup.mount.pitch) > 0.2]
    return [replace(setup, mount=replace(setup.mount, pitch=pitch)) for pitch in pitches]


def other_lens_type(setup: Setup) -> list[Setup]:
    """Return the setup with fisheyes in place of a pinhole, or pinholes in place of a fisheye.

    Their focal lengths range from the given one to the one that keeps the field of view.
    """
    lens = setup.lens
    model = "plumb_bob" if lens.is_fisheye else "equidistant"
    other = replace(lens, model=model, distortion=())
    half = lens.width / 2 / lens.fx
    same_view = half / (math.tan(min(half, 1.2)) if lens.is_fisheye else math.atan(half))
    scales = {round(same_view**share, 1) for share in (0, 0.25, 0.5, 0.75, 1)}
    return [replace(setup, lens=zoomed(other, scale)) for scale in sorted(scales)]


def zoomed(lens: Lens, scale: float) -> Lens:
    """Return the lens with its focal length multiplied by `scale`."""
    return replace(lens, fx=lens.fx * scale, fy=lens.fy * scale)
