"""Defines camera poses, in meters and radians.

The field frame has its origin at the center mark, with x toward one goal, y left and z up. The
camera (body) frame has its origin at the optical center, with x forward, y left and z up.

`field_from_camera = Rz(yaw) · Ry(pitch) · Rx(roll)`, so a positive pitch looks down. A pose as an
array (6,) is `x, y, z, yaw, pitch, roll`.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeVar

import numpy as np

from realitysim_server.arrays import Array

COORDINATES = ("x", "y", "z", "yaw", "pitch", "roll")

_Angle = TypeVar("_Angle", float, Array)


class Status(StrEnum):
    """The origin of a frame's pose."""

    TRACKED = "tracked"
    PREDICTED = "predicted"
    LOST = "lost"
    GIVEN = "given"


def wrap_angle(angle: _Angle) -> _Angle:
    """Return the angle wrapped to [−π, π)."""
    return (angle + math.pi) % math.tau - math.pi


def rotation_from_angles(yaw: float, pitch: float, roll: float) -> Array:
    """Return `field_from_camera` as a rotation matrix (3, 3)."""
    cy, sy = math.cos(yaw), math.sin(yaw)
    cp, sp = math.cos(pitch), math.sin(pitch)
    cr, sr = math.cos(roll), math.sin(roll)
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def angles_from_rotation(field_from_camera: Array) -> tuple[float, float, float]:
    """Return yaw, pitch and roll of a rotation (3, 3).

    If the camera looks straight down or up, roll is 0.
    """
    r = field_from_camera
    cos_pitch = math.hypot(r[0, 0], r[1, 0])
    pitch = math.atan2(-r[2, 0], cos_pitch)
    if cos_pitch < 1e-9:
        return math.atan2(-r[0, 1], r[1, 1]), pitch, 0.0
    return math.atan2(r[1, 0], r[0, 0]), pitch, math.atan2(r[2, 1], r[2, 2])


def pose_difference(a: Array, b: Array) -> Array:
    """Return `a − b` for pose arrays (..., 6), with the angles wrapped."""
    difference = a - b
    angles = difference[..., 3:]
    angles -= np.floor(angles / math.tau + 0.5) * math.tau
    return difference


def mirror_poses(poses: Array) -> Array:
    """Rotate pose arrays (..., 6) by 180° about the center mark.

    On a symmetric field, a camera sees the same lines from both poses.
    """
    mirrored = np.array(poses, dtype=float)
    mirrored[..., :2] *= -1
    mirrored[..., 3] = wrap_angle(mirrored[..., 3] + math.pi)
    return mirrored


@dataclass(frozen=True, slots=True)
class Pose:
    """The optical center and the orientation of a camera in the field frame."""

    x: float
    y: float
    z: float
    yaw: float
    pitch: float = 0.0
    roll: float = 0.0

    @classmethod
    def from_array(cls, values: Array) -> "Pose":
        return cls(*(float(value) for value in values))

    def as_array(self) -> Array:
        return np.array([self.x, self.y, self.z, self.yaw, self.pitch, self.roll], dtype=float)

    @property
    def position(self) -> Array:
        return np.array([self.x, self.y, self.z], dtype=float)

    @property
    def field_from_camera(self) -> Array:
        """The rotation (3, 3) from the camera frame to the field frame."""
        return rotation_from_angles(self.yaw, self.pitch, self.roll)

    def to_camera(self, points_in_field: Array) -> Array:
        """Transform points (..., 3) from the field frame to the camera frame."""
        return (points_in_field - self.position) @ self.field_from_camera

    def to_field(self, points_in_camera: Array) -> Array:
        """Transform points (..., 3) from the camera frame to the field frame."""
        return points_in_camera @ self.field_from_camera.T + self.position

    def mirrored(self) -> "Pose":
        """Return the pose rotated by 180° about the center mark."""
        return Pose.from_array(mirror_poses(self.as_array()))


@dataclass(frozen=True, slots=True)
class Mount:
    """A camera's nominal height, pitch and roll. They are a prior, and a frame's may differ."""

    height: float
    pitch: float = 0.0
    roll: float = 0.0

    def at(self, x: float, y: float, yaw: float) -> Pose:
        """Return the pose of a camera with this mount at the given position and yaw."""
        return Pose(x, y, self.height, yaw, self.pitch, self.roll)
