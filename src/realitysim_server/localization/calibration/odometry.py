"""Fits the scale of each odometry channel to tagged poses (Muzio et al., equation 2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.planar import PLANAR_AXES, relative
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.online.odometry import CHANNELS, base_placement

_WINDOW, _MIN_WINDOWS = 5, 4
# A scale with a larger standard error than this is not reported.
_MAX_SCALE_SIGMA = 0.1


@dataclass(frozen=True, slots=True)
class ChannelFit:
    """The scale of one odometry channel, and its standard error `deviation`.

    If the robot hardly moved in this channel, the scale is 1 and `deviation` is None.
    """

    scale: float
    deviation: float | None


def fit_scales(frames: Sequence[tuple[Pose | None, Sensors]]) -> dict[str, ChannelFit]:
    """Return the fit of each channel, from the pose and the sensors of each frame.

    The steps are summed over a few frames, because the noise of single steps would bias the scales
    toward zero.
    """
    bases = [
        np.array(
            [
                base_placement(pose.as_array()[PLANAR_AXES], sensors),
                base_placement(np.array(sensors.odometry), sensors),
            ]
        )
        if pose and sensors.odometry
        else None
        for pose, sensors in frames
    ]
    steps = [
        [relative(a[0], b[0]), relative(a[1], b[1])]
        for a, b in pairwise(bases)
        if a is not None and b is not None
    ]
    count = len(steps) // _WINDOW
    sums = np.reshape(steps[: count * _WINDOW], (count, _WINDOW, 2, 3)).sum(axis=1)
    return {name: _fit_channel(*sums[..., n].T) for n, name in enumerate(CHANNELS)}


def _fit_channel(true: Array, reported: Array) -> ChannelFit:
    """Fit a line through the origin, robustly, so that a carried robot does not count."""
    if len(true) < _MIN_WINDOWS or not reported.any():
        return ChannelFit(1.0, None)
    # The weighted median of the ratios is a start that outliers cannot move.
    order = np.argsort(ratios := true[reported != 0] / reported[reported != 0])
    cumulative = np.cumsum(np.abs(reported[reported != 0])[order])
    scale = float(ratios[order][cumulative.searchsorted(cumulative[-1] / 2)])
    for _ in range(5):
        errors = true - scale * reported
        spread = 1.48 * float(np.median(np.abs(errors))) + 1e-4
        weights = 1 / (1 + (errors / (2.5 * spread)) ** 2) ** 2
        scale = float(weights * true @ reported / (weights @ reported**2))
    deviation = spread / float(np.sqrt(weights @ reported**2))
    return ChannelFit(scale, deviation) if deviation < _MAX_SCALE_SIGMA else ChannelFit(1.0, None)
