"""Finds the robots that stand before a far goal, which are mostly keepers.

From afar a robot hides too little carpet for a dynamic-object mask, and would pass for a part of
the wall. But at full resolution, its legs interrupt the strip of carpet behind the goal line.
"""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.interpolation.frames import PosedImage

NO_ROBOTS = np.empty((0, 4))
_MAX_OFFSET, _SPACING = 0.25, 0.04  # meters from the goal line to the strip, and between samples
_MIN_SAMPLES, _MAX_GAP = 20, 7  # samples in view, and between two legs
_MIN_GREENNESS, _MAX_GREENNESS = (
    8,
    0.6,
)  # of the carpet in gray levels, and of a leg as a share of it
_MIN_DISTANCE = 2.5  # in camera heights; nearer robots are in the dynamic-object masks
_WIDTHS = (0.05, 1.0)  # of a robot's legs, in camera heights
_ARMS, _HEIGHT = 0.2, 1.7  # in camera heights; opponents are about as large as the robot itself
_POST_CLEARANCE = 0.2  # meters
_SAME_PLACE, _MIN_SIGHTINGS, _MIN_SHARE = 0.3, 2, 0.5


def keepers_in(frame: PosedImage, field: Field) -> Array:
    """Return cylinders (n, 4) over what stands before a far goal: x, y, radius and height."""
    if field.goal is None:
        return NO_ROBOTS
    x, reach = field.length / 2 + min(_MAX_OFFSET, field.border / 2), field.goal.width / 2
    ys, size, found = np.arange(-reach - 1, reach + 1, _SPACING), frame.pose.z, []
    for side in (-x, x):
        for legs in _interruptions(frame, np.column_stack([np.full_like(ys, side), ys])):
            y, distance = legs[:, 1].mean(), math.dist(legs.mean(axis=0), frame.pose.position[:2])
            width = np.ptp(legs[:, 1]) * abs(side - frame.pose.x) / (distance + 1e-9)
            is_far = distance > _MIN_DISTANCE * size and abs(y) < reach - _POST_CLEARANCE
            if is_far and _WIDTHS[0] < width / size < _WIDTHS[1]:
                found.append([side, y, width / 2 + _ARMS * size, _HEIGHT * size])
    return np.array(found).reshape(-1, 4)


def _interruptions(frame: PosedImage, points: Array) -> list[Array]:
    """Return the runs of the ground points (n, 2) that differ from the green carpet around them."""
    pixels = field_to_pixel(frame.lens, frame.pose, points)
    if np.count_nonzero(is_seen := frame.lens.contains(pixels, -1)) < _MIN_SAMPLES:
        return []
    where = pixels[None, is_seen].astype(np.float32)
    colors = cv2.remap(frame.image, where, None, cv2.INTER_LINEAR)[0].astype(np.float32)
    # Dark legs are about as bright as a carpet, but none is as green.
    greenness = colors[:, 1] - colors[:, [0, 2]].mean(axis=1)
    carpet = np.quantile(greenness, 0.7)
    other = np.flatnonzero((greenness < _MAX_GREENNESS * carpet) & (carpet > _MIN_GREENNESS))
    runs = np.split(other, np.flatnonzero(np.diff(other) > _MAX_GAP) + 1)
    return [points[is_seen][run] for run in runs if len(run)]


def find_standing_robots(frames: Sequence[PosedImage], sighted: Sequence[Array]) -> Array:
    """Return those cylinders from `keepers_in` that many frames show in one place."""
    sightings, robots = np.vstack([NO_ROBOTS, *sighted]), []
    while len(sightings) >= _MIN_SIGHTINGS:
        is_near = np.linalg.norm(sightings[:, None, :2] - sightings[:, :2], axis=2) < _SAME_PLACE
        own = is_near[is_near.sum(axis=1).argmax()]
        robot = np.median(sightings[own], axis=0)
        views = sum(f.lens.contains(field_to_pixel(f.lens, f.pose, robot[:2])) for f in frames)
        if own.sum() >= max(_MIN_SIGHTINGS, _MIN_SHARE * views):
            robots.append(robot)
        sightings = sightings[~own]
    return np.array(robots).reshape(-1, 4)


def hidden_by(robots: Array, origin: Array, rays: Array) -> Array:
    """Return which rays (..., 3) from `origin` (3,) meet one of the cylinders `robots` (n, 4)."""
    x, y, z = np.moveaxis(rays, -1, 0)
    level, is_hidden = x * x + y * y + 1e-12, np.zeros(x.shape, bool)
    for *place, radius, height in robots.tolist():
        dx, dy = (place - origin[:2]).tolist()
        # A camera in that place belongs to a time at which the robot had left.
        if (distance := math.hypot(dx, dy)) > 2 * radius:
            reach = (x * dx + y * dy) / level
            heights = origin[2] + reach * z
            is_beside = (x * dy - y * dx) ** 2 > radius**2 * level
            lowest = -origin[2] * (radius + _MAX_OFFSET) / distance
            is_hidden |= ~is_beside & (reach > 0) & (heights > lowest) & (heights < height)
    return is_hidden
