"""The prior on the camera's height and tilt, and the bias of the sensors that report them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import Mount
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.core.belief import Constraint
from realitysim_server.localization.parameters.motion import MountPriorParameters
from realitysim_server.localization.parameters.tracking import DEFAULT_TRACKING

MOUNT_AXES = np.array([2, 4, 5])
"""The indices of z, pitch and roll in a pose."""


@dataclass(frozen=True, slots=True)
class MountPrior:
    """The prior on height and tilt for a whole recording. Its arrays (3,) are z, pitch and roll.

    A frame with a sensor reading expects `reading + bias ± noise`, and any other frame expects
    `nominal ± spread`. `expect` gives the `Constraint` for one frame.
    """

    nominal: Array
    spread: Array
    bias: Array
    noise: Array

    @classmethod
    def from_mount(
        cls, mount: Mount, parameters: MountPriorParameters = DEFAULT_TRACKING.mount_prior
    ) -> "MountPrior":
        """Return a prior that is wide enough for a nodding head and for uncalibrated sensors."""
        return cls(
            nominal=np.array([mount.height, mount.pitch, mount.roll]),
            spread=np.array([parameters.height_sigma * mount.height, *parameters.tilt_sigmas]),
            bias=np.zeros(3),
            noise=np.array(
                [parameters.sensor_height_sigma * mount.height, *parameters.sensor_tilt_sigmas]
            ),
        )

    def expect(self, sensors: Sensors) -> Constraint:
        """Return the constraint on one frame's height and tilt."""
        readings = _readings(sensors)
        sensed = np.isfinite(readings)
        pose, weights = np.zeros(6), np.zeros(6)
        pose[MOUNT_AXES] = np.where(sensed, readings + self.bias, self.nominal)
        weights[MOUNT_AXES] = np.where(sensed, self.noise, self.spread) ** -2.0
        return Constraint(pose, np.diag(weights))

    def learned(
        self,
        fits: Sequence[tuple[Constraint, Sensors]],
        parameters: MountPriorParameters = DEFAULT_TRACKING.mount_prior,
    ) -> "MountPrior":
        """Return this prior, updated with the line fits and sensor readings of some frames."""
        if not fits:
            return self
        values, variances = _mount_estimates([fit for fit, _ in fits])
        offsets = values - np.array([_readings(sensors) for _, sensors in fits])
        min_spread = np.array(
            [parameters.min_height_sigma * self.nominal[0], *[parameters.min_tilt_sigma] * 2]
        )
        nominal, spread = _pool(
            values, variances, self.nominal, self.spread, min_spread, parameters
        )
        bias, noise = _pool(offsets, variances, self.bias, self.noise, min_spread, parameters)
        return MountPrior(nominal, spread, bias, noise)

    def widened(
        self, parameters: MountPriorParameters = DEFAULT_TRACKING.mount_prior
    ) -> "MountPrior":
        """Return this prior for a head that may look anywhere from the ceiling to its feet."""
        nominal = np.array([self.nominal[0], parameters.any_pitch, self.nominal[2]])
        return replace(
            self, nominal=nominal, spread=np.maximum(self.spread, [0, *parameters.any_tilt_sigmas])
        )

    def covering(
        self,
        fits: Sequence[Constraint],
        parameters: MountPriorParameters = DEFAULT_TRACKING.mount_prior,
    ) -> "MountPrior":
        """Return this prior, widened until it covers the range of tilt that the line fits show.

        A head that scans spends most frames at one tilt, so the others look like outliers.
        """
        nominal, spread = self.nominal.copy(), self.spread.copy()
        values, variances = _mount_estimates(fits) if fits else (np.zeros((2, 0, 3)))
        for axis in (1, 2):
            angles = np.sort(values[variances[:, axis] < parameters.max_tilt_error**2, axis])
            # The most extreme angle at each end may belong to a wrong fit.
            low, high = angles[[1, -2]] if len(angles) > 3 else nominal[[axis, axis]]
            if max(nominal[axis] - low, high - nominal[axis]) > 3 * spread[axis]:
                nominal[axis] = (nominal[axis] + low + high) / 3
                spread[axis] = max(nominal[axis] - low, high - nominal[axis]) / 1.8
        return replace(self, nominal=nominal, spread=spread)


def _mount_estimates(fits: Sequence[Constraint]) -> tuple[Array, Array]:
    """Return the z, pitch and roll (n, 3) of line fits, and their variances (n, 3)."""
    # A weak prior makes the information invertible where a fit leaves a direction free.
    weak_prior = np.diag([1e-2, 1e-2, 1.0, 1e-2, 1.0, 1.0])
    covariances = np.linalg.inv([fit.information + weak_prior for fit in fits])
    return np.array([fit.pose[MOUNT_AXES] for fit in fits]), covariances[:, MOUNT_AXES, MOUNT_AXES]


def _readings(sensors: Sensors) -> Array:
    return np.array([sensors.z, sensors.pitch, sensors.roll], dtype=float)


def _pool(
    values: Array,
    variances: Array,
    center: Array,
    spread: Array,
    min_spread: Array,
    parameters: MountPriorParameters,
) -> tuple[Array, Array]:
    """Return the robust center (3,) and spread (3,) of noisy values (n, 3), ignoring NaN."""
    center, spread = center.copy(), spread.copy()
    limit, prior_weight = parameters.outlier_limit, parameters.prior_weight
    for axis in range(3):
        informative = np.isfinite(values[:, axis]) & (variances[:, axis] < spread[axis] ** 2)
        if not informative.any():
            continue
        samples, noise = values[informative, axis], variances[informative, axis]
        median = np.median(samples)
        scatter = max(1.48 * np.median(np.abs(samples - median)), min_spread[axis])
        samples = np.clip(samples, median - limit * scatter, median + limit * scatter)
        center[axis] = np.average(samples, weights=1 / (noise + scatter**2))
        # A few frames say little about the others, so the prior's spread counts too.
        squares = np.sum((samples - center[axis]) ** 2) + prior_weight * spread[axis] ** 2
        spread[axis] = max(np.sqrt(squares / (len(samples) + prior_weight)), min_spread[axis])
    return center, spread
