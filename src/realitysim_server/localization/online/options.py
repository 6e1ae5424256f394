"""The options of a localizer. This module is light to import."""

from dataclasses import dataclass, field
from enum import StrEnum

from realitysim_server.errors import InputError
from realitysim_server.localization.online.parameters import DEFAULT_ONLINE, OnlineParameters
from realitysim_server.vision.objects.options import VisionOptions

MAX_PARTICLES = 5000


class Filters(StrEnum):
    """The filters that estimate the pose.

    `landmarks` is Muzio et al.'s particle filter, and `lines` adds line observations to it. Both
    need the camera's tilt. `full` adds the Kalman filter and a global search, which measure it.
    """

    FULL = "full"
    LINES = "lines"
    LANDMARKS = "landmarks"


@dataclass(frozen=True)
class LocalizerOptions:
    """The options of one robot's localizer.

    `odometry_scale` multiplies the forward, left and turning steps. `friction` is a rolling ball's
    deceleration in m/s². `frame_time` is the seconds between frames that have no time. A cell of
    the field counts as searched within `search_range` meters of the camera. `parameters` holds the
    algorithms' tuning values.
    """

    filters: Filters = Filters.FULL
    particles: int = 200
    odometry_scale: tuple[float, float, float] = (1.0, 1.0, 1.0)
    friction: float = 0.3
    frame_time: float = 0.1
    search_range: float = 2.0
    seed: int = 0
    vision: VisionOptions = field(default_factory=VisionOptions)
    parameters: OnlineParameters = DEFAULT_ONLINE

    def __post_init__(self) -> None:
        limits = [
            ("particles", self.particles, 10, MAX_PARTICLES),
            ("friction", self.friction, 0.01, 10),
            ("frame_time", self.frame_time, 0.001, 60),
            ("search_range", self.search_range, 0.5, 20),
            ("seed", self.seed, 0, 2**63),
            *(("an odometry scale", scale, 0.1, 10) for scale in self.odometry_scale),
        ]
        for name, value, minimum, maximum in limits:
            if not minimum <= value <= maximum:
                raise InputError(f"{name} is {value}, but must be between {minimum} and {maximum}")
