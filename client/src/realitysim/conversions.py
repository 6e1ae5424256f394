"""Converts a camera's pose and lens from the conventions of ROS, MuJoCo and Webots.

Each function takes the camera's own pose in the simulator's world, not that of its robot.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from realitysim import rotations
from realitysim.errors import BadRequestError
from realitysim.rotations import Array, numbers
from realitysim.scene import Pose

# A convention is named for where its x, y and z point: forward, left, up, right, down or back. Each
# matrix's columns are the directions forward, left and up in that convention.
_OWN_FROM_CAMERA = {
    "FLU": np.eye(3),
    "RDF": np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]]),
    "RUB": np.array([[0.0, -1, 0], [0, 0, 1], [-1, 0, 0]]),
}
_WORLD_FROM_LEVEL = {"z": np.eye(3), "y": np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])}


@dataclass(frozen=True)
class Placement:
    """The field's position and orientation in the simulator's world.

    `position` is the center mark on the carpet, in the world's coordinates. The field's x is the
    world's, turned by `yaw` counterclockwise about the axis that points `up`.
    """

    position: Sequence[float] = (0.0, 0.0, 0.0)
    yaw: float = 0.0
    up: Literal["y", "z"] = "z"

    def __post_init__(self) -> None:
        numbers("the field's position", self.position, 3)
        numbers("the field's yaw", self.yaw, 1)
        if self.up not in _WORLD_FROM_LEVEL:
            raise BadRequestError(f"up is {self.up!r}, but must be 'y' or 'z'")

    @property
    def field_from_world(self) -> Array:
        """The rotation (3, 3) from the world frame to the field frame."""
        level_from_field = rotations.from_axis_angle("yaw", np.array([0.0, 0, 1]), self.yaw)
        return (_WORLD_FROM_LEVEL[self.up] @ level_from_field).T

    def to_field(self, position: Any) -> tuple[float, float, float]:
        """Return the field coordinates of a point in the world, such as a ball's center."""
        offset = numbers("position", _unpacked(position, "xyz"), 3) - np.asarray(self.position)
        x, y, z = (self.field_from_world @ offset).tolist()
        return x, y, z


_AT_ORIGIN = Placement()


def pose_from_ros_body(position: Any, quat_xyzw: Any, *, field: Placement = _AT_ORIGIN) -> Pose:
    """Convert the pose of a frame like `camera_link`: x forward, y left, z up.

    The arguments may be numbers or ROS messages.
    """
    return _pose(position, _from_ros(quat_xyzw), "FLU", field)


def pose_from_ros_optical(position: Any, quat_xyzw: Any, *, field: Placement = _AT_ORIGIN) -> Pose:
    """Convert the pose of a frame like `camera_optical_frame`: x right, y down, z forward."""
    return _pose(position, _from_ros(quat_xyzw), "RDF", field)


def pose_from_mujoco(
    position: ArrayLike,
    xmat: ArrayLike | None = None,
    *,
    quat_wxyz: ArrayLike | None = None,
    field: Placement = _AT_ORIGIN,
) -> Pose:
    """Convert `cam_xpos`, and `cam_xmat` or a quaternion. The camera looks along −z, with y up."""
    if (xmat is None) == (quat_wxyz is None):
        raise BadRequestError("pass either xmat or quat_wxyz")
    if xmat is None:
        rotation = rotations.from_quaternion("quat_wxyz", numbers("quat_wxyz", quat_wxyz, 4))
    else:
        rotation = rotations.from_matrix("xmat", xmat)
    return _pose(position, rotation, "RUB", field)


def pose_from_webots(
    position: ArrayLike,
    orientation: ArrayLike,
    *,
    axes: Literal["FLU", "RUB"] = "FLU",
    field: Placement = _AT_ORIGIN,
) -> Pose:
    """Convert `getPosition()`, and `getOrientation()` or a `rotation` field's axis and angle.

    Since R2022a a camera looks along x, with z up. Before, it looked along −z with y up, which is
    `axes="RUB"`. A world whose `coordinateSystem` is NUE needs `field=Placement(up="y")`.
    """
    if axes not in ("FLU", "RUB"):
        raise BadRequestError(f"axes is {axes!r}, but must be 'FLU' or 'RUB'")
    if len(values := numbers("orientation", orientation, 4, 9)) == 4:
        rotation = rotations.from_axis_angle("orientation", values[:3], values[3])
    else:
        rotation = rotations.from_matrix("orientation", values)
    return _pose(position, rotation, axes, field)


def camera_from_mujoco(fovy_deg: ArrayLike, width: int, height: int) -> dict[str, Any]:
    """Return options for `image` from `cam_fovy`, the vertical field of view in degrees."""
    (angle,) = numbers("fovy_deg", fovy_deg, 1)
    if not 0 < angle < 180:
        raise BadRequestError(f"fovy_deg is {angle:g}, but must lie between 0 and 180")
    return _pinhole(height / 2 / math.tan(math.radians(angle) / 2), width, height)


def camera_from_webots(field_of_view: float, width: int, height: int) -> dict[str, Any]:
    """Return options for `image` from a planar camera's `getFov()`, horizontal and in radians."""
    if not 0 < field_of_view < math.pi:
        raise BadRequestError(f"field_of_view is {field_of_view:g}, but must lie between 0 and π")
    return _pinhole(width / 2 / math.tan(field_of_view / 2), width, height)


def _pinhole(focal: float, width: int, height: int) -> dict[str, Any]:
    return {"lens": "pinhole", "width": width, "height": height, "fx": focal}


def _pose(position: Any, world_from_own: Array, axes: str, field: Placement) -> Pose:
    field_from_camera = field.field_from_world @ world_from_own @ _OWN_FROM_CAMERA[axes]
    return Pose(*field.to_field(position), *rotations.yaw_pitch_roll(field_from_camera))


def _from_ros(quat_xyzw: Any) -> Array:
    values = numbers("quat_xyzw", _unpacked(quat_xyzw, "xyzw"), 4)
    return rotations.from_quaternion("quat_xyzw", np.roll(values, 1))


def _unpacked(message: Any, names: str) -> Any:
    is_message = all(hasattr(message, name) for name in names)
    return [getattr(message, name) for name in names] if is_message else message
