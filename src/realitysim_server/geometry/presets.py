"""Defines the fields of the leagues' rule books."""

from realitysim_server.geometry.field import Area, Field, Goal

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
}
