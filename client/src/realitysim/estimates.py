"""What localizers and teams believe, on the field."""

from dataclasses import dataclass
from typing import Optional

from realitysim.percepts import Percepts
from realitysim.scene import Pose


@dataclass(frozen=True)
class Place:
    x: float
    y: float


@dataclass(frozen=True)
class RollingBall(Place):
    vx: float
    vy: float
    stop: Place


@dataclass(frozen=True)
class OwnBall(RollingBall):
    """It was `unseen` for so many seconds, and should have shown in `missing` of them."""

    covariance: list[list[float]]
    distance: float
    bearing: float
    seen: bool
    unseen: float
    missing: float


@dataclass(frozen=True)
class TeamBall(RollingBall):
    weights: dict[str, float]
    lost: bool


@dataclass(frozen=True)
class Estimate:
    """All is None before the first frame. `covariance` is of x, y and yaw."""

    t: Optional[float] = None
    pose: Optional[Pose] = None
    covariance: Optional[list[list[float]]] = None
    validity: Optional[float] = None
    filter: Optional[str] = None
    side_is_guess: Optional[bool] = None
    ball: Optional[OwnBall] = None
    team_ball: Optional[TeamBall] = None
    striker: Optional[bool] = None
    look_at_ball: Optional[bool] = None
    search_target: Optional[Place] = None
    percepts: Optional[Percepts] = None


@dataclass(frozen=True)
class Member:
    pose: Pose
    validity: float
    upright: bool
    striker: bool
    look_at_ball: bool
    search_target: Optional[Place]


@dataclass(frozen=True)
class TeamEstimate:
    """`members` are by their localizer's id. `ages` are the seconds since each cell was seen."""

    t: float
    ball: Optional[TeamBall]
    members: dict[str, Member]
    ages: list[list[float]]
