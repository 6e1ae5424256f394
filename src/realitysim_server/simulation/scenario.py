"""A scenario: what robots, a ball and a referee do. Places are on the field; times in seconds."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import TypeVar

from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.vision.percepts import BallKind

MAX_ROBOTS = 5
TIPPING_TIME = 0.4
"""For so long before a robot reports its fall, its camera already tips."""
OFF_CARPET = 1.0
"""How far beyond the carpet a robot or a ball can be."""

Place = tuple[float, float]


class Head(StrEnum):
    SCAN = "scan"
    AHEAD = "ahead"
    BALL = "ball"


class StartHint(StrEnum):
    """What a localizer is told of its first pose."""

    ROUGH = "rough"
    EXACT = "exact"
    UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True)
class Kidnapping:
    """What is None is drawn at random."""

    t: float
    place: Place | None = None
    yaw: float | None = None


@dataclass(frozen=True, slots=True)
class Fall:
    t: float
    duration: float = 2.0


@dataclass(frozen=True, slots=True)
class RobotPlan:
    """It starts at the first waypoint. Without a `yaw` it faces the second, or else the ball."""

    name: str
    waypoints: tuple[Place, ...]
    yaw: float | None = None
    speed: float = 0.35
    turn_rate: float = 0.8
    head: Head = Head.SCAN
    start: StartHint = StartHint.ROUGH
    kidnappings: tuple[Kidnapping, ...] = ()
    falls: tuple[Fall, ...] = ()
    search: bool = False
    look_at_ball: bool = False


@dataclass(frozen=True, slots=True)
class Odometry:
    """It reads `scale` times each step forward, left and around, off by a share `noise` of it.

    `slips` is their mean number in a second.
    """

    noise: float = 0.1
    scale: tuple[float, float, float] = (1.0, 1.0, 1.0)
    slips: float = 0.1


@dataclass(frozen=True, slots=True)
class Tilt:
    """The errors of the reported pitch and roll."""

    noise: float = 0.01
    bias: float = 0.0


@dataclass(frozen=True, slots=True)
class Kick:
    t: float
    vx: float
    vy: float


@dataclass(frozen=True, slots=True)
class Move:
    """Without a `place`, the referee takes a random one, that far `away` from every robot."""

    t: float
    place: Place | None = None
    away: float = 3.0


@dataclass(frozen=True, slots=True)
class OutCall:
    """`place` is where the ball left, if the referee says."""

    t: float
    place: Place | None = None


@dataclass(frozen=True, slots=True)
class BallPlan:
    place: Place
    radius: float = 0.05
    style: BallKind = BallKind.BLACK_WHITE
    friction: float = 0.3
    kicks: tuple[Kick, ...] = ()
    moves: tuple[Move, ...] = ()
    out: tuple[OutCall, ...] = ()


@dataclass(frozen=True, slots=True)
class Scenario:
    """`field_size` is the length and width that its places are written for; None is any."""

    name: str
    duration: float
    robots: tuple[RobotPlan, ...]
    frame_rate: float = 10.0
    field_size: Place | None = None
    odometry: Odometry | None = Odometry()
    tilt: Tilt | None = None
    ball: BallPlan | None = None
    team: bool = True
    stop_when_found: bool = False

    @property
    def frames(self) -> int:
        """Of each robot."""
        return max(self.frame_at(self.duration), 1)

    def frame_at(self, t: float) -> int:
        """The first frame, from 0, that is not before `t`."""
        return math.ceil(t * self.frame_rate - 1e-6)

    def fitted_to(self, field: Field) -> "Scenario":
        """With its places stretched to this field, and kicks that reach the same spots."""
        length, width = self.field_size or (field.length, field.width)
        stretch = _Stretch(field, field.length / length, field.width / width)
        robots = tuple(
            replace(
                robot,
                waypoints=tuple(map(stretch.place, robot.waypoints)),
                kidnappings=stretch.events(robot.kidnappings),
            )
            for robot in self.robots
        )
        ball = self.ball and replace(
            self.ball,
            place=stretch.place(self.ball.place),
            kicks=tuple(map(stretch.kick, self.ball.kicks)),
            moves=tuple(
                replace(move, away=move.away * min(stretch.x, stretch.y))
                for move in stretch.events(self.ball.moves)
            ),
            out=stretch.events(self.ball.out),
        )
        return replace(self, robots=robots, ball=ball, field_size=(field.length, field.width))


_Placed = TypeVar("_Placed", Kidnapping, Move, OutCall)


@dataclass(frozen=True, slots=True)
class _Stretch:
    field: Field
    x: float
    y: float

    def place(self, place: Place) -> Place:
        x, y = place[0] * self.x, place[1] * self.y
        if ([abs(x), abs(y)] > self.field.half_carpet + OFF_CARPET).any():
            raise InputError(
                f"the place {place[0]:g}, {place[1]:g} lies off the venue's "
                f"{self.field.length:g}×{self.field.width:g} m field; use meters, and state the "
                "size that the places are for, such as `field: {length: 9, width: 6}`"
            )
        return x, y

    def events(self, events: tuple[_Placed, ...]) -> tuple[_Placed, ...]:
        return tuple(replace(each, place=each.place and self.place(each.place)) for each in events)

    def kick(self, kick: Kick) -> Kick:
        vx, vy = kick.vx * self.x, kick.vy * self.y
        # A ball's way grows with the square of its speed.
        share = math.sqrt(math.hypot(kick.vx, kick.vy) / (math.hypot(vx, vy) or 1))
        return Kick(kick.t, vx * share, vy * share)
