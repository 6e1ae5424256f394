"""Rotations as files hold them. SciPy is imported late, for the command line loads this module."""

import math
from collections.abc import Sequence

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.formats.poses.options import CameraAxes, Up

# The columns are forward, left and up in a file's axes.
AXES_FROM_BODY = {
    CameraAxes.BODY: np.eye(3),
    CameraAxes.OPTICAL: np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]]),
    CameraAxes.OPENGL: np.array([[0.0, -1, 0], [0, 0, 1], [-1, 0, 0]]),
}
FIELD_FROM_WORLD = {
    Up.Z: np.eye(3),
    Up.Y: AXES_FROM_BODY[CameraAxes.OPENGL].T,
    Up.MINUS_Y: AXES_FROM_BODY[CameraAxes.OPTICAL].T,
}
# Files that keep two decimals are still within this.
_ROUNDING = 0.03


def check_quaternion(values: Sequence[float]) -> None:
    if abs((length := math.hypot(*values)) - 1) > _ROUNDING:
        raise InputError(
            f"the quaternion has the length {length:.3g}, not 1; are the columns in another order?"
        )


def rotations_from_quaternions(quat_xyzw: Array) -> Array:
    """(n, 4) to (n, 3, 3)."""
    from scipy.spatial.transform import Rotation

    return Rotation.from_quat(quat_xyzw).as_matrix() if len(quat_xyzw) else np.empty((0, 3, 3))


def quaternion_xyzw(rotation: Array) -> list[float]:
    from scipy.spatial.transform import Rotation

    return [float(part) for part in Rotation.from_matrix(rotation).as_quat(canonical=True)]


def rotation_between(first: Array, second: Array, share: float) -> Array:
    """The (3, 3) rotation a share of the shortest way from one to the other."""
    from scipy.spatial.transform import Rotation

    turn = Rotation.from_matrix(first.T @ second).as_rotvec()
    return np.asarray(first @ Rotation.from_rotvec(share * turn).as_matrix())


def split_scale(block: Array) -> tuple[Array, float]:
    """The rotation and the factor whose product is this (3, 3) block."""
    left, stretches, right = np.linalg.svd(block)
    if not 1e-9 < stretches[0] < 1e9 or stretches[2] < stretches[0] * (1 - _ROUNDING):
        raise InputError("the matrix holds no rotation; it must be [R | t], row by row")
    if np.linalg.det(rotation := left @ right) < 0:
        raise InputError("the matrix mirrors; its axes must be right-handed")
    return rotation, float(stretches.mean())
