"""What the server's store holds."""

from dataclasses import dataclass
from typing import Optional

from realitysim.scene import Pose


@dataclass(frozen=True)
class Lens:
    """As in OpenCV."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    model: str = "plumb_bob"
    distortion: tuple[float, ...] = ()


@dataclass(frozen=True)
class Field:
    """`border` is the carpet beyond the outer lines."""

    length: float
    width: float
    border: float
    line_width: float


@dataclass(frozen=True)
class FrameCounts:
    total: int
    tracked: int
    predicted: int
    lost: int
    given: int


@dataclass(frozen=True)
class Recording:
    name: str
    synthetic: bool
    side_is_guess: bool
    frames: FrameCounts
    lens: Lens


@dataclass(frozen=True)
class Venue:
    """`lens` is that of interpolated views. It and `example_pose` are None in an empty venue."""

    name: str
    synthetic: bool
    field: Field
    frames: FrameCounts
    lens: Optional[Lens]
    example_pose: Optional[Pose]
