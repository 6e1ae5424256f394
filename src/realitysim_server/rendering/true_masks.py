"""Computes a view's true masks: which pixels show markings, and which show the carpet."""

import math
from functools import lru_cache

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.field import Field, piece_count
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.warp.line_table import line_table
from realitysim_server.rendering.objects.solids import goal_shapes
from realitysim_server.rendering.objects.tracing import Trace

_PIECE_LENGTH = 0.04  # meters
# At a shorter distance, a piece of a line is not straight in a fisheye image.
_MIN_DISTANCE = 8 * _PIECE_LENGTH


def field_masks(
    lens: Lens, pose: Pose, field: Field, covered: Array | None = None
) -> tuple[Array, Array]:
    """Return the line mask and the field mask, both (height, width) uint8 with 0 or 255.

    A pixel is in a mask if its center is. A line thinner than a pixel is drawn one pixel wide. The
    field is the whole carpet, with its lines and border. Neither mask has the pixels that a goal
    hides, or that are set in `covered` (height, width).
    """
    lines, carpet = np.zeros((2, lens.height, lens.width), np.uint8)
    table = line_table(field)
    _fill(
        lines, carpet, lens.rays, pose.field_from_camera, pose.position, field.half_carpet,
        table.distances, table.half, table.cell, *_markings(field), field.line_width / 2,
    )  # fmt: skip
    ends = pose.to_camera(_pieces(field))
    pixels = lens.project(ends)
    is_far = np.einsum("ni,ni->n", ends[:, 0], ends[:, 0]) > _MIN_DISTANCE**2
    _draw_thin_lines(
        lines, carpet, lens.rays, pixels[is_far & np.isfinite(pixels[:, 0, 0] + pixels[:, 1, 0])]
    )

    hidden = np.zeros(lines.shape, bool) if covered is None else covered.astype(bool)
    if goals := goal_shapes(field):
        hidden |= Trace(lens, pose, goals).front > 0
    visible = hidden.view(np.uint8) - np.uint8(1)
    return lines & visible, carpet & visible


@lru_cache(maxsize=4)
def _markings(field: Field) -> tuple[Array, Array]:
    """Return the straight strokes (n, 5) and the arcs (m, 5) of the markings.

    A stroke has a middle, a direction and a half length. An arc has a center, a radius, a start
    angle and a sweep.
    """
    strokes = []
    # Lines are extended by half their width, which makes corners square. Marks are not extended.
    for segments, overrun in ((field.segments, field.line_width / 2), (field.mark_segments, 0)):
        for segment in segments:
            middles, directions = segment.at(np.array([0.5]))
            strokes.append((*middles[0], *directions[0], segment.length / 2 + overrun))
    arcs = [(arc.x, arc.y, arc.radius, arc.start, arc.sweep) for arc in field.arcs]
    return np.array(strokes), np.array(arcs, float).reshape(-1, 5)


@lru_cache(maxsize=4)
def _pieces(field: Field) -> Array:
    """Return the ends (n, 2, 3) of short pieces of the markings' center lines."""
    pieces = []
    for marking in field.markings:
        points = marking.at(np.linspace(0, 1, piece_count(marking, _PIECE_LENGTH) + 1))[0]
        pieces.append(np.stack([points[:-1], points[1:]], axis=1))
    return np.pad(np.concatenate(pieces), ((0, 0), (0, 0), (0, 1)))


@compiled
def _is_painted(strokes: Array, arcs: Array, half_width: float, x: float, y: float) -> bool:
    for n in range(len(strokes)):
        dx, dy, cos, sin = x - strokes[n, 0], y - strokes[n, 1], strokes[n, 2], strokes[n, 3]
        if abs(dy * cos - dx * sin) <= half_width and abs(dx * cos + dy * sin) <= strokes[n, 4]:
            return True
    for n in range(len(arcs)):
        dx, dy = x - arcs[n, 0], y - arcs[n, 1]
        if abs(math.sqrt(dx * dx + dy * dy) - arcs[n, 2]) <= half_width and (
            arcs[n, 4] == math.tau or (math.atan2(dy, dx) - arcs[n, 3]) % math.tau <= arcs[n, 4]
        ):
            return True
    return False


@compiled
def _fill(
    lines: Array, carpet: Array, rays: Array, rotation: Array, eye: Array, half_carpet: Array,
    distances: Array, half_table: Array, cell: float, strokes: Array, arcs: Array,
    half_width: float,
) -> None:  # fmt: skip
    """Set the pixels of both masks whose centers see a marking or the carpet."""
    near = 1.5 * half_width + 2 * cell
    # The outer lines are whole even where the carpet has no border.
    reach_x, reach_y = half_carpet[0] + half_width, half_carpet[1] + half_width
    for v in range(lines.shape[0]):
        for u in range(lines.shape[1]):
            a, b, c = rays[v, u, 0], rays[v, u, 1], rays[v, u, 2]
            down = -(rotation[2, 0] * a + rotation[2, 1] * b + rotation[2, 2] * c)
            if not down > 0:
                continue
            x = eye[0] + (rotation[0, 0] * a + rotation[0, 1] * b + rotation[0, 2] * c) * (
                eye[2] / down
            )
            y = eye[1] + (rotation[1, 0] * a + rotation[1, 1] * b + rotation[1, 2] * c) * (
                eye[2] / down
            )
            if not (abs(x) <= reach_x and abs(y) <= reach_y):
                continue
            distance = distances[int((y + half_table[1]) / cell), int((x + half_table[0]) / cell)]
            if distance < near and _is_painted(strokes, arcs, half_width, x, y):
                lines[v, u] = carpet[v, u] = 255
            elif abs(x) <= half_carpet[0] and abs(y) <= half_carpet[1]:
                carpet[v, u] = 255


@compiled
def _draw_thin_lines(lines: Array, carpet: Array, rays: Array, pieces: Array) -> None:
    """Set the pixel nearest to each piece (n, 2, 2) in every column, or row, that it crosses."""
    height, width = lines.shape
    for n in range(len(pieces)):
        is_steep = abs(pieces[n, 1, 1] - pieces[n, 0, 1]) > abs(pieces[n, 1, 0] - pieces[n, 0, 0])
        along, across, last = (1, 0, height - 1.0) if is_steep else (0, 1, width - 1.0)
        start, end = pieces[n, 0, along], pieces[n, 1, along]
        slope = (pieces[n, 1, across] - pieces[n, 0, across]) / (end - start)
        low, high = max(min(start, end), 0.0), min(max(start, end), last)
        for step in range(math.ceil(low), math.floor(high) + 1):
            aside = math.floor(pieces[n, 0, across] + slope * (step - start) + 0.5)
            u, v = (aside, step) if is_steep else (step, aside)
            if 0 <= u < width and 0 <= v < height and not math.isnan(rays[v, u, 0]):
                lines[v, u] = carpet[v, u] = 255
