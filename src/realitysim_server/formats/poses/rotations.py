"""Converts the rotations in pose files.

SciPy is imported inside the functions, because the command line loads this module at its start.
"""

import math
from collections.abc import Sequence

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.formats.poses.options import CameraAxes, QuaternionOrder, Up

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
# Rotations that a file rounds to two decimals are still within this tolerance.
_TOLERANCE = 0.03


def check_quaternion(values: Sequence[float]) -> None:
    """Raise InputError unless the quaternion's length is about 1."""
    if abs((length := math.hypot(*values)) - 1) > _TOLERANCE:
        raise InputError(
            f"the quaternion has the length {length:.3g}, not 1; are the columns in another order?"
        )


def rotations_from_quaternions(quat_xyzw: Array) -> Array:
    """Convert quaternions (n, 4) to rotation matrices (n, 3, 3)."""
    from scipy.spatial.transform import Rotation

    return Rotation.from_quat(quat_xyzw).as_matrix() if len(quat_xyzw) else np.empty((0, 3, 3))


def xyzw_columns(columns: Sequence[int], order: QuaternionOrder | None) -> list[int]:
    """Return the columns of a quaternion's x, y, z and w.

    `columns` are those that the format or a header gives, and `order` overrides them.
    """
    if order is None:
        return list(columns)
    return [sorted(columns)[order.index(part)] for part in "xyzw"]


def quaternion_xyzw(rotation: Array) -> list[float]:
    """Return the quaternion of a rotation (3, 3), with a w that is not negative."""
    from scipy.spatial.transform import Rotation

    return [float(part) for part in Rotation.from_matrix(rotation).as_quat(canonical=True)]


def slerp(first: Array, second: Array, share: float) -> Array:
    """Return the rotation (3, 3) at the fraction `share` from `first` to `second` (slerp)."""
    from scipy.spatial.transform import Rotation

    rotvec = Rotation.from_matrix(first.T @ second).as_rotvec()
    return np.asarray(first @ Rotation.from_rotvec(share * rotvec).as_matrix())


def split_scale(block: Array) -> tuple[Array, float]:
    """Return the rotation (3, 3) and the scale whose product is this block (3, 3)."""
    left, scales, right = np.linalg.svd(block)
    if not 1e-9 < scales[0] < 1e9 or scales[2] < scales[0] * (1 - _TOLERANCE):
        raise InputError("the matrix holds no rotation; it must be [R | t], row by row")
    if np.linalg.det(rotation := left @ right) < 0:
        raise InputError("the matrix mirrors; its axes must be right-handed")
    return rotation, float(scales.mean())
