"""Defines the user's options for reading and writing pose files."""

import math
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from realitysim_server.errors import InputError

MAX_GAP = 0.25


class PoseFormat(StrEnum):
    """A pose format that can be read."""

    CSV = "csv"
    TUM = "tum"
    EUROC = "euroc"
    KITTI = "kitti"
    COLMAP = "colmap"
    NERFSTUDIO = "nerfstudio"
    ROS = "ros"

    def has_option(self, name: str) -> bool:
        """Return whether this field of `PoseOptions` applies to the format."""
        formats = {
            "quaternion": (PoseFormat.TUM, PoseFormat.EUROC, PoseFormat.COLMAP, PoseFormat.ROS),
            "angles": (PoseFormat.CSV,),
            "frame": (PoseFormat.ROS,),
        }
        return name not in formats or self in formats[name]


RECONSTRUCTIONS = (PoseFormat.COLMAP, PoseFormat.NERFSTUDIO)


class OutputFormat(StrEnum):
    """A pose format that can be written."""

    CSV = "csv"
    TUM = "tum"
    COLMAP = "colmap"
    NERFSTUDIO = "nerfstudio"


class CameraAxes(StrEnum):
    """The directions of a camera's x, y and z axes.

    They point right, down, forward for `optical`; forward, left, up for `body`; and right, up, back
    for `opengl`.
    """

    OPTICAL = "optical"
    BODY = "body"
    OPENGL = "opengl"


class Up(StrEnum):
    """The axis of a file's world that points up."""

    Z = "z"
    Y = "y"
    MINUS_Y = "-y"


class QuaternionOrder(StrEnum):
    """The order of a quaternion's four numbers in a row."""

    XYZW = "xyzw"
    WXYZ = "wxyz"


class LengthUnit(StrEnum):
    """The unit of a file's positions."""

    M = "m"
    CM = "cm"
    MM = "mm"


class AngleUnit(StrEnum):
    """The unit of a pose table's angles."""

    RAD = "rad"
    DEG = "deg"


class Match(StrEnum):
    """The key by which poses are matched to frames."""

    NAME = "name"
    TIME = "time"


@dataclass(frozen=True)
class PoseOptions:
    """The user's options for reading a pose file. An option that is None is detected.

    `time_offset` seconds are added to the file's times. No pose is interpolated between rows that
    are more than `max_gap` seconds apart. `quaternion`, `unit` and `angles` override the format and
    the header. `inverse` means that the file holds the inverses of its format's transforms. `frame`
    is the camera's frame among ROS transforms. `refine` fits given poses to the frames' lines.
    """

    format: PoseFormat | None = None
    time_offset: float = 0.0
    axes: CameraAxes | None = None
    up: Up | None = None
    match: Match | None = None
    max_gap: float = MAX_GAP
    quaternion: QuaternionOrder | None = None
    inverse: bool = False
    unit: LengthUnit | None = None
    angles: AngleUnit | None = None
    frame: str | None = None
    refine: bool = False

    def __post_init__(self) -> None:
        if not math.isfinite(self.time_offset):
            raise InputError(f"--time-offset is {self.time_offset}, which is not a finite number")
        if not 0 <= self.max_gap < math.inf:
            raise InputError(f"--max-gap is {self.max_gap:g}, but must be 0 or more seconds")


NO_OPTIONS = PoseOptions()


@dataclass(frozen=True)
class GivenPoses:
    """A pose file that is used instead of tagging.

    The flags are set when an exported recording is ingested again. They restore each row's status,
    and whether the side of the field was a guess.
    """

    path: Path
    options: PoseOptions = NO_OPTIONS
    keep_status: bool = False
    side_is_guess: bool = False
