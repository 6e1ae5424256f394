"""Builds a grid over the carpet that gives each cell its nearest marking, as a straight line."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field

# The cells within this many line widths of a mark belong to the mark.
MARK_REACH = 4
_MAX_CELLS = 900
_NO_LINE = 1e3


@dataclass(frozen=True, slots=True)
class LineTable:
    """A lookup table of the nearest marking, in meters.

    `lines` (rows, columns, 3) hold a unit normal n and an offset c, so that the signed distance of
    a point p is n·p − c. `distances` (rows, columns) are to the nearest marking. Cell (0, 0) begins
    at −`half`, columns run along x, and `cell` is a cell's size.
    """

    lines: Array
    distances: Array
    half: Array
    cell: float


@lru_cache(maxsize=4)
def line_table(field: Field) -> LineTable:
    """Return the field's table, which is cached."""
    half = field.half_carpet + field.line_width
    cell = max(min(0.4 * field.line_width, 0.02), 2 * float(half.max()) / _MAX_CELLS)
    columns, rows = (2 * half / cell).astype(int) + 2
    points, tangents, _ = field.sample_markings(cell / 2)

    distances, nearest = nearest_points(points[:, :2], half, cell, (rows, columns))
    centers = (np.dstack(np.meshgrid(range(columns), range(rows))) + 0.5) * cell - half
    offsets, along = centers - points[nearest, :2], tangents[nearest]
    normals = along[..., ::-1] * [-1, 1]
    # Lines are extended by half their width, which makes the corners square.
    reach = (field.line_width + cell + np.abs(np.vecdot(offsets, normals))) / 2
    is_beside = np.abs(np.vecdot(offsets, along)) <= reach
    line_offsets = np.where(is_beside, np.vecdot(points[nearest, :2], normals), _NO_LINE)
    lines = np.dstack([normals, line_offsets]).astype(np.float32)
    _draw_marks(lines, centers, field)
    return LineTable(lines, distances * cell, half, cell)


def nearest_points(
    points: Array, half: Array, cell: float, shape: tuple[int, int]
) -> tuple[Array, Array]:
    """Return for each cell of a table the distance in cells to the nearest point, and its index."""
    u, v = ((points + half) / cell).astype(int).clip(0, [shape[1] - 1, shape[0] - 1]).T
    free = np.ones(shape, np.uint8)
    free[v, u] = 0
    found = cv2.distanceTransformWithLabels(free, cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL)
    distances, labels = found[0], found[1].astype(np.intp)
    point_of_label = np.zeros(labels.max() + 1, np.intp)
    point_of_label[labels[v, u]] = np.arange(len(points))
    return distances, point_of_label[labels]


def _draw_marks(lines: Array, centers: Array, field: Field) -> None:
    """Enter the center and penalty marks in `lines`.

    A mark is too short for the nearest-line rule: near its ends, the stripe must run across it.
    """
    line_width = field.line_width
    for x, y in [(0.0, 0.0), *field.penalty_marks.tolist()]:
        near = np.abs(centers - (x, y)).max(axis=2) < MARK_REACH * line_width
        offsets = centers[near] - (x, y)
        # A mark has two arms. The center mark's second arm is the center line.
        half_lengths = np.array([line_width / 2, line_width / 2 if x else np.inf])
        beyond, aside = np.abs(offsets) - half_lengths, np.abs(offsets)[:, ::-1]
        arm, rows = np.argmin(np.maximum(beyond, aside), axis=1), np.arange(len(offsets))
        is_end = beyond[rows, arm] > aside[rows, arm]
        axis = np.where(is_end, arm, 1 - arm)
        ends = np.copysign(line_width / 2, offsets[rows, axis]) * is_end
        mark_lines = np.column_stack([np.eye(2)[axis], np.array([x, y])[axis] + ends])
        # A goal area's line may run close by.
        line_distance = np.abs(np.vecdot(lines[near][:, :2], (x, y)) - lines[near][:, 2])
        is_other_line = (line_distance > line_width) & (lines[near][:, 2] < _NO_LINE)
        lines[near] = np.where(is_other_line[:, None], lines[near], mark_lines)
