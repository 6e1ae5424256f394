"""Defines a cutout: one recorded image of a ball or robot, freed from the lens that took it.

A ball's cutout is a square that an upright pinhole camera would see if it looked at the ball's
center. A robot's cutout lies in the vertical plane through its feet that faced the camera.
"""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose, rotation_from_angles
from realitysim_server.vision.percepts import Box

BALL_MARGIN = 1.125
"""Half the side of a ball's cutout, in radii of the ball."""


@dataclass(frozen=True, slots=True)
class Sighting:
    """How an object was seen, in meters and radians.

    `box` surrounds it in its frame. `size` is a ball's radius or a robot's height, and `distance`
    is measured along the ground. Both are None if the frame had no pose.
    `direction` and `elevation` point from the object to the camera, in the field frame. `pixels` is
    the size in the frame's pixels, and `blur` the Gaussian sigma of its edges in those pixels.
    `quality` ranks sightings from 0 to 1. `carpet` is the BGR of the carpet in that light.

    `shadow` scales a ball's contact shadow, and `halo` is the share by which the camera's
    sharpening darkened the carpet along its outline. `extent` is the left, top, right and bottom of
    a robot's cutout, in its heights from the point between its feet.
    """

    label: str
    box: Box
    size: float | None
    distance: float | None
    direction: float
    elevation: float
    pixels: float
    blur: float
    quality: float
    carpet: tuple[float, float, float]
    shadow: float = 1.0
    halo: float = 0.0
    extent: Box = (0.0, 0.0, 0.0, 0.0)

    @property
    def sharpness(self) -> float:
        """The object's size in units of its blur, which tells how much detail it shows."""
        return self.pixels / self.blur


@dataclass(frozen=True, slots=True, eq=False)
class Cutout:
    """A sighting with its `image` (height, width, 4), which is BGR and opacity."""

    sighting: Sighting
    image: Array

    def in_frame_scaled_by(self, scale: float) -> "Cutout":
        """Return the cutout as seen in a frame with `scale` times as many pixels a side."""
        seen = self.sighting
        x0, y0, x1, y1 = ((value + 0.5) * scale - 0.5 for value in seen.box)
        pixels, blur = seen.pixels * scale, seen.blur * scale
        return Cutout(replace(seen, box=(x0, y0, x1, y1), pixels=pixels, blur=blur), self.image)

    def png(self) -> bytes:
        return cv2.imencode(".png", self.image)[1].tobytes()


def decode_cutout(sighting: Sighting, png: bytes) -> Cutout | None:
    """Return the cutout whose image is in a PNG, or None if the PNG is damaged."""
    image = cv2.imdecode(np.frombuffer(png, np.uint8), cv2.IMREAD_UNCHANGED) if png else None
    return None if image is None or image.shape[2:] != (4,) else Cutout(sighting, image)


def looking_along(direction: Array) -> Array:
    """Return `field_from_view` (3, 3) of an upright camera that looks along a field vector (3,)."""
    x, y, z = direction.tolist()
    return rotation_from_angles(math.atan2(y, x), math.atan2(-z, math.hypot(x, y)), 0.0)


def sample_frame(image: Image, lens: Lens, pose: Pose, rays: Array) -> Array:
    """Return what a frame shows along field-frame rays (rows, columns, 3)."""
    pixels = lens.project(rays @ pose.field_from_camera)
    where = np.nan_to_num(pixels, nan=-1.0).clip(-8, 30_000).astype(np.float32)
    return cv2.remap(image, where, None, cv2.INTER_LANCZOS4, None, cv2.BORDER_REPLICATE)


def carpet_distance(colors: Array, carpet: Array) -> Array:
    """Return how far colors (..., 3) are from a carpet's in light or shade, relative to it."""
    colors, carpet = colors.astype(np.float32), carpet.astype(np.float32)
    squared = np.einsum("...c,...c", carpet, carpet) + 1
    light = np.clip(np.einsum("...c,...c", colors, carpet) / squared, 0.5, 1.2)
    offsets = colors - light[..., None] * carpet
    return np.asarray(np.sqrt(np.einsum("...c,...c", offsets, offsets)) / (np.sqrt(squared) + 30))
