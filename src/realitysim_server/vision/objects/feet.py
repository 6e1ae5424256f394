"""The feet of a close robot (Laue et al., §5.1): what stands on the carpet and is no line."""

from collections.abc import Sequence

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.vision.field.markings import Markings, with_limbs
from realitysim_server.vision.ground import GroundCamera
from realitysim_server.vision.objects.blobs import find_blobs
from realitysim_server.vision.objects.colors import Color
from realitysim_server.vision.percepts import BALL, FEET, ROBOT, Detection, Point, box_overlaps

# Shares of the image's width.
_CLOSE_ROBOT, _THINNEST, _MIN_WIDTH = 0.11, 0.02, 0.1
# Feet reach this share of their joint width up the image, from their lowest point.
_FOOT_DEPTH = 0.4
_UNCONFIRMED_SCORE = 0.3


def find_feet(
    classes: Array,
    scale: float,
    markings: Markings,
    objects: Sequence[Detection],
    camera: GroundCamera | None,
) -> list[Detection]:
    """One pixel of `classes` is `scale` pixels of the other arguments.

    Feet lie in a close robot's box; or they are white and come in over the image's top edge.
    """
    height, width = classes.shape
    regions = []
    for robot in (each for each in objects if each.label == ROBOT):
        x0, y0, x1, y1 = box = (np.array(robot.box) + 0.5) / scale
        if x1 - x0 > _CLOSE_ROBOT * width and y1 < 0.98 * height:
            margin, (left, _, right, _) = 0.06 * (x1 - x0), with_limbs(box, height)
            top = max(y1 - max(0.3 * (y1 - y0), 0.6 * (x1 - x0)), y0)
            region = max(left - margin, 0), top, right + margin, y1 + margin
            regions.append((region, x1 - x0 + 2 * margin, robot.score))
    is_looking_down = np.mean(classes[0] == Color.CARPET.value) > 0.4
    if not regions and not is_looking_down:
        return []
    solid = _solid(classes, scale, markings, objects)
    if not regions:
        blobs = find_blobs(solid, 1)
        for (x0, y0, x1, y1), area in zip(blobs.boxes[:4].tolist(), blobs.areas, strict=False):
            white = np.count_nonzero(classes[y0:y1, x0:x1] == Color.WHITE.value)
            is_compact = area > max(0.5 * (x1 - x0) * (y1 - y0), (_MIN_WIDTH * width) ** 2)
            if y0 == 0 and y1 < height and is_compact and white > area / 2 and x1 - x0 < width / 2:
                regions.append(((x0, y0, x1, y1), x1 - x0, _UNCONFIRMED_SCORE))
    found: list[Detection] = []
    for (x0, y0, x1, y1), breadth, score in regions:
        soles = _soles(solid[int(y0) : int(y1) + 1, int(x0) : int(x1) + 1], breadth)
        if len(soles) >= _THINNEST * width + 1:
            pixels = (soles + np.array([int(x0) + 0.5, int(y0) + 1])) * scale - 0.5
            feet = _described(pixels, score, scale, camera)
            if not any(box_overlaps(np.array(o.box), np.array(feet.box)) > 0.5 for o in found):
                found.append(feet)
    return found


def _solid(classes: Array, scale: float, markings: Markings, objects: Sequence[Detection]) -> Array:
    """A mask of what is neither carpet, nor a line, nor another known thing, nor thin."""
    solid = (classes != Color.CARPET.value).view(np.uint8)
    for line in markings.lines:
        path = np.array([line.start.pixel, line.middle, line.end.pixel]) / scale
        thickness = int(1.3 * line.width / scale) + 2
        cv2.polylines(solid, [path.round().astype(np.int32)], False, 0, thickness)
    for each in (each for each in objects if each.label != ROBOT):
        x0, y0, x1, y1 = (round(value / scale) for value in each.box)
        if each.label == BALL:
            cv2.ellipse(solid, (((x0 + x1) / 2, (y0 + y1) / 2), (x1 - x0, y1 - y0), 0), 0, -1)
        else:
            solid[max(2 * y0 - y1, 0) : y1 + 1, max(x0, 0) : x1 + 1] = 0
    side = int(_THINNEST * classes.shape[1]) | 1
    return cv2.morphologyEx(solid, cv2.MORPH_OPEN, np.ones((side, side), np.uint8))


def _soles(solid: Array, breadth: float) -> Array:
    """Each column's lowest pixel (n, 2) of the large blobs, where it nears their lowest."""
    blobs = find_blobs(solid, 1)
    is_large = blobs.areas >= blobs.areas.max(initial=0) / 8
    lowest = np.full(solid.shape[1], -1)
    for row, start, end, _ in blobs.runs[is_large[blobs.runs[:, 3]]].tolist():
        lowest[start:end] = row
    columns = np.flatnonzero(lowest >= max(lowest.max() - _FOOT_DEPTH * breadth, 0))
    return np.column_stack([columns, lowest[columns]])


def _described(soles: Array, score: float, scale: float, camera: GroundCamera | None) -> Detection:
    """Left, right and close are the robot's where the ground is known, and else the image's."""
    hull = cv2.convexHull(soles.astype(np.float32)).reshape(-1, 2).astype(float)
    grounds = camera.locate(hull, np.full(len(hull), 2 * scale)) if camera else [None] * len(hull)
    nearness, leftness = hull[:, 1], -hull[:, 0]
    if all(grounds):
        distances, bearings = np.array([(g.distance, g.bearing) for g in grounds if g]).T
        nearness, leftness = -distances, distances * np.sin(bearings)
    chosen = {
        "closest": nearness.argmax(),
        "leftmost": leftness.argmax(),
        "rightmost": leftness.argmin(),
    }
    points = {name: Point(tuple(hull[n].tolist()), grounds[n]) for name, n in chosen.items()}
    (x0, y0), (x1, y1) = hull.min(axis=0).tolist(), hull.max(axis=0).tolist()
    box = x0, max(min(y0, y1 - _FOOT_DEPTH * (x1 - x0)), -0.5), x1, y1
    return Detection(FEET, box, score, points["closest"].ground, points=points)
