"""Transforms between 2D frames on the ground.

A frame is given by its planar pose in a parent frame, which is an array (3,) of x, y and yaw.
"""

import math

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import wrap_angle

PLANAR_AXES = np.array([0, 1, 3])
"""The indices of x, y and yaw in a pose array (6,)."""


def turn(yaw: float) -> Array:
    """Return the rotation (2, 2) from a frame with this yaw to its parent frame."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin], [sin, cos]])


def outward(frame: Array, points: Array) -> Array:
    """Transform points (..., 2) from `frame` to its parent frame."""
    return points @ turn(frame[2]).T + frame[:2]


def compose(frame: Array, inner: Array) -> Array:
    """Transform the planar pose `inner` (3,) from `frame` to its parent frame."""
    return np.append(outward(frame, inner[:2]), wrap_angle(frame[2] + inner[2]))


def relative(frame: Array, other: Array) -> Array:
    """Transform the planar pose `other` (3,) into `frame`. This is the inverse of `compose`."""
    return np.append((other[:2] - frame[:2]) @ turn(frame[2]), wrap_angle(other[2] - frame[2]))
