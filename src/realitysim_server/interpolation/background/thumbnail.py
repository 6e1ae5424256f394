"""Makes a frame's thumbnail, with what the field model expects at each of its pixels."""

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
    """A frame at low resolution, with arrays (rows, columns) that describe its pixels.

    `rays` (3, rows, columns) are in the field frame, and `level` is the length of a ray's
    horizontal part. `x` and `y` are where the ray meets the ground; above the horizon they are far
    off the field. `off_line` is the distance in pixels from the nearest line's edge. `is_goal`
    marks the posts and crossbars, with a margin.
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
        """Return a mask of the pixels that show the ground within ±`half` (2,) of the center."""
        return (np.abs(self.x) < half[0]) & (np.abs(self.y) < half[1])


@lru_cache(maxsize=16)
def _small_lens(lens: Lens) -> tuple[Lens, Array]:
    small = lens.at_most(_LONG_SIDE)
    # A pixel without a ray gets a zero vector, which meets nothing.
    return small, np.nan_to_num(small.rays).reshape(-1, 3).T.copy()


def make_thumbnail(frame: PosedImage, field: Field) -> Thumbnail:
    """Scale the frame down, and project the field model into it."""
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
    """Return the thumbnail's `x`, `y`, `level` and `off_line` as one array (4, rows, columns)."""
    camera_x, camera_y, camera_z, half_x, half_y, cell, line_width, focal = constants
    found = np.empty((4, *rays.shape[1:]), np.float32)
    for v in range(rays.shape[1]):
        for u in range(rays.shape[2]):
            dx, dy, down = rays[0, v, u], rays[1, v, u], -rays[2, v, u]
            x = y = off_line = _FAR
            if down * _FAR > camera_z:
                distance = camera_z / down
                x, y = camera_x + distance * dx, camera_y + distance * dy
                row = min(max(int((y + half_y) / cell), 0), lines.shape[0] - 1)
                line = lines[row, min(max(int((x + half_x) / cell), 0), lines.shape[1] - 1)]
                # A meter across a line covers fewer pixels when it is seen at a grazing angle.
                ahead = line[0] * dx + line[1] * dy
                scale = focal * down / (distance * math.sqrt(ahead * ahead + down * down))
                off_line = (abs(line[0] * x + line[1] * y - line[2]) - line_width / 2) * scale
            found[0, v, u], found[1, v, u], found[2, v, u] = x, y, math.sqrt(dx * dx + dy * dy)
            found[3, v, u] = off_line
    return found


@lru_cache(maxsize=4)
def goal_points(field: Field) -> Array:
    """Return points (bars, n, 3) along the axes of the posts and crossbars."""
    return np.linspace(field.goal_bars[:, 0], field.goal_bars[:, 1], 9, axis=1)


def goal_mask(field: Field, lens: Lens, pose: Pose) -> Array:
    """Return a mask (height, width) of the posts and crossbars, with a margin."""
    mask = np.zeros((lens.height, lens.width), np.uint8)
    if field.goal is None:
        return mask > 0
    points = pose.to_camera(goal_points(field))
    pixels = lens.project(points)
    is_near = lens.contains(pixels, lens.width / 2)
    # Real goals are often displaced, so the margin is half a post's width and some pixels.
    widths = 2 * field.goal.post_diameter * lens.focal / np.linalg.norm(points, axis=2).min(axis=1)
    for bar in np.flatnonzero(is_near.sum(axis=1) > 1):
        path = np.rint(pixels[bar, is_near[bar]]).astype(np.int32)
        cv2.polylines(mask, [path], False, 1, int(min(widths[bar] + 2, lens.width)))
    return mask > 0
