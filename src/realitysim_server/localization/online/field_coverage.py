"""Which parts of the field were seen, and when (Laue et al., §3.4)."""

import math
from functools import lru_cache

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.planar import turn
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.vision.ground import PosedCamera

CELL = 0.5
_MAX_CELLS_ALONG = 40
# Beyond this many seconds, one cell is as forgotten as another.
OLDEST = 60.0
# Half a robot's width, in camera heights.
_SHOULDER = 0.3
_THROW_IN_INSET, _THROW_IN_REACH = 0.3, 1.0


@lru_cache(maxsize=8)
def cell_centers(field: Field) -> Array:
    """(rows, columns, 2): x grows with the column and y with the row."""
    side = max(CELL, field.length / _MAX_CELLS_ALONG, field.width / _MAX_CELLS_ALONG)
    axes = [
        ((np.arange(count := max(round(size / side), 1)) + 0.5) / count - 0.5) * size
        for size in (field.length, field.width)
    ]
    return np.stack(np.meshgrid(*axes), axis=-1)


def is_shadowed(points: Array, robots: Array, height: float) -> Array:
    """Whether points (..., 2) lie behind robots (n, 2), both around a camera that high."""
    distances = np.hypot(*robots.T) + 1e-9
    along = points @ robots.T / distances
    aside = points[..., ::-1] * [1, -1] @ robots.T / distances
    is_behind = (along > distances) & (np.abs(aside) * distances < _SHOULDER * height * along)
    return np.asarray(is_behind.any(axis=-1))


def searched_cells(
    field: Field, on_field: Pose, camera: PosedCamera, robots: Array, reach: float
) -> Array:
    """(rows, columns): the cells that show. `camera` is at the origin, and `robots` around it."""
    around = (cell_centers(field) - [on_field.x, on_field.y]) @ turn(on_field.yaw)
    cells = np.hypot(around[..., 0], around[..., 1]) < reach
    near = around[cells]
    shows = camera.lens.contains(field_to_pixel(camera.lens, camera.pose, near))
    cells[cells] = shows & ~is_shadowed(near, robots, camera.pose.z) if len(robots) else shows
    return cells


def leaving_point(field: Field, position: Array, velocity: Array) -> Array:
    """Where (2,) a ball's way crosses the outer lines; for one at rest, their nearest point."""
    half = np.array([field.length, field.width]) / 2
    place = np.clip(position, -half, half)
    if np.hypot(*velocity) > 0.05:
        moving = np.abs(velocity) > 1e-9
        times = (np.sign(velocity) * half - position)[moving] / velocity[moving]
        return np.clip(position + times.min() * velocity, -half, half)
    axis = int((half - np.abs(place)).argmin())
    place[axis] = math.copysign(half[axis], place[axis])
    return place


def ages_after_ball_out(field: Field, left_at: Array) -> Array:
    """(rows, columns) in seconds: oldest where the referee is likely to put the ball back."""
    inner = np.maximum(np.array([field.length, field.width]) / 2 - _THROW_IN_INSET, 0)
    distances = np.linalg.norm(cell_centers(field) - np.clip(left_at, -inner, inner), axis=-1)
    return OLDEST / 2 * np.exp(-((distances / _THROW_IN_REACH) ** 2) / 2)
