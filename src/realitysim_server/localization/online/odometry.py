"""Scales each channel of the odometry by its own factor (Muzio et al., equation 2)."""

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
    """Return the base's x, y and yaw (3,), given those of the camera (3,).

    The scales apply to the base, because the feet slip and the neck does not.
    """
    return compose(camera, relative(_in_base(sensors), np.zeros(3)))


class ScaledOdometry:
    """Sums the base's steps after multiplying them by one scale for each of the `CHANNELS`."""

    def __init__(self, scales: Sequence[float]) -> None:
        self._scales, self._base_pose = np.array(scales), np.zeros(3)
        self._last_reported: Array | None = None

    def corrected(self, sensors: Sensors) -> Sensors:
        """Return the sensors with odometry that is the sum of the scaled steps."""
        if sensors.odometry is None:
            return sensors
        base = base_placement(np.array(sensors.odometry), sensors)
        if self._last_reported is not None:
            self._base_pose = compose(
                self._base_pose, self._scales * relative(self._last_reported, base)
            )
        self._last_reported = base
        x, y, yaw = compose(self._base_pose, _in_base(sensors)).tolist()
        return replace(sensors, odometry=(x, y, yaw))
