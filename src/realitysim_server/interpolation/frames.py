"""What interpolation takes and gives."""

from dataclasses import dataclass
from enum import StrEnum

from realitysim_server.arrays import Image
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose


class Method(StrEnum):
    LEAST_SQUARES = "least-squares"
    NEAREST = "nearest"


DEFAULT_METHOD = Method.LEAST_SQUARES


@dataclass(frozen=True, slots=True)
class PosedImage:
    """An image of the lens's size, and where it was taken."""

    image: Image
    lens: Lens
    pose: Pose


@dataclass(frozen=True, slots=True)
class Interpolated:
    """`coverage` is the share of the pixels that a recorded frame saw."""

    image: Image
    coverage: float
