"""Holds an object that is already warped into a view, and lays such objects over an image."""

from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image


@dataclass(frozen=True, slots=True)
class Sprite:
    """An object's pixels in a `window` (rows, columns) of a view.

    `colors` (rows, columns, 3) are multiplied by the `opacity` already, which runs from 0 to 255.
    `mask` marks the pixels whose centers see the object, and `depths` are in meters along the rays.
    """

    window: tuple[slice, slice]
    colors: Image
    opacity: Array
    mask: Array
    depths: Array

    def lay_over(self, image: Image, is_hidden: Array) -> None:
        """Draw the sprite into the view's image, except where `is_hidden` (rows, columns)."""
        below = image[self.window]
        clear = cv2.cvtColor(255 - self.opacity, cv2.COLOR_GRAY2BGR)
        mixed = cv2.add(cv2.multiply(below, clear, scale=1 / 255), self.colors)
        below[:] = cv2.copyTo(below, is_hidden.view(np.uint8), mixed)
