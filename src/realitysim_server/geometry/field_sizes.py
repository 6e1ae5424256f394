"""A field's sizes by their keys in a field file, such as `length` or `goal_area.depth`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from realitysim_server.geometry.field import Field

SIZE_KEYS = (
    "length",
    "width",
    "center_circle_diameter",
    "penalty_mark_distance",
    "goal_area.depth",
    "goal_area.width",
    "penalty_area.depth",
    "penalty_area.width",
    "goal.width",
    "goal.height",
)
"""The sizes that place the markings and the goals."""


def sizes_of(field: Field) -> dict[str, float]:
    """Return those of the `SIZE_KEYS` that the field has, in meters."""
    sizes = {}
    for key in SIZE_KEYS:
        name, _, member = key.partition(".")
        if (value := getattr(field, name)) is not None:
            sizes[key] = getattr(value, member) if member else value
    return sizes


def with_sizes(field: Field, sizes: Mapping[str, float]) -> Field:
    """Return the field with these sizes. Raise InputError if no field can have them."""
    changes: dict[str, Any] = {}
    for key, size in sizes.items():
        name, _, member = key.partition(".")
        part = changes.get(name, getattr(field, name))
        changes[name] = replace(part, **{member: float(size)}) if member else float(size)
    if field.extra_arcs and changes.keys() & {"length", "width"}:
        old = field.length / 2, field.width / 2
        new = changes.get("length", field.length) / 2, changes.get("width", field.width) / 2
        # Corner arcs stay in their corners.
        changes["extra_arcs"] = tuple(
            replace(arc, x=math.copysign(new[0], arc.x), y=math.copysign(new[1], arc.y))
            if math.dist((abs(arc.x), abs(arc.y)), old) < field.line_width
            else arc
            for arc in field.extra_arcs
        )
    return replace(field, **changes)


def scaled_to(field: Field, key: str, meters: float) -> Field:
    """Return the field of the same shape whose size `key` is `meters`."""
    sizes = sizes_of(field)
    factor = meters / sizes[key]
    return with_sizes(field, {name: factor * size for name, size in sizes.items()} | {key: meters})
