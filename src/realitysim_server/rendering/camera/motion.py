"""Describes a camera's velocity, derives it from poses, and gives the image motion that follows."""

import math
from dataclasses import astuple, dataclass, fields

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose, pose_difference

MAX_SPEED, MAX_TURN_RATE = 15.0, 25.0
"""The limits of a coordinate's rate, in m/s and rad/s. A faster step of a path is a jump."""

_LIMITS = np.array([MAX_SPEED] * 3 + [MAX_TURN_RATE] * 3)
_TIME_STEP = 1e-5  # seconds, for the numerical derivative


@dataclass(frozen=True, slots=True)
class Velocity:
    """The rates at which a pose's coordinates change, in meters and radians a second."""

    vx: float = 0.0
    vy: float = 0.0
    vz: float = 0.0
    yaw_rate: float = 0.0
    pitch_rate: float = 0.0
    roll_rate: float = 0.0

    def __post_init__(self) -> None:
        for each, limit in zip(fields(self), _LIMITS, strict=True):
            if not abs(value := getattr(self, each.name)) <= limit:
                is_angle = each.name.endswith("rate")
                unit = f"rad/s; for degrees, write {each.name}_deg" if is_angle else "m/s"
                raise InputError(f"{each.name} is {value:g}, but must be within ±{limit:g} {unit}")

    @classmethod
    def from_array(cls, rates: Array) -> "Velocity | None":
        """Return the velocity of a row (6,) of `path_velocities`, or None if it is unknown."""
        return None if np.isnan(rates).any() else cls(*rates.tolist())

    def as_array(self) -> Array:
        return np.array(astuple(self), float)


def step_velocities(poses: Array, times: Array) -> Array:
    """Return the rates (n - 1, 6) from each of the poses (n, 6) to the next.

    A coordinate that is NaN counts as constant. A jump gives a row of NaN.
    """
    with np.errstate(all="ignore"):
        steps = np.nan_to_num(pose_difference(poses[1:], poses[:-1]))
        rates = steps / np.diff(times)[:, None]
    is_motion = (np.abs(rates) <= _LIMITS).all(axis=1) & (np.diff(times) > 0)
    return np.where(is_motion[:, None], rates, np.nan)


def path_velocities(poses: Array, times: Array) -> Array:
    """Return the rates (n, 6) at the poses (n, 6), each the mean of the steps before and after.

    Beside a jump only the other step counts, and a pose between two jumps gives NaN.
    """
    steps = np.pad(step_velocities(poses, times), ((1, 1), (0, 0)), constant_values=np.nan)
    before, after = steps[:-1], steps[1:]
    return np.where(
        np.isnan(before), after, np.where(np.isnan(after), before, (before + after) / 2)
    )


def angular_velocity(pose: Pose, rates: Array) -> Array:
    """Return the angular velocity (3,) in the field frame, for a pose's rates (6,)."""
    pitch_axis = -math.sin(pose.yaw), math.cos(pose.yaw), 0.0
    return rates[3:] @ np.array([(0.0, 0.0, 1.0), pitch_axis, pose.field_from_camera[:, 0]])


def surface_ranges(pose: Pose, rays_in_camera: Array, field: Field) -> Array:
    """Return the meters (...) along unit rays (..., 3) to the carpet, or to a wall at its edge."""
    rays = rays_in_camera @ pose.field_from_camera.T
    ahead = np.maximum(field.half_carpet - np.sign(rays[..., :2]) * pose.position[:2], 0) + 1
    to_wall = (ahead / np.maximum(np.abs(rays[..., :2]), 1e-9)).min(axis=-1)
    return np.minimum(to_wall, pose.z / np.maximum(-rays[..., 2], 1e-9))


def image_motion(lens: Lens, pose: Pose, rays: Array, ranges: Array, rates: Array) -> Array:
    """Return how fast (..., 2) still points move over the image, in pixels a second.

    The points lie `ranges` (...) meters along the camera-frame `rays` (..., 3), and `rates` (6,)
    are those of the pose. At the rim of a fisheye's image circle, the result is 0.
    """
    rotation = pose.field_from_camera
    turning, moving = angular_velocity(pose, rates) @ rotation, rates[:3] @ rotation
    step = _TIME_STEP * (np.cross(rays, turning) - moving / np.maximum(ranges, 0.01)[..., None])
    return np.nan_to_num(lens.project(rays + step) - lens.project(rays - step)) / (2 * _TIME_STEP)
