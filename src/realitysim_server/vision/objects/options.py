"""How the vision stack is set up. Light to import."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING

from realitysim_server.errors import InputError
from realitysim_server.vision.field.field_colors import FieldColors
from realitysim_server.vision.percepts import BallKind

if TYPE_CHECKING:
    from realitysim_server.vision.objects.fitness import Fitness
    from realitysim_server.vision.objects.network import Network


class Ranking(StrEnum):
    """By Gaussian fitness; or, as the baseline, by size among those that pass every cutoff."""

    FITNESS = "fitness"
    CUTOFFS = "cutoffs"


@dataclass(frozen=True)
class VisionOptions:
    """Without a `network` or `fitness`, the shipped ones serve. Sizes are in meters."""

    ball: BallKind = BallKind.BLACK_WHITE
    network: "Network | None" = None
    fitness: "Mapping[str, Fitness] | None" = None
    ranking: Ranking = Ranking.FITNESS
    ball_radius: float | None = None
    robot_height: float | None = None
    colors: FieldColors | None = None

    def __post_init__(self) -> None:
        for name, minimum, maximum in (("ball_radius", 0.01, 0.5), ("robot_height", 0.1, 2.5)):
            if (value := getattr(self, name)) is not None and not minimum <= value <= maximum:
                raise InputError(
                    f"{name} is {value:g}, but must be between {minimum} and {maximum} m"
                )
