"""Defines the inputs and outputs of interpolation."""

from dataclasses import dataclass
from enum import StrEnum

import cv2

from realitysim_server.arrays import Image
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose


class Method(StrEnum):
    """The way in which a new view is made from stored frames."""

    BLEND = "blend"
    LEAST_SQUARES = "least-squares"
    NEAREST = "nearest"


class Scene(StrEnum):
    """Whether a view includes the robots, people and balls that passed through the venue."""

    RECORDED = "recorded"
    EMPTY = "empty"


DEFAULT_METHOD = Method.BLEND


@dataclass(frozen=True, slots=True)
class PosedImage:
    """An image with the lens and the pose that it was taken with. It has the lens's size."""

    image: Image
    lens: Lens
    pose: Pose

    def at_most(self, side: float) -> "PosedImage":
        """Return the image, scaled down if its long side has more than `side` pixels."""
        if (lens := self.lens.at_most(side)) is self.lens:
            return self
        image = cv2.resize(self.image, (lens.width, lens.height), interpolation=cv2.INTER_AREA)
        return PosedImage(image, lens, self.pose)


@dataclass(frozen=True, slots=True)
class Interpolated:
    """An interpolated image. `coverage` is the share of its pixels that a recorded frame saw."""

    image: Image
    coverage: float
