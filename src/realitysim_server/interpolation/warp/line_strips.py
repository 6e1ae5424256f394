"""Lays the field's markings out as straight strips, one below the other, in a narrow image.

A strip's rows run along its marking and its columns across it, so a view can filter the paint along
and across a line separately. The marks come last, each as a square whose rows run along x.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field, Segment
from realitysim_server.interpolation.warp.line_table import line_table, nearest_points

TEXELS_PER_WIDTH = 6
STRIP_COLUMNS = 4 * TEXELS_PER_WIDTH
_MAX_ROWS = 30_000


@dataclass(frozen=True, slots=True)
class StripLayout:
    """Where the n rows of the strips lie on the field.

    `points` and `tangents` (n, 2) belong to the rows' middles, and columns run to the tangent's
    left. `markings` (n,) number the lines, and are -1 for the marks. `marks` (m, 2) are the center
    mark and the penalty marks. A line's rows are `step` meters apart, and its columns `texel`
    meters. `ideal` (n, `STRIP_COLUMNS`) is the opacity of flawless paint. `nearest_rows` gives
    each cell of the `LineTable` the nearest row of a line.
    """

    points: Array
    tangents: Array
    markings: Array
    marks: Array
    step: float
    texel: float
    ideal: Array
    nearest_rows: Array

    @property
    def line_rows(self) -> int:
        return len(self.points) - len(self.marks) * STRIP_COLUMNS

    @property
    def normals(self) -> Array:
        return self.tangents[:, ::-1] * [-1, 1]


@lru_cache(maxsize=4)
def strip_layout(field: Field) -> StripLayout:
    """Return the field's layout, which is cached."""
    width, lines = field.line_width, field.lines
    texel = width / TEXELS_PER_WIDTH
    step = max(texel, sum(line.length for line in lines) / _MAX_ROWS)
    across = np.abs(np.arange(STRIP_COLUMNS) - (STRIP_COLUMNS - 1) / 2) * texel
    stripe, parts, is_within = across < width / 2, [], []
    for number, line in enumerate(lines):
        # Blank rows keep a line's end from blurring into the next strip.
        reach = line.length / 2 + 2 * width + step
        along = np.arange(-math.ceil(reach / step), math.ceil(reach / step) + 1) * step
        is_closed = not isinstance(line, Segment) and line.sweep == math.tau
        # Lines are extended by half their width, which makes the corners square.
        painted = np.clip(((line.length + width) / 2 - np.abs(along)) / step + 0.5, is_closed, 1)
        points, tangents = line.at(0.5 + along / line.length)
        is_within.append(np.abs(along) <= line.length / 2)
        parts.append((points, tangents, np.full(len(along), number), np.outer(painted, stripe)))
    marks = np.vstack([[0.0, 0.0], field.penalty_marks])
    along = (np.arange(STRIP_COLUMNS) - (STRIP_COLUMNS - 1) / 2) * texel
    for x, y in marks.tolist():
        arm = across < width
        # The center mark's second arm is the center line.
        ideal = np.outer(arm, stripe) | np.outer(stripe, arm & (x != 0))
        points = np.column_stack([x + along, np.full(STRIP_COLUMNS, y)])
        tangents = np.tile([1.0, 0.0], (STRIP_COLUMNS, 1))
        parts.append((points, tangents, np.full(STRIP_COLUMNS, -1), ideal))
    points, tangents, markings, ideal = map(np.concatenate, zip(*parts, strict=True))
    table, rows = line_table(field), np.flatnonzero(np.concatenate(is_within)).astype(np.uint32)
    nearest = rows[nearest_points(points[rows], table.half, table.cell, table.distances.shape)[1]]
    return StripLayout(
        points, tangents, markings, marks, step, texel, ideal.astype(np.float32), nearest
    )


def summed_area_table(strips: Array) -> Array:
    """Return the sums (n + 1, columns + 1) of the strips above and left of each texel's corner."""
    return np.pad(strips.cumsum(axis=0, dtype=float).cumsum(axis=1), (1, 0))
