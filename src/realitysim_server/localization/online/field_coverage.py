"""Records which parts of the field were seen, and when (Laue et al., §3.4)."""

import math
from functools import lru_cache

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.planar import turn
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.localization.online.parameters import DEFAULT_ONLINE, CoverageParameters
from realitysim_server.vision.ground import PosedCamera


@lru_cache(maxsize=8)
def cell_centers(field: Field, parameters: CoverageParameters = DEFAULT_ONLINE.coverage) -> Array:
    """Return the centers (rows, columns, 2) in meters. x grows with the column, y with the row."""
    side = max(parameters.cell_size, max(field.length, field.width) / parameters.max_cells_per_side)
    axes = [
        ((np.arange(count := max(round(size / side), 1)) + 0.5) / count - 0.5) * size
        for size in (field.length, field.width)
    ]
    return np.stack(np.meshgrid(*axes), axis=-1)


def is_occluded(
    points: Array,
    robots: Array,
    height: float,
    parameters: CoverageParameters = DEFAULT_ONLINE.coverage,
) -> Array:
    """Return whether points (..., 2) are hidden behind robots (n, 2).

    Both are relative to a camera that is `height` meters above the ground.
    """
    distances = np.hypot(*robots.T) + 1e-9
    along = points @ robots.T / distances
    across = points[..., ::-1] * [1, -1] @ robots.T / distances
    half_width = parameters.robot_half_width * height
    is_behind = (along > distances) & (np.abs(across) * distances < half_width * along)
    return np.asarray(is_behind.any(axis=-1))


def searched_cells(
    field: Field,
    on_field: Pose,
    camera: PosedCamera,
    robots: Array,
    reach: float,
    parameters: CoverageParameters = DEFAULT_ONLINE.coverage,
) -> Array:
    """Return a mask (rows, columns) of the visible cells within `reach` meters.

    `camera` stands at the origin, `robots` (n, 2) are relative to it, and `on_field` is its pose on
    the field.
    """
    from_camera = (cell_centers(field, parameters) - [on_field.x, on_field.y]) @ turn(on_field.yaw)
    cells = np.hypot(from_camera[..., 0], from_camera[..., 1]) < reach
    near = from_camera[cells]
    is_visible = camera.lens.contains(field_to_pixel(camera.lens, camera.pose, near))
    if len(robots):
        is_visible &= ~is_occluded(near, robots, camera.pose.z, parameters)
    cells[cells] = is_visible
    return cells


def leaving_point(
    field: Field,
    position: Array,
    velocity: Array,
    parameters: CoverageParameters = DEFAULT_ONLINE.coverage,
) -> Array:
    """Return where (2,) the ball's path crosses the outer lines.

    For a resting ball, this is the nearest point on those lines.
    """
    half = np.array([field.length, field.width]) / 2
    place = np.clip(position, -half, half)
    if np.hypot(*velocity) > parameters.min_rolling_speed:
        moving = np.abs(velocity) > 1e-9
        times = (np.sign(velocity) * half - position)[moving] / velocity[moving]
        return np.clip(position + times.min() * velocity, -half, half)
    axis = int((half - np.abs(place)).argmin())
    place[axis] = math.copysign(half[axis], place[axis])
    return place


def ages_after_ball_out(
    field: Field, left_at: Array, parameters: CoverageParameters = DEFAULT_ONLINE.coverage
) -> Array:
    """Return ages (rows, columns) in seconds, highest where the ball is likely to be put back."""
    inner = np.maximum(np.array([field.length, field.width]) / 2 - parameters.throw_in_inset, 0)
    distances = np.linalg.norm(
        cell_centers(field, parameters) - np.clip(left_at, -inner, inner), axis=-1
    )
    return parameters.max_age / 2 * np.exp(-((distances / parameters.throw_in_sigma) ** 2) / 2)
