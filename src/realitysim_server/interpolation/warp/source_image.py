"""Prepares a frame for blending, and defines the values of a dynamic-object mask."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.imaging.resizing import shrink

OWN_BODY = 255
"""The mask's value for the robot's own body. 0 is the venue, and other values are distances."""

_MIN_DISTANCE = 0.05  # meters
_CODES_PER_OCTAVE = 24


def distance_of(code: int) -> float:
    """Return the meters along the ground to an object's feet, from its value in the mask."""
    return float(_MIN_DISTANCE * 2 ** (code / _CODES_PER_OCTAVE))


def code_of(distance: float) -> int:
    """Return the mask's value for an object whose feet are `distance` meters away."""
    code = round(math.log2(max(distance / _MIN_DISTANCE, 1)) * _CODES_PER_OCTAVE)
    return min(max(code, 1), OWN_BODY - 1)


@dataclass(frozen=True, slots=True)
class DynamicObject:
    """One connected region of a dynamic-object mask.

    `distance` is in meters to its feet, and is None for the robot's own body. `reach` (rows,
    columns) float32 is 1 on and around the object, and 2 well inside it.
    """

    distance: float | None
    reach: Array


@dataclass(frozen=True, slots=True)
class SourceImage:
    """A frame that is ready to be blended.

    `bgra` is the image, with an alpha that marks the dynamic objects. `coarse` (rows, columns, 4)
    float32 holds the blurred color, and then the distance from the nearest dynamic object as a
    share of the image's long side.
    """

    bgra: Array
    coarse: Array
    dynamic_objects: tuple[DynamicObject, ...]

    @property
    def nbytes(self) -> int:
        return (
            self.bgra.nbytes
            + self.coarse.nbytes
            + sum(each.reach.nbytes for each in self.dynamic_objects)
        )

    def sample(self, values: Array, pixels: Array) -> Array:
        """Sample `values`, a small image of the whole frame, at its `pixels` (rows, columns, 2)."""
        (height, width), (rows, columns) = self.bgra.shape[:2], values.shape[:2]
        x, y = columns / width, rows / height
        where = cv2.transform(pixels, np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2]]))
        return cv2.remap(values, where, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)


def make_source_image(image: Image, dynamic_mask: Array) -> SourceImage:
    """Prepare an image for blending. `dynamic_mask` comes from `find_dynamic_mask`."""
    (height, width), (rows, columns) = image.shape[:2], dynamic_mask.shape
    size = max(columns // 2, 1), max(rows // 2, 1)
    colors = cv2.GaussianBlur(shrink(image, size), (3, 3), 0)
    coarse = cv2.cvtColor(colors, cv2.COLOR_BGR2BGRA).astype(np.float32)
    bgra, objects = cv2.cvtColor(image, cv2.COLOR_BGR2BGRA), []
    if dynamic_mask.any():
        covered = (dynamic_mask > 0) * np.uint8(255)
        distances = cv2.distanceTransform(~covered, cv2.DIST_L2, 3)
        coarse[..., 3] = shrink(distances, size) / max(rows, columns)
        cv2.insertChannel(cv2.resize(covered, (width, height)), bgra, 3)
        for code in (
            np.flatnonzero(cv2.calcHist([dynamic_mask], [0], None, [256], [0, 256]).ravel()[1:]) + 1
        ):
            count, labels = cv2.connectedComponents((dynamic_mask == code).view(np.uint8))
            for label in range(1, count):
                region = shrink((labels == label) * np.uint8(255), size) > 0
                reach = cv2.dilate(region.view(np.uint8), np.ones((5, 5), np.uint8))
                reach = cv2.add(reach, cv2.erode(region.view(np.uint8), np.ones((3, 3), np.uint8)))
                distance = None if code == OWN_BODY else distance_of(int(code))
                objects.append(DynamicObject(distance, reach.astype(np.float32)))
    # The farthest is drawn first.
    objects.sort(key=lambda dynamic: -(dynamic.distance or 0))
    return SourceImage(bgra, coarse, tuple(objects))
