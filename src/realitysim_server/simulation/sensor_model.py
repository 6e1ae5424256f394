"""Simulates a robot's odometry and tilt sensors, with the errors of a real robot."""

import math
from dataclasses import replace

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.planar import compose
from realitysim_server.geometry.pose import Mount, Pose
from realitysim_server.geometry.tags import Sensors
from realitysim_server.geometry.virtual_base import camera_odometry
from realitysim_server.simulation.scenario import Odometry, Tilt

_SLIP_SIGMA = np.array([0.03, 0.03, math.radians(3)])
_RADIANS_PER_METER = 1.0


class SensorModel:
    """The sensors of one robot. An `odometry` or `tilt` of None means that it lacks the sensor."""

    def __init__(
        self, odometry: Odometry | None, tilt: Tilt | None, mount: Mount, seed: list[int]
    ) -> None:
        self._odometry, self._tilt, self._mount = odometry, tilt, mount
        self._odometry_rng, self._tilt_rng = np.random.default_rng(seed).spawn(2)
        self._odometry_pose = np.zeros(3)

    def count(self, step: Array, seconds: float) -> None:
        """Add the base's true step (3,), which took `seconds`, to the noisy odometry."""
        if (errors := self._odometry) is None:
            return
        length = math.hypot(*step[:2])
        sizes = np.array([length, length, abs(step[2]) + _RADIANS_PER_METER * length])
        noise, slip = self._odometry_rng.normal(size=(2, 3))
        slips = self._odometry_rng.random() < errors.slips * seconds and step.any()
        measured = step * errors.scale + errors.noise * sizes * noise + slips * _SLIP_SIGMA * slip
        self._odometry_pose = compose(self._odometry_pose, measured)

    def read(self, t: float, in_base: Pose) -> Sensors:
        """Return the readings at time `t`. `in_base` is the camera's true pose on the base."""
        sensors, known = Sensors(t), self._mount.at(0.0, 0.0, in_base.yaw)
        if self._tilt:
            true = np.array([in_base.pitch, in_base.roll])
            pitch, roll = self._tilt_rng.normal(true + self._tilt.bias, self._tilt.noise).tolist()
            known = replace(in_base, pitch=pitch, roll=roll)
            sensors = Sensors(t, None, known.z, pitch, roll)
        if self._odometry is None:
            return sensors
        x, y, yaw = self._odometry_pose.tolist()
        return replace(sensors, odometry=camera_odometry((x, y, yaw), known), in_base=known)
