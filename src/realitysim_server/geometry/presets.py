"""Defines the fields of the leagues' rule books."""

import math

from realitysim_server.geometry.field import Arc, Area, Field, Goal


def _middle_size(
    length: float, width: float, mark: float, goal_area: float, penalty_area: float, goal: float
) -> Field:
    """Return the field of these sizes, which this league measures to the lines' outer edges."""
    paint, radius = 0.125, 0.75 - 0.125
    x, y = (length - paint) / 2, (width - paint) / 2
    corners = [(-x, -y), (x, -y), (x, y), (-x, y)]
    return Field(
        2 * x,
        2 * y,
        paint,
        4.0 - paint,
        mark - paint / 2,
        Area(0.75 - paint, goal_area - paint),
        Area(2.25 - paint, penalty_area - paint),
        Goal(goal, 1.0, paint),
        1.0,
        extra_arcs=tuple(
            Arc(*corner, radius, n * math.pi / 2, (n + 1) * math.pi / 2)
            for n, corner in enumerate(corners)
        ),
    )


PRESETS: dict[str, Field] = {
    # length, width, line width, circle, mark, goal area, penalty area, goal, border
    "kidsize-2011": Field(6.0, 4.0, 0.05, 1.2, 1.8, Area(0.6, 3.0), None, Goal(1.5, 0.8), 0.7),
    "spl-2013": Field(9.0, 6.0, 0.05, 1.5, 1.8, None, Area(0.6, 2.2), Goal(1.5, 0.8), 0.7),
    "spl": Field(9.0, 6.0, 0.05, 1.5, 1.3, Area(0.6, 2.2), Area(1.65, 4.0), Goal(1.5, 0.8), 0.7),
    "kidsize": Field(9.0, 6.0, 0.05, 1.5, 1.5, Area(1.0, 3.0), Area(2.0, 5.0), Goal(2.6, 1.2), 1.0),
    "adultsize": Field(
        14.0, 9.0, 0.05, 3.0, 2.1, Area(1.0, 4.0), Area(3.0, 6.0), Goal(2.6, 1.8), 1.0
    ),
    "ssl-b": Field(9.0, 6.0, 0.01, 1.0, 3.0, None, Area(1.0, 2.0), Goal(1.0, 0.16, 0.02), 0.3),
    "kidsize-2014": Field(9.0, 6.0, 0.05, 1.5, 1.8, Area(0.6, 3.45), None, Goal(2.25, 1.1), 0.7),
    "kidsize-2017": Field(9.0, 6.0, 0.05, 1.5, 2.1, Area(1.0, 5.0), None, Goal(2.6, 1.8), 0.7),
    "kidsize-2019": Field(9.0, 6.0, 0.05, 1.5, 1.5, Area(1.0, 5.0), None, Goal(2.6, 1.8), 0.7),
    "adultsize-2019": Field(14.0, 9.0, 0.05, 3.0, 2.1, Area(1.0, 5.0), None, Goal(2.6, 1.8), 1.0),
    "spl-2010": Field(6.0, 4.0, 0.05, 1.2, 1.8, None, Area(0.6, 2.2), Goal(1.4, 0.8), 0.7),
    "spl-2015": Field(9.0, 6.0, 0.05, 1.5, 1.3, None, Area(0.6, 2.2), Goal(1.5, 0.8), 0.7),
    "ssl-a": Field(12.0, 9.0, 0.01, 1.0, 4.0, None, Area(1.8, 3.6), Goal(1.8, 0.16, 0.02), 0.3),
    "middle-size": _middle_size(22.0, 14.0, 3.6, 3.9, 6.9, 2.4),
    "middle-size-18": _middle_size(18.0, 12.0, 3.0, 3.5, 6.5, 2.0),
}
