"""What every kind of recording comes down to: frames in order, and what its files say of them."""

from dataclasses import dataclass, field
from typing import Protocol

from realitysim_server.arrays import Image
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.tags import Sensors


class FrameSource(Protocol):
    """Frames by index. Both methods raise InputError for one that cannot be had.

    A source can be pickled, holds no frame in memory for long, and is quickest in order.
    """

    names: list[str]

    def read(self, index: int) -> bytes:
        """An image file: the recorded one where there is one, and else the pixels encoded."""

    def image(self, index: int) -> Image:
        """The pixels, without encoding them first."""


@dataclass(frozen=True, slots=True)
class OpenedSource:
    """`kind` is such as "ROS 2 bag (MCAP)". `sensors` has one entry for each name.

    `facts` are for `inspect`: topics, encodings and the like.
    """

    kind: str
    frames: FrameSource
    sensors: list[Sensors]
    lens: Lens | None = None
    notices: list[str] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
