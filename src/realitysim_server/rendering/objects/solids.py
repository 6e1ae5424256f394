"""Defines the one kind of solid that balls, robots and goals are built from.

In its own unit frame a solid is `x² + y² + bulge · z² ≤ 1`, cut off at two values of z. Scaling and
placing it gives balls, eggs, barrels and tapering limbs. A bulge of 0 gives cylinders.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field

Vector = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class Patch:
    """An ellipsoid that colors the part of a solid's surface within it. Colors are BGR, 0 to 1."""

    center: Vector
    radii: Vector
    color: Vector
    glow: float = 0.0


@dataclass(frozen=True, slots=True)
class Solid:
    """A truncated ellipsoid or a cylinder, with its surface.

    Its axis runs from `start` to `end`, which lie at the two `cuts` of the unit frame's z. `radii`
    are perpendicular to the axis, and the first is as nearly along x as possible. `boxiness`
    flattens the sides, in the shading only.
    """

    start: Vector
    end: Vector
    radii: tuple[float, float]
    cuts: tuple[float, float] = (-1.0, 1.0)
    color: Vector = (1.0, 1.0, 1.0)
    gloss: float = 1.0
    boxiness: float = 0.0
    patches: tuple[Patch, ...] = ()
    bulge: float = 1.0


class Shapes(NamedTuple):
    """The geometry of n solids as arrays, in the frame of the body that they form.

    `unit_from_frame` (n, 3, 3) applies to offsets from the `origins` (n, 3). `forms` (n, 3) are the
    two cuts and the bulge. Each solid lies within `axis_radii` (n,) of the line through its
    `middles` (n, 3) along `axes` (n, 3), and within `reaches` (n,) of its middle.
    """

    unit_from_frame: Array
    origins: Array
    forms: Array
    middles: Array
    axes: Array
    axis_radii: Array
    reaches: Array

    def placed(self, rotation: Array, scale: float, position: Array) -> "Shapes":
        """Return the shapes scaled, rotated by a (3, 3) matrix, and then translated."""
        return Shapes(
            self.unit_from_frame @ (rotation.T / scale),
            self.origins @ (scale * rotation.T) + position,
            self.forms,
            self.middles @ (scale * rotation.T) + position,
            self.axes @ rotation.T,
            self.axis_radii * scale,
            self.reaches * scale,
        )


def shapes_of(solids: Sequence[Solid]) -> Shapes:
    """Return the geometry of these solids as arrays."""
    starts = np.array([solid.start for solid in solids], float)
    spans = np.array([solid.end for solid in solids], float) - starts
    radii = np.array([solid.radii for solid in solids], float)
    forms = np.array([(*solid.cuts, solid.bulge) for solid in solids], float)
    lengths = np.linalg.norm(spans, axis=1)
    axes = spans / lengths[:, None]
    sideways = np.cross(axes, [1.0, 0.0, 0.0])
    sideways /= np.linalg.norm(sideways, axis=1, keepdims=True)
    scales = np.column_stack([radii, lengths / (forms[:, 1] - forms[:, 0])])
    unit_from_frame = np.stack([np.cross(sideways, axes), sideways, axes], axis=1)
    origins = starts - axes * (forms[:, :1] * scales[:, 2:])
    axis_radii = radii.max(axis=1)
    return Shapes(
        unit_from_frame / scales[..., None],
        origins,
        forms,
        starts + spans / 2,
        axes,
        axis_radii,
        np.hypot(axis_radii, lengths / 2),
    )


@lru_cache(maxsize=4)
def goal_shapes(field: Field) -> tuple[Shapes, ...]:
    """Return the posts and the crossbar of each goal, in the field frame."""
    if field.goal is None:
        return ()
    radius = field.goal.post_diameter / 2
    bar = field.goal.height + radius
    goals = []
    for (x, right), (_, left) in field.posts.reshape(2, 2, 2).tolist():
        ends = [((x, y, 0.0), (x, y, bar + radius)) for y in (right, left)]
        ends.append(((x, right, bar), (x, left, bar)))
        goals.append(
            shapes_of([Solid(start, end, (radius, radius), bulge=0) for start, end in ends])
        )
    return tuple(goals)
