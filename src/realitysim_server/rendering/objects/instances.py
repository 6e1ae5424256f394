"""Converts placed objects to arrays for the ray tracer: a model, and its pose and scale."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import rotation_from_angles
from realitysim_server.rendering.objects.placed import Ball, BallStyle, Jersey, PlacedObject
from realitysim_server.rendering.objects.robot import HEIGHT, robot_solids
from realitysim_server.rendering.objects.solids import Shapes, Solid, shapes_of

# The ball is tilted so that its pattern never looks symmetric, whatever its spin.
_BALL_TILT = rotation_from_angles(0.5, 0.2, 0.9)
_MAX_BLOCKERS = 32  # This many fit in one pass of the vectorized loop.
_BALL_COLORS = {"black-white": (0.95, 0.95, 0.95), "orange": (0.15, 0.46, 1.02)}


@dataclass(frozen=True, slots=True, eq=False)
class ObjectModel:
    """The n solids of an object in its own frame, with their surfaces.

    `finishes` (n, 5) are blue, green, red, gloss and boxiness. Solid i has the `patches` (m, 10)
    from `first_patches[i]` to `first_patches[i + 1]`, each with a center, radii, a color and a
    glow. `blockers` (4, k) are x, y, z and radius of spheres that approximate the solids for
    shadows and ambient occlusion.
    """

    shapes: Shapes
    finishes: Array
    patches: Array
    first_patches: Array
    blockers: Array
    is_football: bool


@dataclass(frozen=True, slots=True)
class ObjectInstance:
    """A model on the field. Its point p lies at `position + scale · field_from_model @ p`."""

    model: ObjectModel
    field_from_model: Array
    scale: float
    position: Array

    @property
    def shapes(self) -> Shapes:
        """The model's shapes in the field frame."""
        return self.model.shapes.placed(self.field_from_model, self.scale, self.position)


def instance_of(placed: PlacedObject) -> ObjectInstance:
    """Return the model of a ball or robot, placed on the field."""
    if isinstance(placed, Ball):
        rotation = rotation_from_angles(0, placed.spin, 0) @ _BALL_TILT
        return ObjectInstance(
            _ball(placed.style), rotation, float(placed.radius), np.array(placed.center, float)
        )
    rotation, position = rotation_from_angles(placed.yaw, 0, 0), np.array([placed.x, placed.y, 0.0])
    return ObjectInstance(_robot(placed.jersey), rotation, placed.height / HEIGHT, position)


@cache
def _ball(style: BallStyle) -> ObjectModel:
    solid = Solid((0, 0, -1), (0, 0, 1), (1, 1), color=_BALL_COLORS[style], gloss=0.4)
    return _model([solid], is_football=style == "black-white")


@cache
def _robot(jersey: Jersey) -> ObjectModel:
    return _model(robot_solids(jersey), is_football=False)


def _model(solids: list[Solid], is_football: bool) -> ObjectModel:
    shapes = shapes_of(solids)
    patches = [(*p.center, *p.radii, *p.color, p.glow) for s in solids for p in s.patches]
    # Each sphere has about the volume of its solid.
    radii = np.cbrt(
        [np.prod(s.radii) * np.linalg.norm(np.subtract(s.end, s.start)) / 2 for s in solids]
    )
    largest = np.argsort(-radii, kind="stable")[:_MAX_BLOCKERS]
    return ObjectModel(
        shapes,
        np.array([(*solid.color, solid.gloss, solid.boxiness) for solid in solids], float),
        np.array(patches, float).reshape(-1, 10),
        np.cumsum([0, *(len(solid.patches) for solid in solids)]),
        np.array([*shapes.middles[largest].T, radii[largest]], np.float32),
        is_football,
    )
