"""Matches detections to ground-truth objects."""

from collections.abc import Sequence

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.vision.labelled import TrueObject
from realitysim_server.vision.percepts import GOAL_POST, PENALTY_MARK, Box, box_overlaps

MATCHED_BY_CENTER = frozenset({GOAL_POST, PENALTY_MARK})
MIN_OVERLAP = 0.5


def match(boxes: Sequence[Box], objects: Sequence[TrueObject], by_center: bool) -> list[int | None]:
    """Return the index of each box's object, or None. Boxes are of one class, best score first.

    Each box takes the unmatched object that it fits best. If there is none, it may match a
    difficult object, which takes any number of boxes, as a crowd region does in COCO.
    """
    if not boxes or not objects:
        return [None] * len(boxes)
    found, true = np.array(boxes, float), np.array([each.box for each in objects], float)
    is_difficult = np.array([each.difficult for each in objects])
    fits = _center_fits(found, true) if by_center else _overlap_fits(found, true, is_difficult)
    is_free = ~is_difficult
    chosen: list[int | None] = []
    for row in fits:
        chosen.append(None)
        for allowed in (is_free, is_difficult):
            if (candidates := np.where(allowed, row, -1)).max() >= 0:
                # A tie goes to the last object, as in COCO.
                chosen[-1] = best = len(row) - 1 - int(candidates[::-1].argmax())
                is_free[best] = False
                break
    return chosen


def _overlap_fits(found: Array, true: Array, is_difficult: Array) -> Array:
    """Return the overlaps (n, m) minus `MIN_OVERLAP`, so that a negative value is no match.

    The overlap is intersection over union, or the box's share inside a difficult object.
    """
    overlaps = box_overlaps(found, true)
    sides = np.minimum(found[:, None, 2:], true[:, 2:]) - np.maximum(
        found[:, None, :2], true[:, :2]
    )
    areas = (found[:, 2:] - found[:, :2]).prod(axis=-1, keepdims=True)
    inside = np.maximum(sides, 0).prod(axis=-1) / np.maximum(areas, 1e-12)
    return np.where(is_difficult, inside, overlaps) - MIN_OVERLAP


def _center_fits(found: Array, true: Array) -> Array:
    """Return fits (n, m) that fall with the distance between the boxes' centers.

    A fit is negative if the center lies outside the true box grown to twice its size.
    """
    offsets = np.abs(found[:, None, :2] + found[:, None, 2:] - true[:, :2] - true[:, 2:]) / 2
    is_inside = (offsets <= true[:, 2:] - true[:, :2]).all(axis=-1)
    return np.where(is_inside, 1 / (1 + np.linalg.norm(offsets, axis=-1)), -1)
