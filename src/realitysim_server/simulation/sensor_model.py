"""What a simulated robot reports of itself, with the errors of a real one."""

import math
from dataclasses import replace

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.planar import compose
from realitysim_server.geometry.pose import Mount, Pose
from realitysim_server.geometry.tags import Sensors
from realitysim_server.geometry.virtual_base import camera_odometry
from realitysim_server.simulation.scenario import Odometry, Tilt

_SLIP = np.array([0.03, 0.03, math.radians(3)])
_RADIANS_PER_METER = 1.0


class SensorModel:
    def __init__(
        self, odometry: Odometry | None, tilt: Tilt | None, mount: Mount, seed: list[int]
    ) -> None:
        self._odometry, self._tilt, self._mount = odometry, tilt, mount
        self._feet, self._joints = np.random.default_rng(seed).spawn(2)
        self._walked = np.zeros(3)

    def count(self, step: Array, seconds: float) -> None:
        """Add the base's true step (3,) to the odometry."""
        if (errors := self._odometry) is None:
            return
        length = math.hypot(*step[:2])
        sizes = np.array([length, length, abs(step[2]) + _RADIANS_PER_METER * length])
        noise, slip = self._feet.normal(size=(2, 3))
        slips = self._feet.random() < errors.slips * seconds and step.any()
        read = step * errors.scale + errors.noise * sizes * noise + slips * _SLIP * slip
        self._walked = compose(self._walked, read)

    def read(self, t: float, in_base: Pose) -> Sensors:
        """`in_base` is the camera's true pose on the base."""
        sensors, known = Sensors(t), self._mount.at(0.0, 0.0, in_base.yaw)
        if self._tilt:
            true = np.array([in_base.pitch, in_base.roll])
            pitch, roll = self._joints.normal(true + self._tilt.bias, self._tilt.noise).tolist()
            known = replace(in_base, pitch=pitch, roll=roll)
            sensors = Sensors(t, None, known.z, pitch, roll)
        if self._odometry is None:
            return sensors
        x, y, yaw = self._walked.tolist()
        return replace(sensors, odometry=camera_odometry((x, y, yaw), known), in_base=known)
