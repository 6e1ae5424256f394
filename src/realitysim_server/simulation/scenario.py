"""Describes a scenario: what the robots, the ball and the referee do, and when.

Places are x, y in meters in the field frame. The annotations give each value's unit and the limits
that a scenario file must keep. Values that a program passes to the constructors are not checked.
"""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Annotated, TypeVar

import pydantic

from realitysim_server.errors import InputError
from realitysim_server.geometry.field import MAX_SIZE, Field
from realitysim_server.parsing.yaml_model import Quantity, Vector
from realitysim_server.rendering.objects.placed import Ball
from realitysim_server.vision.percepts import BallKind

MAX_ROBOTS = 5
TIPPING_TIME = 0.4
"""The seconds for which a robot's camera already tips before the robot reports its fall."""
OFF_CARPET = 1.0
"""The maximum distance in meters that a robot or a ball can be beyond the carpet."""

Place = tuple[float, float]

_MAX_TIME = 3600
_RADIUS = Ball(0, 0).radius  # A recorded ball replaces this default with its measured radius.
_Time = Annotated[float, Quantity("s", 0, _MAX_TIME)]
_Duration = Annotated[float, Quantity("s", 0.1, _MAX_TIME)]
_Yaw = Annotated[float, Quantity("rad")]
_Coordinate = Annotated[float, Quantity("m")]
_Side = Annotated[float, Quantity("m", 0.5, MAX_SIZE)]
_Scale = Annotated[float, Quantity("", 0.1, 10)]
_Velocity = Annotated[float, Quantity("m/s", -15, 15)]
_Place = Annotated[tuple[_Coordinate, _Coordinate], Vector(("x", "y"), "inline")]
_Waypoint = Annotated[tuple[_Coordinate, _Coordinate], Vector(("x", "y"), "list or mapping")]
_Size = Annotated[tuple[_Side, _Side], Vector(("length", "width"), "mapping", key="field")]
_Scales = Annotated[tuple[_Scale, _Scale, _Scale], Vector(("forward", "left", "turn"))]


class Head(StrEnum):
    """Where a robot's head looks: from side to side, straight ahead, or at the true ball."""

    SCAN = "scan"
    AHEAD = "ahead"
    BALL = "ball"


class Appearance(StrEnum):
    """Whether a ball or robot is rendered, or made from the venue's own images."""

    RENDERED = "rendered"
    RECORDED = "recorded"


class StartHint(StrEnum):
    """What a localizer is told about its first pose."""

    ROUGH = "rough"
    EXACT = "exact"
    UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True)
class Kidnapping:
    """A robot is carried to another pose. A `place` or `yaw` of None is drawn at random."""

    t: Annotated[float, Quantity("s", 0.001, _MAX_TIME)]
    place: _Place | None = None
    yaw: _Yaw | None = None


@dataclass(frozen=True, slots=True)
class Fall:
    """A fall that the robot reports at `t`. The robot gets up after `duration`."""

    t: Annotated[float, Quantity("s", TIPPING_TIME + 0.1, _MAX_TIME)]
    duration: _Duration = 2.0


@dataclass(frozen=True, slots=True)
class RobotPlan:
    """What one robot does.

    It starts at the first waypoint. Without a `yaw` it faces the second one, or else the ball.
    """

    name: str
    waypoints: Annotated[tuple[_Waypoint, ...], pydantic.Field(min_length=1)]
    yaw: _Yaw | None = None
    speed: Annotated[float, Quantity("m/s", 0.01, 5)] = 0.35
    turn_rate: Annotated[float, Quantity("rad/s", 0.05, 10)] = 0.8
    head: Head = Head.SCAN
    start: StartHint = StartHint.ROUGH
    kidnappings: tuple[Kidnapping, ...] = ()
    falls: tuple[Fall, ...] = ()
    search: bool = False
    look_at_ball: bool = False
    look: Appearance = Appearance.RENDERED


@dataclass(frozen=True, slots=True)
class Odometry:
    """The errors of the odometry.

    Each step is multiplied by `scale`, and gets noise whose sigma is the share `noise` of the step.
    `slips` is the mean number of slips in a second of walking.
    """

    noise: Annotated[float, Quantity("", 0, 1)] = 0.1
    scale: _Scales = (1.0, 1.0, 1.0)
    slips: Annotated[float, Quantity("a second", 0, 10)] = 0.1


@dataclass(frozen=True, slots=True)
class Tilt:
    """The errors of the reported pitch and roll. `noise` is their sigma, and `bias` their mean."""

    noise: Annotated[float, Quantity("rad", 0, 0.3)] = 0.01
    bias: Annotated[float, Quantity("rad", -0.5, 0.5)] = 0.0


@dataclass(frozen=True, slots=True)
class CameraPlan:
    """The effects of the venue's camera that the robots' frames get.

    `noise` includes the exposure's swings. Without an `exposure_time`, the measured one is used.
    """

    motion_blur: bool = False
    exposure_time: Annotated[float, Quantity("s", 0, 1)] | None = None
    noise: bool = False
    own_body: bool = False


@dataclass(frozen=True, slots=True)
class Kick:
    """A kick that sets the ball's velocity in the field frame."""

    t: _Time
    vx: _Velocity
    vy: _Velocity


@dataclass(frozen=True, slots=True)
class Move:
    """The referee moves the ball to `place`, or to a random place `away` from every robot."""

    t: _Time
    place: _Place | None = None
    away: Annotated[float, Quantity("m", 0, MAX_SIZE)] = 3.0


@dataclass(frozen=True, slots=True)
class OutCall:
    """The referee calls the ball out. `place` is where it left the field, if the call says so."""

    t: _Time
    place: _Place | None = None


@dataclass(frozen=True, slots=True)
class BallPlan:
    """The ball, where it starts, and what happens to it."""

    place: _Place
    radius: Annotated[float, Quantity("m", 0.01, 0.5)] = _RADIUS
    style: BallKind = BallKind.BLACK_WHITE
    friction: Annotated[float, Quantity("m/s²", 0.01, 10)] = 0.3
    kicks: tuple[Kick, ...] = ()
    moves: tuple[Move, ...] = ()
    out: tuple[OutCall, ...] = ()
    look: Appearance = Appearance.RENDERED


@dataclass(frozen=True, slots=True)
class Scenario:
    """The plan of one simulated run.

    `field_size` is the length and width that its places are written for. None means any field.
    """

    name: str
    duration: _Duration
    robots: Annotated[tuple[RobotPlan, ...], pydantic.Field(min_length=1, max_length=MAX_ROBOTS)]
    frame_rate: Annotated[float, Quantity("frames a second", 1, 120)] = 10.0
    field_size: _Size | None = None
    odometry: Odometry | None = Odometry()
    tilt: Tilt | None = None
    ball: BallPlan | None = None
    team: bool = True
    stop_when_found: bool = False
    camera: CameraPlan = CameraPlan()

    @property
    def frames(self) -> int:
        """The number of frames that each robot takes."""
        return max(self.frame_at(self.duration), 1)

    def frame_at(self, t: float) -> int:
        """Return the first frame, counted from 0, that is not before `t` seconds."""
        return math.ceil(t * self.frame_rate - 1e-6)

    def fitted_to(self, field: Field) -> "Scenario":
        """Return the scenario with its places scaled to `field`, and kicks that reach them."""
        length, width = self.field_size or (field.length, field.width)
        scaling = _Scaling(field, field.length / length, field.width / width)
        robots = tuple(
            replace(
                robot,
                waypoints=tuple(map(scaling.place, robot.waypoints)),
                kidnappings=scaling.events(robot.kidnappings),
            )
            for robot in self.robots
        )
        ball = self.ball and replace(
            self.ball,
            place=scaling.place(self.ball.place),
            kicks=tuple(map(scaling.kick, self.ball.kicks)),
            moves=tuple(
                replace(move, away=move.away * min(scaling.x, scaling.y))
                for move in scaling.events(self.ball.moves)
            ),
            out=scaling.events(self.ball.out),
        )
        return replace(self, robots=robots, ball=ball, field_size=(field.length, field.width))


_Placed = TypeVar("_Placed", Kidnapping, Move, OutCall)


@dataclass(frozen=True, slots=True)
class _Scaling:
    """Scales places to `field` by the factors `x` and `y`."""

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
        # The distance that a ball rolls grows with the square of its speed.
        share = math.sqrt(math.hypot(kick.vx, kick.vy) / (math.hypot(vx, vy) or 1))
        return Kick(kick.t, vx * share, vy * share)
