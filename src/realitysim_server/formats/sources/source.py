"""Defines what every kind of recording provides: frames in order, and their metadata."""

from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from realitysim_server.arrays import Image
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.tags import Sensors
from realitysim_server.imaging.file_layouts import NO_TURN, Turn


class FrameSource(Protocol):
    """A sequence of frames. Both methods raise InputError for a frame that cannot be read.

    A source can be pickled, keeps no frame in memory for long, and is fastest when read in order.
    """

    names: list[str]

    def read(self, index: int) -> bytes:
        """Return an image file: the recorded one if there is one, or else the encoded pixels."""

    def image(self, index: int) -> Image:
        """Return the frame's pixels, without encoding them first."""


@runtime_checkable
class LabelledSource(FrameSource, Protocol):
    """A source whose pixels may be in another layout than its files say.

    `encoding` overrides what they say, unless it is None.
    """

    encoding: str | None

    def possible_encodings(self, index: int) -> list[str]:
        """Return the encoding that a frame is said to have, and then those it may really have."""


@dataclass(frozen=True, slots=True)
class OpenedSource:
    """The frames of a recording, with the metadata that its files give.

    `kind` is a description such as "ROS 2 bag (MCAP)". `sensors` has one entry for each frame.
    `facts` holds topics, encodings and the like, for the `inspect` command. `turn` is how the
    frames are turned upright, after an EXIF tag or a video's rotation.
    """

    kind: str
    frames: FrameSource
    sensors: list[Sensors]
    lens: Lens | None = None
    notices: list[str] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    turn: Turn = NO_TURN
