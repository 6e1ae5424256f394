"""What a user may say about a pose file."""

import math
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from realitysim_server.errors import InputError

MAX_GAP = 0.25


class PoseFormat(StrEnum):
    CSV = "csv"
    TUM = "tum"
    EUROC = "euroc"
    KITTI = "kitti"
    COLMAP = "colmap"
    NERFSTUDIO = "nerfstudio"


RECONSTRUCTIONS = (PoseFormat.COLMAP, PoseFormat.NERFSTUDIO)


class OutputFormat(StrEnum):
    CSV = "csv"
    TUM = "tum"
    COLMAP = "colmap"
    NERFSTUDIO = "nerfstudio"


class CameraAxes(StrEnum):
    """Where x, y and z point: right, down, forward; forward, left, up; or right, up, back."""

    OPTICAL = "optical"
    BODY = "body"
    OPENGL = "opengl"


class Up(StrEnum):
    """The axis of a file's world that points up."""

    Z = "z"
    Y = "y"
    MINUS_Y = "-y"


class Match(StrEnum):
    NAME = "name"
    TIME = "time"


@dataclass(frozen=True)
class PoseOptions:
    """What is None is told from the file.

    `time_offset` is added to the file's times. Rows more than `max_gap` seconds apart are not
    interpolated.
    """

    format: PoseFormat | None = None
    time_offset: float = 0.0
    axes: CameraAxes | None = None
    up: Up | None = None
    match: Match | None = None
    max_gap: float = MAX_GAP

    def __post_init__(self) -> None:
        if not math.isfinite(self.time_offset):
            raise InputError(f"--time-offset is {self.time_offset}, which is not a finite number")
        if not 0 <= self.max_gap < math.inf:
            raise InputError(f"--max-gap is {self.max_gap:g}, but must be 0 or more seconds")


NO_OPTIONS = PoseOptions()


@dataclass(frozen=True)
class GivenPoses:
    """A file to take instead of tagging. An export sets the flags, to bring back what it held."""

    path: Path
    options: PoseOptions = NO_OPTIONS
    keep_status: bool = False
    side_is_guess: bool = False
