"""Draws the field model's lines with their recorded paint, and its goals in the recorded color.

Drawn lines and goals are sharp and in place from any distance, which warped images are not.
"""

import math

import numpy as np
from numpy import float32, uint32

from realitysim_server.arrays import Array, compiled, inlined
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.parameters import DEFAULT_INTERPOLATION, FieldPaintParameters
from realitysim_server.interpolation.warp.canvas import FULL, Canvas
from realitysim_server.interpolation.warp.line_strips import (
    STRIP_COLUMNS,
    strip_layout,
    summed_area_table,
)
from realitysim_server.interpolation.warp.line_table import line_table


def add_lines(
    canvas: Canvas,
    field: Field,
    pose: Pose,
    rays: Array,
    contrast: Array,
    parameters: FieldPaintParameters = DEFAULT_INTERPOLATION.field_paint,
    strips: Array | None = None,
) -> None:
    """Add the field's markings to the canvas.

    `rays` (rows, columns, 3) are the nodes' rays in the field frame. `contrast` (rows, columns, 3)
    is the paint's color minus the color beside it. `strips` is the summed-area table of the paint's
    opacity; without it the lines are flawless.
    """
    table, layout = line_table(field), strip_layout(field)
    constants = np.array([*pose.position, *table.half, 1 / table.cell, field.line_width])
    edge_blur, fraying = float(parameters.edge_blur), float(parameters.line_fraying)
    _add_lines(
        canvas.sums,
        canvas.step,
        rays,
        np.maximum(contrast * FULL, 0, dtype=float32),
        (table.distances, layout.nearest_rows, layout.points, layout.tangents, layout.marks),
        summed_area_table(layout.ideal) if strips is None else strips,
        constants,
        (1 / layout.step, 1 / layout.texel, 0.8 * edge_blur, fraying * field.line_width),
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


@inlined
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


@inlined
def _sum_to(strips: Array, row: float, column: float) -> float:
    """Return a summed-area table's value between its entries, which must lie within it."""
    j, i = uint32(row), uint32(column)
    below, right = uint32(j + 1), uint32(i + 1)
    upper = strips[j, i] + (column - i) * (strips[j, right] - strips[j, i])
    lower = strips[below, i] + (column - i) * (strips[below, right] - strips[below, i])
    return float(upper + (row - j) * (lower - upper))


@inlined
def _box_mean(
    strips: Array, row: float, column: float, height: float, width: float, first: int, end: int
) -> float:
    """Return the mean opacity in a box of the strips. Only rows `first` to `end` hold paint."""
    left, right = max(column - width / 2, 0.0), min(column + width / 2, STRIP_COLUMNS - 1e-6)
    top, bottom = max(row - height / 2, first), min(row + height / 2, end - 1e-6)
    if left >= right or top >= bottom:
        return 0.0
    total = _sum_to(strips, bottom, right) - _sum_to(strips, bottom, left)
    return (total - _sum_to(strips, top, right) + _sum_to(strips, top, left)) / (width * height)


@inlined
def _opacity(
    x: float,
    y: float,
    jacobian: tuple[float, float, float, float],
    row: int,
    points: Array,
    tangents: Array,
    marks: Array,
    strips: Array,
    scales: tuple[float, float, float, float],
) -> float:
    """Return the paint's mean opacity in the pixel that shows the ground point `x`, `y`.

    `jacobian` holds the change of x and y for one pixel to the right, and then for one pixel down.
    `row` is the nearest row of a line's strip.
    """
    (xu, yu, xv, yv), (per_row, per_column, blur, fraying) = jacobian, scales
    tx, ty, dx, dy = tangents[row, 0], tangents[row, 1], x - points[row, 0], y - points[row, 1]
    along, first_mark = dx * tx + dy * ty, len(points) - len(marks) * STRIP_COLUMNS
    opacity, reach = 0.0, STRIP_COLUMNS / per_column
    if abs(along) < reach / 2:
        length = min(blur * (abs(tx * xu + ty * yu) + abs(tx * xv + ty * yv)), reach / 2)
        width = blur * (abs(tx * yu - ty * xu) + abs(tx * yv - ty * xv)) + fraying
        column = STRIP_COLUMNS / 2 + (dy * tx - dx * ty) * per_column
        height, width = max(length * per_row, 1), max(width * per_column, 1)
        opacity = _box_mean(
            strips, row + 0.5 + along * per_row, column, height, width, 0, first_mark
        )
    for mark in range(len(marks)):
        dx, dy = x - marks[mark, 0], y - marks[mark, 1]
        if max(abs(dx), abs(dy)) < reach:
            first, middle = first_mark + mark * STRIP_COLUMNS, STRIP_COLUMNS / 2
            height = max(blur * (abs(xu) + abs(xv)) * per_column, 1)
            width = max(blur * (abs(yu) + abs(yv)) * per_column, 1)
            own_row, column = first + middle + dx * per_column, middle + dy * per_column
            own = _box_mean(strips, own_row, column, height, width, first, first + STRIP_COLUMNS)
            opacity = max(opacity, own)
    return opacity


@compiled
def _may_show_a_line(rays: Array, row: int, cell: int, distances: Array, constants: Array) -> bool:
    """Return whether the ground under a mesh cell comes near a marking."""
    camera_x, camera_y, camera_z, half_x, half_y, per_cell, line_width = constants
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
        distances[j, i] < 0.65 * math.hypot(high_x - low_x, high_y - low_y) + 1.8 * line_width
    )


@compiled
def _add_lines(
    sums: Array,
    step: int,
    rays: Array,
    contrast: Array,
    layout: tuple[Array, Array, Array, Array, Array],
    strips: Array,
    constants: Array,
    scales: tuple[float, float, float, float],
) -> None:
    camera_x, camera_y, camera_z, half_x, half_y, per_cell, line_width = constants
    distances, nearest_rows, points, tangents, marks = layout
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
                    distance, ex, ey = camera_z * per_drop, dx * per_drop, dy * per_drop
                    xu, yu = distance * (ux + ex * uz), distance * (uy + ey * uz)
                    xv, yv = distance * (vx + ex * vz), distance * (vy + ey * vz)
                    if distances[j, i] > 1.9 * line_width + abs(xu) + abs(yu) + abs(xv) + abs(yv):
                        continue
                    white = _opacity(
                        px,
                        py,
                        (xu, yu, xv, yv),
                        nearest_rows[j, i],
                        points,
                        tangents,
                        marks,
                        strips,
                        scales,
                    )
                    if white > 0:
                        for channel in range(3):
                            added = white * _bilinear(contrast, row, cell, channel, down, t / step)
                            added = min(added, 250 * FULL)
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
