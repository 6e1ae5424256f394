"""Measures how well frames cover each place and heading, and suggests where to record next."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import Pose, wrap_angle
from realitysim_server.interpolation.methods.blend import estimate_coverage
from realitysim_server.views.service import Views, candidates_near
from realitysim_server.vision.drawing import draw_paths, draw_text
from realitysim_server.vision.field_map import WHITE, FieldMap

MAX_POSES = 20_000
_MAX_SUGGESTIONS = 5
_TARGET_NEAR_SHARE = 0.6  # a view with this `near` share needs no more frames
_NEIGHBORHOOD_SIGMA = 0.7  # in meters for x and y, and in radians for yaw


@dataclass(frozen=True, slots=True)
class Suggestion:
    """A pose to record next. `near` is the mean share of near frames in the views around it."""

    x: float
    y: float
    yaw: float
    near: float


@dataclass(frozen=True, slots=True)
class Coverage:
    """Shares of a view's pixels, indexed [y][x][yaw], at the venue's median height and tilt.

    Some frame saw the `seen` share. Frames near the pose supply the `near` share, and the mosaic
    supplies the rest.
    """

    x: list[float]
    y: list[float]
    yaw: list[float]
    seen: list[list[list[float]]]
    near: list[list[list[float]]]
    mean_seen: float
    mean_near: float
    record_next: list[Suggestion]


def measure_coverage(
    views: Views, venue: IndexedVenue, cell: float | None, headings: int
) -> Coverage:
    """Measure the coverage on a grid within the field's lines.

    `cell` is the grid's spacing in meters. Its default is a 16th of the field's length.
    """
    field, index = venue.info.field, venue.index
    cell = field.length / 16 if cell is None else cell
    if not 0.01 <= cell < math.inf:
        raise InputError(f"cell is {cell:g}, but must be a length of at least 0.01 m")
    sides = [(side, max(round(side / cell), 1)) for side in (field.length, field.width)]
    if (count := sides[0][1] * sides[1][1] * headings) > MAX_POSES:
        raise InputError(
            f"a cell of {cell:g} m and {headings} headings make {count} poses, "
            f"and the limit is {MAX_POSES}"
        )
    xs, ys = (((np.arange(n) + 0.5) / n - 0.5) * side for side, n in sides)
    yaws = -wrap_angle(-np.arange(headings) * math.tau / headings) + 0.0
    mosaic, shares = views.cache.mosaic(venue), np.empty((len(ys), len(xs), headings, 2))
    for row, column, heading in np.ndindex(shares.shape[:3]):
        x, y, yaw = xs.item(column), ys.item(row), yaws.item(heading)
        pose = Pose(x, y, index.median_z, yaw, index.median_pitch, index.median_roll)
        candidates = candidates_near(venue, pose, views.parameters)
        shares[row, column, heading] = estimate_coverage(
            venue.lens, pose, mosaic, candidates, views.parameters
        )
    seen, near = shares[..., 0], shares[..., 1]
    along, across, angles, *tables = (a.round(4).tolist() for a in (xs, ys, yaws, seen, near))
    means = float(seen.mean()), float(near.mean())
    return Coverage(
        along, across, angles, tables[0], tables[1], *means, _suggest(xs, ys, yaws, seen, near)
    )


def _suggest(xs: Array, ys: Array, yaws: Array, seen: Array, near: Array) -> list[Suggestion]:
    """Greedily choose the poses with the largest coverage deficit around them."""
    kernels = [
        np.exp(-0.5 * ((axis[:, None] - axis) / _NEIGHBORHOOD_SIGMA) ** 2) for axis in (ys, xs)
    ]
    kernels.append(np.exp(-0.5 * (wrap_angle(yaws[:, None] - yaws) / _NEIGHBORHOOD_SIGMA) ** 2))

    def around(values: Array) -> Array:
        return np.einsum("ab,cd,ef,bdf->ace", *kernels, values, optimize=True)

    deficit = np.maximum(_TARGET_NEAR_SHARE - near, 0) * (2 - seen)
    nearby, found = around(near) / around(np.ones_like(near)), list[Suggestion]()
    while len(found) < _MAX_SUGGESTIONS and deficit.max() > 0.05:
        at = np.unravel_index(np.argmax(around(deficit) * (deficit > 0.05)), deficit.shape)
        pose = (round(float(axis[i]), 2) for axis, i in ((xs, at[1]), (ys, at[0]), (yaws, at[2])))
        x, y, yaw = pose
        found.append(Suggestion(x, y, yaw, round(float(nearby[at]), 4)))
        influence = np.einsum(
            "a,c,e->ace", *(kernel[i] for kernel, i in zip(kernels, at, strict=True))
        )
        deficit = deficit * (1 - influence**0.25)
    return found


def draw_coverage(coverage: Coverage, field: Field) -> Image:
    """Draw a pie for each place. A heading's slice shows `near` by color and `seen` by size."""
    plot, half = FieldMap(field), 180 / len(coverage.yaw)
    palette = cv2.applyColorMap(np.arange(256, dtype=np.uint8)[None], cv2.COLORMAP_PLASMA)[
        0
    ].tolist()
    radius = 0.46 * plot.scale * min(field.length / len(coverage.x), field.width / len(coverage.y))
    plot.draw_lines()
    for (row, column, heading), near in np.ndenumerate(coverage.near):
        center = np.rint(16 * plot.pixels(np.array([coverage.x[column], coverage.y[row]])))
        size = round(16 * radius * max(coverage.seen[row][column][heading], 0.1))
        angle, color = -math.degrees(coverage.yaw[heading]), palette[round(255 * near)]
        at = center.astype(int).tolist()
        cv2.ellipse(plot.image, at, (size, size), angle, -half, half, color, -1, cv2.LINE_AA, 4)
    for number, each in enumerate(coverage.record_next, start=1):
        start = plot.pixels(np.array([each.x, each.y]))
        ahead = np.array([math.cos(each.yaw), -math.sin(each.yaw)])
        tip, aside = start + 44 * ahead, 7 * ahead[::-1] * [1, -1]
        arrow = [start, tip, tip - 12 * ahead + aside, tip - 12 * ahead - aside, tip]
        draw_paths(plot.image, [np.array(arrow)], WHITE, 2)
        u, v = np.rint(start).astype(int).tolist()
        cv2.circle(plot.image, (u, v), 11, WHITE, cv2.FILLED, cv2.LINE_AA)
        draw_text(plot.image, str(number), (u - 5, v + 5), (0, 0, 0))
    shades = [("mosaic only", palette[0]), ("half", palette[128]), ("near frames", palette[255])]
    plot.draw_legend(
        [*shades, ("record next", WHITE), ("(a short slice is partly unseen)", (32, 32, 32))]
    )
    return plot.image
