"""Converts the simulators' rotations to (3, 3) matrices. Invalid ones raise BadRequestError."""

from __future__ import annotations

import math
import reprlib
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from realitysim.errors import BadRequestError

Array = NDArray[np.float64]
# This is large enough for numbers that were typed with two decimals.
_TOLERANCE = 0.02


def numbers(name: str, given: Any, *counts: int) -> Array:
    """Return a flat array of finite numbers. Raise unless its length is one of `counts`."""
    with suppress(TypeError, ValueError):
        values = np.asarray(given, dtype=float).ravel()
        if len(values) in counts and np.isfinite(values).all():
            return values
    wanted = " or ".join(map(str, counts))
    raise BadRequestError(f"{name} must be {wanted} finite numbers, not {reprlib.repr(given)}")


def from_matrix(name: str, rows: Any) -> Array:
    matrix = numbers(name, rows, 9).reshape(3, 3)
    if np.abs(matrix @ matrix.T - np.eye(3)).max() > _TOLERANCE or np.linalg.det(matrix) < 0:
        raise BadRequestError(f"{name} is not a rotation: {matrix.round(3).tolist()}")
    return matrix


def from_quaternion(name: str, quat_wxyz: Array) -> Array:
    if (length := np.linalg.norm(quat_wxyz)) < _TOLERANCE:
        raise BadRequestError(f"{name} is zero, which is no rotation; the identity has w = 1")
    w, x, y, z = quat_wxyz / length
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 * (w * cross + cross @ cross)


def from_axis_angle(name: str, axis: Array, angle: float) -> Array:
    if not (length := np.linalg.norm(axis)) and angle:
        raise BadRequestError(f"{name} has no axis: its first three numbers are zero")
    vector = axis / (length or 1.0) * math.sin(angle / 2)
    return from_quaternion(name, np.array([math.cos(angle / 2), *vector]))


def yaw_pitch_roll(field_from_camera: Array) -> tuple[float, float, float]:
    """Return the angles in radians. Looking straight up or down (gimbal lock), roll is 0."""
    forward, left, up = field_from_camera.T
    pitch = math.atan2(-forward[2], horizontal := math.hypot(forward[0], forward[1]))
    if horizontal < 1e-6:
        return math.atan2(-left[0], left[1]), pitch, 0.0
    return math.atan2(forward[1], forward[0]), pitch, math.atan2(left[2], up[2])
