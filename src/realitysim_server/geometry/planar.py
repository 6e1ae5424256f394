"""Frames on the ground. A placement is x, y, yaw, as an array (3,)."""

import math

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import wrap_angle

PLANAR_AXES = np.array([0, 1, 3])
"""Where x, y and yaw lie in a pose."""


def turn(yaw: float) -> Array:
    """The (2, 2) rotation from a frame with this yaw into the one that it is placed in."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin], [sin, cos]])


def outward(frame: Array, points: Array) -> Array:
    """Points (..., 2) of a frame, in the one that it is placed in."""
    return points @ turn(frame[2]).T + frame[:2]


def compose(frame: Array, inner: Array) -> Array:
    """A placement within `frame`, in the frame that this is placed in."""
    return np.append(outward(frame, inner[:2]), wrap_angle(frame[2] + inner[2]))


def relative(frame: Array, other: Array) -> Array:
    """`other` as seen from `frame`: the inverse of `compose`."""
    return np.append((other[:2] - frame[:2]) @ turn(frame[2]), wrap_angle(other[2] - frame[2]))
