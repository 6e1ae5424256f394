"""What interpolation takes and gives."""

from dataclasses import dataclass
from enum import StrEnum

import cv2

from realitysim_server.arrays import Image
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose


class Method(StrEnum):
    BLEND = "blend"
    LEAST_SQUARES = "least-squares"
    NEAREST = "nearest"


class Scene(StrEnum):
    """With or without the robots, people and balls that passed through the venue."""

    RECORDED = "recorded"
    EMPTY = "empty"


DEFAULT_METHOD = Method.BLEND


@dataclass(frozen=True, slots=True)
class PosedImage:
    """An image of the lens's size, and where it was taken."""

    image: Image
    lens: Lens
    pose: Pose

    def at_most(self, side: float) -> "PosedImage":
        """Scaled down, if need be, so that its long side has no more pixels."""
        if (lens := self.lens.at_most(side)) is self.lens:
            return self
        image = cv2.resize(self.image, (lens.width, lens.height), interpolation=cv2.INTER_AREA)
        return PosedImage(image, lens, self.pose)


@dataclass(frozen=True, slots=True)
class Interpolated:
    """`coverage` is the share of the pixels that a recorded frame saw."""

    image: Image
    coverage: float
