"""How well a field, a lens and a mount explain a handful of frames, and what would do better."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.core.features import FrameFeatures
from realitysim_server.localization.core.global_search import GlobalSearch
from realitysim_server.localization.core.measurement_model import (
    MIN_LINE_POINTS,
    Hypothesis,
    MeasurementModel,
)
from realitysim_server.localization.core.mount_prior import MountPrior
from realitysim_server.localization.options import Setup

RICH = 4 * MIN_LINE_POINTS
"""A frame with fewer line points fits almost any setup."""


@dataclass(frozen=True, slots=True)
class Sample:
    features: FrameFeatures
    sensors: Sensors


@dataclass(frozen=True, slots=True)
class CalibrationCheck:
    """The best pose that each sample has under a setup, if any."""

    setup: Setup
    fits: list[Hypothesis | None]

    @property
    def fitness(self) -> float:
        """The mean quality, from 0 to 1."""
        return float(np.mean([fit.quality if fit else 0.0 for fit in self.fits]))


def pick_rich(amounts: Sequence[float], count: int) -> list[int]:
    """The frames with the most line points in each of `count` equal parts of the rich ones."""
    rich = np.flatnonzero(np.array(amounts) >= RICH)
    parts = np.array_split(rich, min(count, len(rich))) if len(rich) else []
    return [int(max(part, key=amounts.__getitem__)) for part in parts]


def check_calibration(samples: Sequence[Sample], setup: Setup) -> CalibrationCheck:
    """Search the whole field for each sample."""
    measurement_model, mount_prior = (
        MeasurementModel(setup.field, setup.lens),
        MountPrior.from_mount(setup.mount),
    )
    search = GlobalSearch(measurement_model)
    ranked = (
        search.run(
            measurement_model.observe(each.features.through(setup.lens)),
            mount_prior.expect(each.sensors),
        )
        for each in samples
    )
    return CalibrationCheck(setup, [next(iter(found), None) for found in ranked])


def best_check(samples: Sequence[Sample], setups: Sequence[Setup]) -> CalibrationCheck:
    return max(
        (check_calibration(samples, setup) for setup in setups), key=lambda each: each.fitness
    )


def other_focal_lengths(setup: Setup) -> list[Setup]:
    scales = [1.1**power for power in (-4, -3, -2, -1, 1, 2, 3, 4)]
    return [replace(setup, lens=zoomed(setup.lens, scale)) for scale in scales]


def other_heights(setup: Setup) -> list[Setup]:
    heights = [setup.mount.height * 1.25**power for power in (-4, -3, -2, -1, 1, 2, 3, 4)]
    return [replace(setup, mount=replace(setup.mount, height=height)) for height in heights]


def other_pitches(setup: Setup) -> list[Setup]:
    pitches = [pitch for pitch in (0.1, 0.5, 0.9, 1.3) if abs(pitch - setup.mount.pitch) > 0.2]
    return [replace(setup, mount=replace(setup.mount, pitch=pitch)) for pitch in pitches]


def other_lens_type(setup: Setup) -> list[Setup]:
    """Fisheyes for a pinhole and pinholes for a fisheye."""
    lens = setup.lens
    model = "plumb_bob" if lens.is_fisheye else "equidistant"
    other = replace(lens, model=model, distortion=())
    half = lens.width / 2 / lens.fx
    same_view = half / (math.tan(min(half, 1.2)) if lens.is_fisheye else math.atan(half))
    scales = {round(same_view**share, 1) for share in (0, 0.25, 0.5, 0.75, 1)}
    return [replace(setup, lens=zoomed(other, scale)) for scale in sorted(scales)]


def zoomed(lens: Lens, scale: float) -> Lens:
    return replace(lens, fx=lens.fx * scale, fy=lens.fy * scale)
