"""The estimates of localizers and teams, in the field frame."""

from dataclasses import dataclass
from typing import Optional

from realitysim.percepts import Percepts
from realitysim.scene import Pose


@dataclass(frozen=True)
class Place:
    """A position on the field, in meters."""

    x: float
    y: float


@dataclass(frozen=True)
class RollingBall(Place):
    """A ball with its velocity in m/s. `stop` is where friction will stop it."""

    vx: float
    vy: float
    stop: Place


@dataclass(frozen=True)
class OwnBall(RollingBall):
    """One robot's estimate of the ball.

    `unseen` is the time in seconds since the ball was last seen. `missing` is the part of that time
    in which it should have been visible.
    """

    covariance: list[list[float]]
    distance: float
    bearing: float
    seen: bool
    unseen: float
    missing: float


@dataclass(frozen=True)
class TeamBall(RollingBall):
    """The team's merged estimate of the ball. The keys of `weights` are localizer ids."""

    weights: dict[str, float]
    lost: bool


@dataclass(frozen=True)
class Estimate:
    """A localizer's estimate. All fields are None before the first frame.

    `covariance` (3, 3) is that of x, y and yaw.
    """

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
    """The state of one robot in a team."""

    pose: Pose
    validity: float
    upright: bool
    striker: bool
    look_at_ball: bool
    search_target: Optional[Place]


@dataclass(frozen=True)
class TeamEstimate:
    """A team's estimate. The keys of `members` are localizer ids.

    `ages` holds the seconds since each cell of the coverage grid was last seen.
    """

    t: float
    ball: Optional[TeamBall]
    members: dict[str, Member]
    ages: list[list[float]]
