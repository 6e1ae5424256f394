"""Gaussian beliefs about a pose, and the steps that move them from frame to frame.

A pose is an array (6,) of x, y, z in meters and yaw, pitch, roll in radians.
"""

import math
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.pose import mirror_poses, pose_difference, wrap_angle

_HALVES = np.full(6, 0.5)
_SIGNS = np.array([-1.0, -1.0, 1.0, 1.0, 1.0, 1.0])
MIRROR_SIGNS = np.outer(_SIGNS, _SIGNS)
"""The signs (6, 6) that multiply a covariance or information matrix when its pose is mirrored."""


@compiled
def invert(matrix: Array) -> Array:
    """Return the inverse of a small positive definite matrix, without NumPy's overhead."""
    inverse, size = matrix.copy(), len(matrix)
    for a in range(size):
        pivot = 1 / inverse[a, a]
        inverse[a, a] = 1
        for c in range(size):
            inverse[a, c] *= pivot
        for b in range(size):
            if b != a:
                factor = inverse[b, a]
                inverse[b, a] = 0
                for c in range(size):
                    inverse[b, c] -= factor * inverse[a, c]
    return inverse


def field_from_heading(yaw: float) -> Array:
    """Return the matrix (6, 6) that rotates a step's forward and left into the field's x and y."""
    matrix = np.eye(6)
    cos, sin = math.cos(yaw), math.sin(yaw)
    matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1] = cos, -sin, sin, cos
    return matrix


def position_sigma(covariance: Array) -> float:
    """Return the standard deviation in meters along the least certain direction on the ground."""
    xx, xy, yy = covariance[0, 0], covariance[0, 1], covariance[1, 1]
    return math.sqrt((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy))


@dataclass(frozen=True, slots=True)
class Step:
    """The motion from one frame to the next, as a Gaussian.

    `mean` (6,) holds forward, left, up, and the changes of yaw, pitch and roll. Forward is the
    first frame's heading. `is_measured` is false if the motion is only assumed.
    """

    mean: Array
    covariance: Array
    is_measured: bool

    def reversed(self) -> "Step":
        """Return the step that leads back from the second frame to the first."""
        back = -field_from_heading(-self.mean[3])
        return Step(back @ self.mean, back @ self.covariance @ back.T, self.is_measured)

    def applied_to(self, poses: Array, noise: Array | float = 0.0) -> Array:
        """Return the poses (..., 6) after this step. `noise` (..., 6) is added to the step."""
        steps = np.broadcast_to(self.mean + noise, poses.shape)
        cos, sin = np.cos(poses[..., 3]), np.sin(poses[..., 3])
        moved = poses + steps
        moved[..., 0] = poses[..., 0] + cos * steps[..., 0] - sin * steps[..., 1]
        moved[..., 1] = poses[..., 1] + sin * steps[..., 0] + cos * steps[..., 1]
        return moved

    def linearized(self, yaw: float) -> tuple[Array, Array, Array]:
        """Return the shift (6,), the Jacobian (6, 6) and the process noise (6, 6) at this yaw."""
        rotation = field_from_heading(yaw)
        shift = rotation @ self.mean
        transition = np.eye(6)
        transition[0, 3], transition[1, 3] = -shift[1], shift[0]
        return shift, transition, rotation @ self.covariance @ rotation.T


@dataclass(frozen=True, slots=True)
class Constraint:
    """A Gaussian measurement of a pose (6,). Its `information` (6, 6) may be singular."""

    pose: Array
    information: Array

    def cost(self, poses: Array) -> Array:
        """Return the negative log likelihood (...,) of poses (..., 6), up to a constant."""
        error = pose_difference(poses, self.pose)
        return (error @ self.information * error) @ _HALVES

    def mirrored(self) -> "Constraint":
        return Constraint(mirror_poses(self.pose), self.information * MIRROR_SIGNS)


@dataclass(frozen=True, slots=True)
class Belief:
    """A Gaussian estimate of a pose (6,), with its covariance (6, 6)."""

    pose: Array
    covariance: Array

    @property
    def position_sigma(self) -> float:
        return position_sigma(self.covariance)

    @property
    def yaw_sigma(self) -> float:
        return math.sqrt(self.covariance[3, 3])

    def mirrored(self) -> "Belief":
        return Belief(mirror_poses(self.pose), self.covariance * MIRROR_SIGNS)

    def as_constraint(self) -> Constraint:
        return Constraint(self.pose, invert(self.covariance))

    def moved(self, step: Step) -> "Belief":
        """Return the belief after a step. This is the prediction of an extended Kalman filter."""
        shift, transition, noise = step.linearized(self.pose[3])
        return Belief(self.pose + shift, transition @ self.covariance @ transition.T + noise)

    def updated(self, constraint: Constraint) -> "Belief":
        """Return the belief after a measurement. This is the update of a Kalman filter."""
        covariance = invert(invert(self.covariance) + constraint.information)
        error = pose_difference(constraint.pose, self.pose)
        pose = self.pose + covariance @ constraint.information @ error
        pose[3] = wrap_angle(pose[3])
        return Belief(pose, (covariance + covariance.T) / 2)
