"""Odometry scaled by channel (Muzio et al., equation 2)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.planar import PLANAR_AXES, compose, relative
from realitysim_server.geometry.tags import Sensors

CHANNELS = ("forward", "left", "turn")


def _in_base(sensors: Sensors) -> Array:
    return sensors.in_base.as_array()[PLANAR_AXES] if sensors.in_base else np.zeros(3)


def base_placement(camera: Array, sensors: Sensors) -> Array:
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
        base = base_placement(np.array(sensors.odometry), sensors)
        if self._last is not None:
            self._walked = compose(self._walked, self._scales * relative(self._last, base))
        self._last = base
        x, y, yaw = compose(self._walked, _in_base(sensors)).tolist()
        return replace(sensors, odometry=(x, y, yaw))
