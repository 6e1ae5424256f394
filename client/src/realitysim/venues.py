"""The descriptions of the venues and recordings in the server's store."""

from dataclasses import dataclass
from typing import Optional

from realitysim.scene import Pose


@dataclass(frozen=True)
class Lens:
    """A camera's intrinsics in pixels, and its distortion, in OpenCV's conventions."""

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
    """A field's dimensions in meters. `border` is the carpet's width beyond the outer lines."""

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
    """A venue. `lens` is the lens of interpolated views.

    `lens` and `example_pose` are None in an empty venue.
    """

    name: str
    synthetic: bool
    field: Field
    frames: FrameCounts
    lens: Optional[Lens]
    example_pose: Optional[Pose]


@dataclass(frozen=True)
class Noise:
    """The noise's `sigma` at a gray `level`."""

    level: int
    sigma: float


@dataclass(frozen=True)
class ExposureSwings:
    """The standard deviations of the logarithms of a camera's gains."""

    brightness: float
    white_balance: float


@dataclass(frozen=True)
class CameraProfile:
    """What was measured of a venue's camera. A value that its frames do not show is None.

    `exposure_time` is in seconds, and `blur` is in pixels at 1 rad/s. `own_body` is the share of
    the image that the robot's body hides.
    """

    recording: str
    frame_rate: Optional[float]
    is_rate_assumed: bool
    exposure_time: Optional[float]
    blur: Optional[float]
    noise: list[Noise]
    sharpening: Optional[float]
    swings: Optional[ExposureSwings]
    local_swings: Optional[ExposureSwings]
    own_body: Optional[float]
