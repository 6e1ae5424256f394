"""Draws inline SVG: line charts, and dots on the field or on the image."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from realitysim_server.evaluation.reports.markup import element
from realitysim_server.geometry.field import Field, Segment

LINE_COLORS = ("#2f7de1", "#e8710a", "#12a37f", "#b455c8", "#8a8f98", "#d6336c")
_LEFT, _TOP, _WIDTH, _HEIGHT = 44, 10, 236, 170
_DOT_BY_WIDTH = 0.009

Line = Sequence[tuple[float, float]]
"""The x, y points of a line. A point whose y is NaN makes a gap."""


class Dot(NamedTuple):
    """A colored point. `title` is its tooltip, and `size` scales its radius."""

    x: float
    y: float
    color: str
    title: str
    size: float = 1.0


class PlotPath(NamedTuple):
    """A path on the field in meters. A true path is drawn wider than an estimated one."""

    line: Line
    color: str
    is_true: bool = False


def line_chart(
    lines: Sequence[Line], x_name: str, y_name: str, marks: Iterable[tuple[float, str]] = ()
) -> Element:
    """Return a line chart. `marks` are labelled vertical lines at values of x.

    Both axes run from 0 to a round number that is at least 1 and at least the largest value.
    """
    x_max, y_max = (_axis_end(at[axis] for line in lines for at in line) for axis in (0, 1))
    right, bottom = _LEFT + _WIDTH, _TOP + _HEIGHT
    parts = []
    for share in np.linspace(0, 1, 5).tolist():
        x, y = _LEFT + share * _WIDTH, bottom - share * _HEIGHT
        parts += [
            element("path", d=f"M{x} {_TOP}V{bottom}M{_LEFT} {y}H{right}", class_="grid"),
            element("text", f"{share * x_max:.3g}", x=x, y=bottom + 14, text_anchor="middle"),
            element("text", f"{share * y_max:.3g}", x=_LEFT - 5, y=y + 3, text_anchor="end"),
        ]
    rotation = f"translate(10 {_TOP + _HEIGHT / 2}) rotate(-90)"
    parts += [
        element("text", x_name, x=_LEFT + _WIDTH / 2, y=bottom + 28, text_anchor="middle"),
        element("text", y_name, transform=rotation, text_anchor="middle"),
    ]
    for at, name in marks:
        x = _LEFT + at / x_max * _WIDTH
        rotation = f"translate({x - 2:.4g} {_TOP + 2}) rotate(-90)"
        parts += [
            element("path", d=f"M{x:.4g} {_TOP}V{bottom}", class_="mark"),
            element("text", name, transform=rotation, text_anchor="end", class_="small-print"),
        ]
    for line, color in zip(lines, LINE_COLORS, strict=False):
        points = [(_LEFT + x / x_max * _WIDTH, bottom - y / y_max * _HEIGHT) for x, y in line]
        parts += _polylines(points, color, "curve")
    return element("svg", *parts, viewBox=f"0 0 {right + 12} {bottom + 34}", class_="chart")


def field_map(field: Field, dots: Iterable[Dot], plot_paths: Iterable[PlotPath] = ()) -> Element:
    """Draw the field from above, with x to the right. Dots beyond the carpet go on its edge."""
    x, y = np.maximum(field.half_carpet, [0.53 * field.length, 0.53 * field.width]).tolist()
    parts = [element("rect", x=-x, y=-y, width=2 * x, height=2 * y, fill="#1d4a32")]
    for marking in field.markings:
        points = marking.at(np.linspace(0, 1, 2 if isinstance(marking, Segment) else 49))[0]
        parts.append(element("polyline", points=_points(points.tolist()), class_="paint"))
    for goal in field.posts.reshape(-1, 2, 2).tolist():
        parts.append(element("polyline", points=_points(goal), class_="paint goal"))
    for plot_path in plot_paths:
        parts += _polylines(
            plot_path.line, plot_path.color, "trail wide" if plot_path.is_true else "trail"
        )
    parts += [_circle(dot, min(max(dot.x, -x), x), min(max(dot.y, -y), y), 2 * x) for dot in dots]
    upward = element("g", *parts, transform="scale(1 -1)")
    return element("svg", upward, viewBox=f"{-x:g} {-y:g} {2 * x:g} {2 * y:g}")


def image_map(size: tuple[int, int], dots: Iterable[Dot]) -> Element:
    """Draw dots on a blank image. A dot's x and y are shares of the width and height."""
    width, height = size
    parts = [_circle(dot, dot.x * width, dot.y * height, 1.5 * width) for dot in dots]
    background = element("rect", width=width, height=height, fill="#252b36")
    return element("svg", background, *parts, viewBox=f"0 0 {width} {height}")


def _axis_end(values: Iterable[float]) -> float:
    """Return an axis limit that covers the values, and whose quarters are round numbers."""
    quarter = max([1, *(value for value in values if math.isfinite(value))]) / 4
    unit = 10 ** math.floor(math.log10(quarter))
    return 4 * unit * next(n for n in (1, 1.5, 2, 2.5, 3, 4, 5, 7.5, 10) if n * unit >= quarter)


def _polylines(line: Line, color: str, kind: str) -> Iterator[Element]:
    for is_gap, piece in groupby(line, key=lambda point: math.isnan(point[1])):
        if not is_gap:
            points = list(piece)
            # A single point is visible only if it is drawn as a line of zero length.
            drawn = _points(points * 2 if len(points) == 1 else points)
            yield element("polyline", points=drawn, stroke=color, class_=kind)


def _circle(dot: Dot, x: float, y: float, width: float) -> Element:
    title, radius = element("title", dot.title), _DOT_BY_WIDTH * dot.size * width
    return element("circle", title, cx=x, cy=y, r=radius, fill=dot.color, class_="dot")


def _points(points: Iterable[Sequence[float]]) -> str:
    return " ".join(f"{x:.4g},{y:.4g}" for x, y in points)
