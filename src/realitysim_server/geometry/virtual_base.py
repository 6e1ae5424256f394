"""Computes the virtual base of a biped robot (Menashe et al., Algorithm 2).

The base's origin is on the ground below the torso, with z up and x along the torso's heading. Each
body part has a Pose with x forward, y left and z up. A foot's pose is that of its sole.
"""

import math
from dataclasses import dataclass

from realitysim_server.errors import InputError
from realitysim_server.geometry.field import MIN_CAMERA_HEIGHT
from realitysim_server.geometry.pose import COORDINATES, Pose, angles_from_rotation

PARTS = ("camera", "left_foot", "right_foot", "torso")
PRESSURES = ("left_pressure", "right_pressure")
_ORIGIN = Pose(0.0, 0.0, 0.0, 0.0)
_MAX_TORSO_DISTANCE = 3.0


class NotStandingError(InputError):
    """The readings may be correct, but they show a robot that is carried or has fallen."""


@dataclass(frozen=True, slots=True)
class Body:
    """The poses of a robot's body parts, and the pressures under its feet.

    The poses are in the torso's frame or, if `torso` is given, in any common frame. A pressure is
    the sum of one foot's sensors, in any unit.
    """

    camera: Pose
    left_foot: Pose
    right_foot: Pose
    left_pressure: float
    right_pressure: float
    torso: Pose | None = None


def camera_in_base(body: Body) -> Pose:
    """Return the camera's pose in the virtual base's frame."""
    return parts_in_base(body)["camera"]


def parts_in_base(body: Body) -> dict[str, Pose]:
    """Return the pose of each of PARTS in the virtual base's frame."""
    parts = {name: getattr(body, name) or _ORIGIN for name in PARTS}
    _check(body, parts)
    stance = "left_foot" if body.left_pressure >= body.right_pressure else "right_foot"
    in_foot = {name: _relative(part, parts[stance]) for name, part in parts.items()}
    for name in ("camera", "torso"):
        if in_foot[name].z < MIN_CAMERA_HEIGHT:
            raise NotStandingError(
                f"the {name} is not above the sole of {stance}, on which the robot stands; "
                "each part has z up, and angles are in radians"
            )
    torso = in_foot["torso"]
    base_in_foot = Pose(torso.x, torso.y, 0.0, torso.yaw)
    return {name: _relative(part, base_in_foot) for name, part in in_foot.items()}


def camera_odometry(base: tuple[float, float, float], in_base: Pose) -> tuple[float, float, float]:
    """Return the camera's x, y and yaw in the odometry frame, given those of the base."""
    x, y, _ = Pose(base[0], base[1], 0.0, base[2]).to_field(in_base.position).tolist()
    return x, y, base[2] + in_base.yaw


def _relative(part: Pose, frame: Pose) -> Pose:
    """Return the pose of `part` relative to `frame`. This is the paper's globalToRelative."""
    frame_from_part = frame.field_from_camera.T @ part.field_from_camera
    x, y, z = frame.to_camera(part.position).tolist()
    return Pose(x, y, z, *angles_from_rotation(frame_from_part))


def _check(body: Body, parts: dict[str, Pose]) -> None:
    numbers = {f"{name}_{c}": getattr(parts[name], c) for name in parts for c in COORDINATES}
    pressures = {name: getattr(body, name) for name in PRESSURES}
    for name, value in (numbers | pressures).items():
        if not math.isfinite(value):
            raise InputError(f"{name} is {value}, which is not a finite number")
    for name, value in pressures.items():
        if value < 0:
            raise InputError(f"{name} is {value:g}, but a pressure cannot be negative")
    for name, part in parts.items():
        if (distance := math.dist(part.position, parts["torso"].position)) > _MAX_TORSO_DISTANCE:
            raise InputError(
                f"{name} is {distance:g} m from the torso; lengths are in meters, and the parts "
                "are in the torso's frame unless the torso is given too"
            )
    if not any(pressures.values()):
        raise NotStandingError("both pressures are 0, so no foot is on the ground")
