"""Turns the shapes that labelling tools draw into upright boxes."""

import math
from collections.abc import Sequence

from realitysim_server.vision.percepts import Box

Vertex = tuple[float, float]

# A far post is so thin that no detection's center would fall into a box of its width.
_MIN_BASE_SIDE = 8.0  # pixels


def bounding_box(vertices: Sequence[Vertex]) -> Box:
    """Return the smallest upright box that holds the vertices."""
    xs, ys = zip(*vertices, strict=True)
    return min(xs), min(ys), max(xs), max(ys)


def rotated_box(box: Box, degrees: float, *, is_ellipse: bool = False) -> Box:
    """Return the upright box around a box, or the ellipse in it, turned about its center."""
    x0, y0, x1, y1 = box
    if degrees % 180 == 0 or x1 < x0 or y1 < y0:
        return box
    # Rounding makes a quarter turn exact.
    cos, sin = (round(abs(f(math.radians(degrees))), 15) for f in (math.cos, math.sin))
    a, b = (x1 - x0) / 2, (y1 - y0) / 2
    if is_ellipse:
        half_width, half_height = math.hypot(a * cos, b * sin), math.hypot(a * sin, b * cos)
    else:
        half_width, half_height = a * cos + b * sin, a * sin + b * cos
    return centered_box(x0 + a, y0 + b, 2 * half_width, 2 * half_height)


def centered_box(x: float, y: float, width: float, height: float) -> Box:
    """Return the box of this size whose center is at x, y."""
    return x - width / 2, y - height / 2, x + width / 2, y + height / 2


def post_base(outline: Sequence[Vertex]) -> Box:
    """Return the square at the lower end of a goal post, which is as wide as the post.

    `outline` is the post's four corners. Of any other outline, only the bounding box is used.
    """
    if len(outline) != 4:
        x0, y0, x1, y1 = bounding_box(outline)
        outline = [(x0, y0), (x1, y0), (x0, y1), (x1, y1)]
    *upper, left, right = sorted(outline, key=lambda vertex: vertex[1])
    (x, y), (top_x, top_y) = (_middle(*ends) for ends in ((left, right), upper))
    width, length = math.dist(left, right), math.hypot(top_x - x, top_y - y)
    share = min(width / length, 1) / 2 if length else 0
    side = max(width, _MIN_BASE_SIDE)
    return centered_box(x + share * (top_x - x), y + share * (top_y - y), side, side)


def _middle(a: Vertex, b: Vertex) -> Vertex:
    return (a[0] + b[0]) / 2, (a[1] + b[1]) / 2
