"""The types in which the vision stack reports what it found in one image.

A box is x0, y0, x1, y1 in OpenCV's pixels, so the image's edges lie at −0.5 and size − 0.5.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from realitysim_server.arrays import Array

Box = tuple[float, float, float, float]
Pixel = tuple[float, float]

BALL, ROBOT, GOAL_POST, PENALTY_MARK, FEET = "ball", "robot", "goal_post", "penalty_mark", "feet"
LABELS = (BALL, ROBOT, GOAL_POST, PENALTY_MARK, FEET)


class BallKind(StrEnum):
    BLACK_WHITE = "black-white"
    ORANGE = "orange"


@dataclass(frozen=True, slots=True)
class GroundPoint:
    """A position on the ground with its uncertainty, in meters and radians.

    `x`, `y` and their `covariance` are in the frame that the camera's pose is given in. `distance`
    is measured along the ground from the camera, and `bearing` is positive to the left of its
    heading.
    """

    x: float
    y: float
    covariance: tuple[tuple[float, float], tuple[float, float]]
    distance: float
    bearing: float


@dataclass(frozen=True, slots=True)
class Point:
    """A pixel, with its position on the ground if that is known."""

    pixel: Pixel
    ground: GroundPoint | None = None


@dataclass(frozen=True, slots=True)
class Detection:
    """An object that was found in an image.

    A goal post's box is around its base. Feet have the `points` closest, leftmost and rightmost.
    """

    label: str
    box: Box
    score: float
    ground: GroundPoint | None = None
    features: Mapping[str, float] = field(default_factory=dict)
    points: Mapping[str, Point] = field(default_factory=dict)

    @property
    def center(self) -> Pixel:
        return (self.box[0] + self.box[2]) / 2, (self.box[1] + self.box[3]) / 2


def box_overlaps(boxes: Array, others: Array) -> Array:
    """Return the intersection over union (n, m) of boxes (n, 4) and (m, 4)."""
    a, b = np.reshape(boxes, (-1, 1, 4)), np.reshape(others, (1, -1, 4))
    sides = np.minimum(a[..., 2:], b[..., 2:]) - np.maximum(a[..., :2], b[..., :2])
    intersection = np.maximum(sides, 0).prod(axis=-1)
    areas = (a[..., 2:] - a[..., :2]).prod(axis=-1) + (b[..., 2:] - b[..., :2]).prod(axis=-1)
    return intersection / np.maximum(areas - intersection, 1e-12)
