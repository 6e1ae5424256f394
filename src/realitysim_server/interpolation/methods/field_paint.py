"""Draws the field model's lines and goals in the recorded colors.

Drawn lines and goals are sharp and in place from any distance, which warped images are not.
"""

import math

import numpy as np
from numpy import float32, uint32

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.parameters import DEFAULT_INTERPOLATION, FieldPaintParameters
from realitysim_server.interpolation.warp.canvas import FULL, Canvas
from realitysim_server.interpolation.warp.line_table import MARK_REACH, line_table


def add_lines(
    canvas: Canvas,
    field: Field,
    pose: Pose,
    rays: Array,
    contrast: Array,
    parameters: FieldPaintParameters = DEFAULT_INTERPOLATION.field_paint,
) -> None:
    """Add the field's markings to the canvas.

    `rays` (rows, columns, 3) are the nodes' rays in the field frame. `contrast` (rows, columns, 3)
    is a line's color minus the color beside it.
    """
    table = line_table(field)
    mark = field.penalty_marks[:, 0].max() if len(field.penalty_marks) else np.inf
    constants = np.array([*pose.position, *table.half, 1 / table.cell, field.line_width, mark])
    contrast = np.maximum(contrast * FULL, 0, dtype=float32)
    softness = float(parameters.edge_blur), float(parameters.line_fraying)
    _add_lines(
        canvas.sums, canvas.step, rays, contrast, table.lines, table.distances, constants, softness
    )


def draw_goals(
    canvas: Canvas,
    field: Field,
    pose: Pose,
    rays: Array,
    weights: Array,
    color: Array,
    parameters: FieldPaintParameters = DEFAULT_INTERPOLATION.field_paint,
) -> None:
    """Draw the posts and crossbars over the canvas, with the opacity `weights` (rows, columns)."""
    if field.goal is None:
        return
    bars = field.goal_bars
    spans = bars[:, -1] - bars[:, 0]
    lengths = np.linalg.norm(spans, axis=1, keepdims=True)
    table = np.hstack([bars[:, 0] - pose.position, spans / lengths, lengths])
    radius, edge_blur = field.goal.post_diameter / 2, float(parameters.edge_blur)
    color = FULL * np.minimum(color, parameters.max_goal_brightness)
    _draw_bars(canvas.sums, canvas.step, rays, weights, table, radius, pose.z, color, edge_blur)


@compiled
def _bilinear(values: Array, row: int, cell: int, channel: int, down: float, along: float) -> float:
    """Interpolate node values bilinearly, at the shares `down` and `along` of a cell."""
    a, b = values[row, cell, channel], values[row, cell + 1, channel]
    c, d = values[row + 1, cell, channel], values[row + 1, cell + 1, channel]
    left = a + down * (c - a)
    return left + along * (b + down * (d - b) - left)


@compiled
def _covered(offset: float, width: float, blur: float) -> float:
    """Return the share of a pixel of size `blur` under a stripe centered `offset` away."""
    return min(max((width + blur) / 2 - offset, 0.0), min(width, blur)) / blur


@compiled
def _covered_by_cross(x: float, y: float, line_width: float, blur_x: float, blur_y: float) -> float:
    """Return the share of a pixel under a penalty mark, which is too fine for the line table."""
    narrow_x, narrow_y = _covered(abs(x), line_width, blur_x), _covered(abs(y), line_width, blur_y)
    long_x, long_y = (
        _covered(abs(x), 2 * line_width, blur_x),
        _covered(abs(y), 2 * line_width, blur_y),
    )
    return long_x * narrow_y + narrow_x * (long_y - narrow_y)


@compiled
def _blur(
    along_u: float,
    along_v: float,
    distance: float,
    line_width: float,
    softness: tuple[float, float],
) -> float:
    """Return a pixel's blurred size in meters across a line.

    `along_u` and `along_v`, times `distance`, are how far a step of one pixel right and down moves
    across the line.
    """
    edge_blur, fraying = softness
    return 0.8 * edge_blur * distance * (abs(along_u) + abs(along_v)) + fraying * line_width


@compiled
def _may_show_a_line(rays: Array, row: int, cell: int, distances: Array, constants: Array) -> bool:
    """Return whether the ground under a mesh cell comes near a marking."""
    camera_x, camera_y, camera_z, half_x, half_y, per_cell, line_width, _ = constants
    low_x = low_y = np.inf
    high_x = high_y = -np.inf
    downward = 0
    for corner in range(4):
        ray = rays[row + corner // 2, cell + corner % 2]
        downward += ray[2] < 0
        distance = camera_z / max(-ray[2], 1e-4)
        x, y = camera_x + distance * ray[0], camera_y + distance * ray[1]
        low_x, high_x, low_y, high_y = min(low_x, x), max(high_x, x), min(low_y, y), max(high_y, y)
    if downward == 0 or low_x > half_x or high_x < -half_x or low_y > half_y or high_y < -half_y:
        return False
    j = min(max(int(((low_y + high_y) / 2 + half_y) * per_cell), 0), distances.shape[0] - 1)
    i = min(max(int(((low_x + high_x) / 2 + half_x) * per_cell), 0), distances.shape[1] - 1)
    return bool(
        distances[j, i] < 0.65 * math.hypot(high_x - low_x, high_y - low_y) + 1.2 * line_width
    )


@compiled
def _add_lines(
    sums: Array,
    step: int,
    rays: Array,
    contrast: Array,
    lines: Array,
    distances: Array,
    constants: Array,
    softness: tuple[float, float],
) -> None:
    camera_x, camera_y, camera_z, half_x, half_y, per_cell, line_width, mark_x = constants
    for row in range(len(rays) - 1):
        for cell in range(rays.shape[1] - 1):
            if _bilinear(contrast, row, cell, 1, 0.5, 0.5) < FULL or not _may_show_a_line(
                rays, row, cell, distances, constants
            ):
                continue
            top, left = row * step - step // 2, cell * step - step // 2
            # (vx, vy, vz) is the change of the ray for one pixel down, and (ux, uy, uz) for right.
            a, c = rays[row, cell], rays[row + 1, cell]
            vx, vy, vz = (c[0] - a[0]) / step, (c[1] - a[1]) / step, (c[2] - a[2]) / step
            for y in range(max(top, 0), min(top + step, sums.shape[1])):
                down = (y - top + 0.5) / step
                x0, y0, z0 = (
                    a[0] + vx * step * down,
                    a[1] + vy * step * down,
                    a[2] + vz * step * down,
                )
                ux = (_bilinear(rays, row, cell, 0, down, 1.0) - x0) / step
                uy = (_bilinear(rays, row, cell, 1, down, 1.0) - y0) / step
                uz = (_bilinear(rays, row, cell, 2, down, 1.0) - z0) / step
                for x in range(max(left, 0), min(left + step, sums.shape[2])):
                    t = x - left + 0.5
                    dx, dy, dz = x0 + t * ux, y0 + t * uy, z0 + t * uz
                    per_drop = 1 / max(-dz, 1e-6)
                    px, py = (
                        camera_x + camera_z * per_drop * dx,
                        camera_y + camera_z * per_drop * dy,
                    )
                    if abs(px) >= half_x or abs(py) >= half_y:
                        continue
                    j, i = uint32((py + half_y) * per_cell), uint32((px + half_x) * per_cell)
                    nx, ny = lines[j, i, 0], lines[j, i, 1]
                    ahead, distance = (nx * dx + ny * dy) * per_drop, camera_z * per_drop
                    along_u, along_v = (
                        nx * ux + ny * uy + ahead * uz,
                        nx * vx + ny * vy + ahead * vz,
                    )
                    offset = abs(nx * px + ny * py - lines[j, i, 2])
                    white = _covered(
                        offset, line_width, _blur(along_u, along_v, distance, line_width, softness)
                    )
                    if max(abs(abs(px) - mark_x), abs(py)) < MARK_REACH * line_width + 1 / per_cell:
                        ex, ey = dx * per_drop, dy * per_drop
                        blur_x = _blur(ux + ex * uz, vx + ex * vz, distance, line_width, softness)
                        blur_y = _blur(uy + ey * uz, vy + ey * vz, distance, line_width, softness)
                        cross = _covered_by_cross(abs(px) - mark_x, py, line_width, blur_x, blur_y)
                        is_other_line = (
                            abs(nx * math.copysign(mark_x, px) - lines[j, i, 2]) > line_width
                        )
                        white = max(white * is_other_line, cross)
                    if white > 0:
                        for channel in range(3):
                            added = white * _bilinear(contrast, row, cell, channel, down, t / step)
                            sums[channel % 2, y, x] += uint32(added) << uint32(16 * (channel // 2))


@compiled
def _distance_to_bar(bars: Array, bar: int, dx: float, dy: float, dz: float) -> tuple[float, float]:
    """Return how close a ray comes to a bar's axis, and at what multiple of the ray."""
    x, y, z = bars[bar, 0], bars[bar, 1], bars[bar, 2]
    ex, ey, ez = bars[bar, 3], bars[bar, 4], bars[bar, 5]
    cosine, squared = dx * ex + dy * ey + dz * ez, dx * dx + dy * dy + dz * dz
    place = cosine * (dx * x + dy * y + dz * z) - squared * (x * ex + y * ey + z * ez)
    place = min(max(place / (squared - cosine**2 + 1e-9), 0.0), bars[bar, 6])
    x, y, z = x + place * ex, y + place * ey, z + place * ez
    distance = (dx * x + dy * y + dz * z) / squared
    return math.sqrt(
        (x - distance * dx) ** 2 + (y - distance * dy) ** 2 + (z - distance * dz) ** 2
    ), distance


@compiled
def _draw_bars(
    sums: Array,
    step: int,
    rays: Array,
    weights: Array,
    bars: Array,
    radius: float,
    height: float,
    color: Array,
    edge_blur: float,
) -> None:
    shares = weights.reshape(*weights.shape, 1)
    for row in range(len(rays) - 1):
        for cell in range(rays.shape[1] - 1):
            if _bilinear(shares, row, cell, 0, 0.5, 0.5) <= 0:
                continue
            a, d = rays[row, cell], rays[row + 1, cell + 1]
            diagonal = math.sqrt((a[0] - d[0]) ** 2 + (a[1] - d[1]) ** 2 + (a[2] - d[2]) ** 2)
            top, left = row * step - step // 2, cell * step - step // 2
            for bar in range(len(bars)):
                offset, distance = _distance_to_bar(
                    bars, bar, (a[0] + d[0]) / 2, (a[1] + d[1]) / 2, (a[2] + d[2]) / 2
                )
                if distance <= 0 or offset > radius + 0.7 * diagonal * distance:
                    continue
                blur = edge_blur * distance * diagonal / (1.4 * step)
                for y in range(max(top, 0), min(top + step, sums.shape[1])):
                    for x in range(max(left, 0), min(left + step, sums.shape[2])):
                        down, along = (y - top + 0.5) / step, (x - left + 0.5) / step
                        dx, dy = (
                            _bilinear(rays, row, cell, 0, down, along),
                            _bilinear(rays, row, cell, 1, down, along),
                        )
                        dz = _bilinear(rays, row, cell, 2, down, along)
                        offset, distance = _distance_to_bar(bars, bar, dx, dy, dz)
                        if offset > radius + blur / 2 or height + distance * dz < -radius * abs(dz):
                            continue
                        opacity = _covered(offset, 2 * radius, blur) * _bilinear(
                            shares, row, cell, 0, down, along
                        )
                        shade = 1.08 - 0.3 * min(offset / radius, 1.0) ** 2
                        for channel in range(3):
                            lane = 16 * (channel // 2)
                            under = int(sums[channel % 2, y, x]) >> lane & 0xFFFF
                            change = int(opacity * (shade * color[channel] - under))
                            sums[channel % 2, y, x] = int(sums[channel % 2, y, x]) + (
                                change << lane
                            )
