"""Computes a view's true boxes: posts and marks from its pose, and placed balls and robots."""

import math
from collections.abc import Sequence

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.rendering.objects.placed import ObjectLabel, PlacedObject
from realitysim_server.vision.labelled import TrueObject
from realitysim_server.vision.percepts import GOAL_POST, PENALTY_MARK

_BOX_SCALE = 1.3  # a landmark's box is this many times as large as the landmark
_MIN_BOX_SIDE = 8 / 640  # as a share of the image's width
_MIN_LANDMARK_SIZE = 3.0  # pixels
_MIN_MARK_HEIGHT = 1.0  # pixels; a mark lies flat, so it is visible even when it is this low
_MIN_OBJECT_SIZE = 5.0  # pixels
_MAX_HIDDEN_SHARE = 0.5
_UNIT_CIRCLE = np.array([[math.cos(a), math.sin(a), 0] for a in np.arange(16) * math.tau / 16])


def landmark_objects(
    lens: Lens, pose: Pose, field: Field, covered: Array | None = None
) -> list[TrueObject]:
    """Return the goal posts' bases and the penalty marks whose boxes reach into the image.

    A landmark is difficult if it lies mostly in `covered` (height, width), is cut by the image's
    edge, or is too small to see.
    """
    found = []
    if field.goal:
        radius = field.goal.post_diameter / 2
        for x, y in field.posts.tolist():
            foot = np.array([x, y, 0.0])
            outline = field_to_pixel(lens, pose, foot + radius * _UNIT_CIRCLE)
            center = field_to_pixel(lens, pose, foot + np.array([0, 0, radius / 2]))
            width = float(np.linalg.norm(outline[:8] - outline[8:], axis=1).max())
            sides, is_seen = np.array([width, width]), width >= _MIN_LANDMARK_SIZE
            found.append(_object(GOAL_POST, (x, y), center, sides, is_seen, lens, covered))
    for x, y in field.penalty_marks.tolist():
        outline = field_to_pixel(
            lens, pose, np.array([x, y, 0.0]) + field.line_width * _UNIT_CIRCLE
        )
        sides = np.ptp(outline, axis=0)
        center = outline.min(axis=0) + sides / 2
        is_seen = sides.max() >= _MIN_LANDMARK_SIZE and sides.min() >= _MIN_MARK_HEIGHT
        found.append(_object(PENALTY_MARK, (x, y), center, sides, is_seen, lens, covered))
    return [each for each in found if each]


def placed_object_boxes(
    labels: Sequence[ObjectLabel], placed_objects: Sequence[PlacedObject]
) -> list[TrueObject]:
    """Return the visible placed objects. One that is mostly hidden or tiny is difficult."""
    objects = []
    for label, placed in zip(labels, placed_objects, strict=True):
        if label.box:
            x0, y0, x1, y1 = label.box
            short, long = sorted((x1 - x0, y1 - y0))
            # Only the shape of the box shows how much of a truncated object is left.
            is_sliver = label.truncated and short < long / (2 if placed.label == "ball" else 5)
            difficult = (
                label.visible < 1 - _MAX_HIDDEN_SHARE or short < _MIN_OBJECT_SIZE or is_sliver
            )
            objects.append(TrueObject(label.label, label.box, (placed.x, placed.y), difficult))
    return objects


def _object(
    label: str,
    position: tuple[float, float],
    center: Array,
    sides: Array,
    is_seen: bool,
    lens: Lens,
    covered: Array | None,
) -> TrueObject | None:
    """Return a landmark with its box, or None if it is not in the image.

    `center` (2,) and `sides` (2,) describe the landmark itself, in pixels. They are NaN behind the
    camera.
    """
    if not np.isfinite([*center, *sides]).all():
        return None
    half = np.maximum(_BOX_SCALE * sides, _MIN_BOX_SIDE * lens.width) / 2
    far_edges = np.array([lens.width, lens.height]) - 0.5
    low, high = np.maximum(center - half, -0.5), np.minimum(center + half, far_edges)
    # Almost beside a pinhole camera, an object's box grows so large that it reaches the image.
    if (low >= high).any() or half.max() > far_edges.max():
        return None
    corners = np.array([center - sides / 2, center + sides / 2])
    difficult = not is_seen or not lens.contains(corners).all()
    if covered is not None and not difficult:
        (left, top), (right, bottom) = np.maximum(np.rint(corners), 0).astype(int).tolist()
        difficult = bool(
            np.mean(covered[top : bottom + 1, left : right + 1] != 0) > _MAX_HIDDEN_SHARE
        )
    (x0, y0), (x1, y1) = low.tolist(), high.tolist()
    return TrueObject(label, (x0, y0, x1, y1), position, difficult)
