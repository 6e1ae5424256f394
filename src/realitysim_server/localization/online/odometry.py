"""Odometry scaled by channel (Muzio et al., equation 2), and the fit of those scales."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.planar import PLANAR_AXES, compose, relative
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.tags import Sensors

CHANNELS = ("forward", "left", "turn")
_WINDOW, _LEAST_WINDOWS = 5, 4
_TOO_VAGUE = 0.1


def _in_base(sensors: Sensors) -> Array:
    return sensors.in_base.as_array()[PLANAR_AXES] if sensors.in_base else np.zeros(3)


def _base(camera: Array, sensors: Sensors) -> Array:
    """Feet slip, and a neck does not: the scales are the base's."""
    return compose(camera, relative(_in_base(sensors), np.zeros(3)))


class ScaledOdometry:
    def __init__(self, scales: Sequence[float]) -> None:
        self._scales, self._walked = np.array(scales), np.zeros(3)
        self._last: Array | None = None

    def corrected(self, sensors: Sensors) -> Sensors:
        """With odometry that has summed the scaled steps."""
        if sensors.odometry is None:
            return sensors
        base = _base(np.array(sensors.odometry), sensors)
        if self._last is not None:
            self._walked = compose(self._walked, self._scales * relative(self._last, base))
        self._last = base
        x, y, yaw = compose(self._walked, _in_base(sensors)).tolist()
        return replace(sensors, odometry=(x, y, yaw))


@dataclass(frozen=True, slots=True)
class ChannelFit:
    """A channel in which the robot hardly moved has no `deviation`, and keeps the scale 1."""

    scale: float
    deviation: float | None


def fit_scales(frames: Sequence[tuple[Pose | None, Sensors]]) -> dict[str, ChannelFit]:
    """From a recording's poses and odometry, frame by frame.

    Steps are summed over a few frames, since noise in single ones would shrink the scales.
    """
    bases = [
        np.array([_base(pose.as_array()[PLANAR_AXES], own), _base(np.array(own.odometry), own)])
        if pose and own.odometry
        else None
        for pose, own in frames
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
    """Least squares through the origin, without the windows in which the robot was carried."""
    if len(true) < _LEAST_WINDOWS or not reported.any():
        return ChannelFit(1.0, None)
    order = np.argsort(ratios := true[reported != 0] / reported[reported != 0])
    running = np.cumsum(np.abs(reported[reported != 0])[order])
    scale = float(ratios[order][running.searchsorted(running[-1] / 2)])
    for _ in range(5):
        errors = true - scale * reported
        spread = 1.48 * float(np.median(np.abs(errors))) + 1e-4
        weights = 1 / (1 + (errors / (2.5 * spread)) ** 2) ** 2
        scale = float(weights * true @ reported / (weights @ reported**2))
    deviation = spread / float(np.sqrt(weights @ reported**2))
    return ChannelFit(scale, deviation) if deviation < _TOO_VAGUE else ChannelFit(1.0, None)
