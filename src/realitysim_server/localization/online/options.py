"""How a localizer is set up. Light to import."""

from dataclasses import dataclass, field
from enum import StrEnum

from realitysim_server.errors import InputError
from realitysim_server.vision.objects.options import VisionOptions

MAX_PARTICLES = 5000


class Filters(StrEnum):
    """`landmarks` is Muzio et al.'s particle filter, and `lines` adds line observations to it.

    Both need the camera's tilt. `full` adds the Kalman filter and a search, which measure it.
    """

    FULL = "full"
    LINES = "lines"
    LANDMARKS = "landmarks"


@dataclass(frozen=True)
class LocalizerOptions:
    """`odometry_scale` multiplies the steps forward, left and around.

    `friction` slows a rolling ball, in m/s². `frame_time` serves for frames without a time.
    A cell of the field counts as searched within `search_range` of the camera.
    """

    filters: Filters = Filters.FULL
    particles: int = 200
    odometry_scale: tuple[float, float, float] = (1.0, 1.0, 1.0)
    friction: float = 0.3
    frame_time: float = 0.1
    search_range: float = 2.0
    seed: int = 0
    vision: VisionOptions = field(default_factory=VisionOptions)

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
