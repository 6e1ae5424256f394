"""A frame at low resolution, with what each of its pixels should show."""

import math
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image, compiled
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.imaging.resizing import shrink
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.interpolation.warp.line_table import line_table
from realitysim_server.vision.field.carpet import Carpet, find_carpet

_LONG_SIDE = 160  # pixels
# Rays that miss the ground get this value, both in meters and in pixels.
_FAR = 1000.0


@dataclass(frozen=True, slots=True)
class Thumbnail:
    """Arrays (rows, columns), and `rays` (3, rows, columns) in the field frame.

    `level` is a ray's length along the ground. `x` and `y` are where it meets the ground, and far
    off the field above the horizon. `off_line` is its distance in pixels from the nearest line's
    edge. `is_goal` marks the goals' frames, with a margin.
    """

    image: Image
    lens: Lens
    pose: Pose
    carpet: Carpet
    rays: Array
    level: Array
    x: Array
    y: Array
    off_line: Array
    is_goal: Array

    def within(self, half: Array) -> Array:
        """The pixels that show the ground within ±`half` (2,) of the center mark."""
        return (np.abs(self.x) < half[0]) & (np.abs(self.y) < half[1])


@lru_cache(maxsize=16)
def _small_lens(lens: Lens) -> tuple[Lens, Array]:
    small = lens.at_most(_LONG_SIDE)
    # A pixel without a direction gets one of no length, which meets nothing.
    return small, np.nan_to_num(small.rays).reshape(-1, 3).T.copy()


def make_thumbnail(frame: PosedImage, field: Field) -> Thumbnail:
    lens, own_rays = _small_lens(frame.lens)
    pose, image = frame.pose, shrink(frame.image, (lens.width, lens.height))
    rays = (pose.field_from_camera.astype(np.float32) @ own_rays).reshape(3, lens.height, -1)
    table = line_table(field)
    constants = np.array([*pose.position, *table.half, table.cell, field.line_width, lens.focal])
    x, y, level, off_line = _on_the_ground(rays, table.lines, constants)
    carpet, is_goal = find_carpet(image), goal_mask(field, lens, pose)
    return Thumbnail(image, lens, pose, carpet, rays, level, x, y, off_line, is_goal)


@compiled
def _on_the_ground(rays: Array, lines: Array, constants: Array) -> Array:
    at_x, at_y, at_z, half_x, half_y, cell, paint, focal = constants
    found = np.empty((4, *rays.shape[1:]), np.float32)
    for v in range(rays.shape[1]):
        for u in range(rays.shape[2]):
            dx, dy, down = rays[0, v, u], rays[1, v, u], -rays[2, v, u]
            x = y = off_line = _FAR
            if down * _FAR > at_z:
                reach = at_z / down
                x, y = at_x + reach * dx, at_y + reach * dy
                row = min(max(int((y + half_y) / cell), 0), lines.shape[0] - 1)
                line = lines[row, min(max(int((x + half_x) / cell), 0), lines.shape[1] - 1)]
                # The flatter one looks across a line, the fewer pixels a meter makes.
                ahead = line[0] * dx + line[1] * dy
                scale = focal * down / (reach * math.sqrt(ahead * ahead + down * down))
                off_line = (abs(line[0] * x + line[1] * y - line[2]) - paint / 2) * scale
            found[0, v, u], found[1, v, u], found[2, v, u] = x, y, math.sqrt(dx * dx + dy * dy)
            found[3, v, u] = off_line
    return found


@lru_cache(maxsize=4)
def goal_points(field: Field) -> Array:
    """Points (bars, n, 3) along the axes of the posts and crossbars."""
    return np.linspace(field.goal_bars[:, 0], field.goal_bars[:, 1], 9, axis=1)


def goal_mask(field: Field, lens: Lens, pose: Pose) -> Array:
    mask = np.zeros((lens.height, lens.width), np.uint8)
    if field.goal is None:
        return mask > 0
    points = pose.to_camera(goal_points(field))
    pixels = lens.project(points)
    is_near = lens.contains(pixels, lens.width / 2)
    # Goals get pushed about, so the margin is part of a post and some pixels.
    widths = 2 * field.goal.post_diameter * lens.focal / np.linalg.norm(points, axis=2).min(axis=1)
    for bar in np.flatnonzero(is_near.sum(axis=1) > 1):
        path = np.rint(pixels[bar, is_near[bar]]).astype(np.int32)
        cv2.polylines(mask, [path], False, 1, int(min(widths[bar] + 2, lens.width)))
    return mask > 0
