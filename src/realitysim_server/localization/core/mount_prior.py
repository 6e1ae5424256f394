"""The camera's usual height and tilt, and the steady bias of the sensors that report them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import Mount
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.core.belief import Constraint

MOUNT_AXES = np.array([2, 4, 5])
"""Where z, pitch and roll lie in a pose."""


@dataclass(frozen=True, slots=True)
class MountPrior:
    """Arrays (3,) of z, pitch and roll.

    A frame with a sensor reading expects `reading + bias ± noise`, any other `usual ± spread`.
    """

    nominal: Array
    spread: Array
    bias: Array
    noise: Array

    @classmethod
    def from_mount(cls, mount: Mount) -> "MountPrior":
        """Wide enough for a head that nods, and for sensors that were never calibrated."""
        return cls(
            nominal=np.array([mount.height, mount.pitch, mount.roll]),
            spread=np.array([0.08 * mount.height, 0.14, 0.08]),
            bias=np.zeros(3),
            noise=np.array([0.06 * mount.height, 0.05, 0.04]),
        )

    def expect(self, sensors: Sensors) -> Constraint:
        """The prior on one frame's height and tilt."""
        readings = _readings(sensors)
        sensed = np.isfinite(readings)
        pose, weights = np.zeros(6), np.zeros(6)
        pose[MOUNT_AXES] = np.where(sensed, readings + self.bias, self.nominal)
        weights[MOUNT_AXES] = np.where(sensed, self.noise, self.spread) ** -2.0
        return Constraint(pose, np.diag(weights))

    def learned(self, fits: Sequence[tuple[Constraint, Sensors]]) -> "MountPrior":
        """The rig that frames' line fits show, with this one as the prior."""
        if not fits:
            return self
        # Just enough prior to invert a fit that leaves something open.
        open_ended = np.diag([1e-2, 1e-2, 1.0, 1e-2, 1.0, 1.0])
        covariances = np.linalg.inv([fit.information + open_ended for fit, _ in fits])
        variances = covariances[:, MOUNT_AXES, MOUNT_AXES]
        values = np.array([fit.pose[MOUNT_AXES] for fit, _ in fits])
        offsets = values - np.array([_readings(sensors) for _, sensors in fits])
        floor = np.array([0.01 * self.nominal[0], 0.01, 0.01])
        nominal, spread = _pool(values, variances, self.nominal, self.spread, floor)
        bias, noise = _pool(offsets, variances, self.bias, self.noise, floor)
        return MountPrior(nominal, spread, bias, noise)


def _readings(sensors: Sensors) -> Array:
    return np.array([sensors.z, sensors.pitch, sensors.roll], dtype=float)


def _pool(
    values: Array, variances: Array, center: Array, spread: Array, floor: Array
) -> tuple[Array, Array]:
    """The center and spread (3,) of noisy values (n, 3); NaN is no value."""
    center, spread = center.copy(), spread.copy()
    for axis in range(3):
        telling = np.isfinite(values[:, axis]) & (variances[:, axis] < spread[axis] ** 2)
        if not telling.any():
            continue
        own, noise = values[telling, axis], variances[telling, axis]
        middle = np.median(own)
        scatter = max(1.48 * np.median(np.abs(own - middle)), floor[axis])
        own = np.clip(own, middle - 4 * scatter, middle + 4 * scatter)
        center[axis] = np.average(own, weights=1 / (noise + scatter**2))
        # A few frames say little about the others: the prior spread counts as half a frame.
        squares = np.sum((own - center[axis]) ** 2) + 0.5 * spread[axis] ** 2
        spread[axis] = max(np.sqrt(squares / (len(own) + 0.5)), floor[axis])
    return center, spread
