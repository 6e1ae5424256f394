"""What a caller tells the tagger."""

from dataclasses import dataclass
from enum import StrEnum

from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount

MAX_PARTICLES = 100_000


class ObservationModel(StrEnum):
    GAUSS = "gauss"
    DISTANCE = "distance"


@dataclass(frozen=True, slots=True)
class TaggerOptions:
    """Without `refine`, poses are the particle filter's own: neither fitted nor smoothed."""

    model: ObservationModel = ObservationModel.GAUSS
    particles: int = 800
    refine: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        if not 1 <= self.particles <= MAX_PARTICLES:
            raise InputError(f"particles is {self.particles}, but must be 1 to {MAX_PARTICLES}")
        if self.seed < 0:
            raise InputError(f"seed is {self.seed}, but must not be negative")


@dataclass(frozen=True, slots=True)
class Setup:
    """All that is known about a recording beforehand. `start` is a rough x, y, yaw."""

    field: Field
    lens: Lens
    mount: Mount
    start: tuple[float, float, float] | None = None
    stills: bool = False
