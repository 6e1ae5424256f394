"""Defines what a localization stack is told and what it answers. It never gets the truth."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from realitysim_server.arrays import Array
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.options import Setup
from realitysim_server.simulation.scenario import Place
from realitysim_server.vision.percepts import BallKind

if TYPE_CHECKING:
    from realitysim_server.localization.online.state import RobotState


@dataclass(frozen=True, slots=True)
class BallProperties:
    """What a stack is told about the ball: `radius` in meters, and `friction` in m/s²."""

    radius: float
    style: BallKind
    friction: float


@dataclass(frozen=True, slots=True)
class RunSetup:
    """All that a stack is told before a run.

    `setups` are by robot. `frame_time` is the nominal time between frames in seconds.
    """

    run: str
    seed: int
    setups: Mapping[str, Setup]
    frame_time: float
    is_team: bool = True
    ball: BallProperties | None = None
    robot_height: float | None = None

    def team_of(self, robot: str) -> str:
        """Return the name of the robot's team. Without `is_team`, each robot is its own team."""
        return "team" if self.is_team else robot


@dataclass(frozen=True, slots=True)
class CameraFrame:
    """One robot's input at `t` seconds. `data` holds the bytes of an image file."""

    file: str
    robot: str
    t: float
    data: bytes
    sensors: Sensors
    is_upright: bool = True


@dataclass(frozen=True, slots=True)
class Answer:
    """A stack's estimates after one frame.

    In the field frame are the camera's `pose` (3,), the balls (4,) with their velocity, and
    `search_target` (2,). `sighting` (2,) is a ball seen in this frame, forward and left of the
    camera. `state` is the whole answer in the stack's own form.
    """

    pose: Array | None = None
    ball: Array | None = None
    sighting: Array | None = None
    team_ball: Array | None = None
    is_ball_lost: bool = True
    search_target: Array | None = None
    look_at_ball: bool = False
    state: "RobotState | dict[str, Any] | None" = None


class Stack(Protocol):
    """The localizers of one run."""

    def update(self, frame: CameraFrame) -> Answer:
        """Process a frame and return the estimates, or raise a ProgramFailure."""

    def ball_out(self, left_at: Place | None) -> None:
        """Tell every robot that the referee called the ball out."""


StackFactory = Callable[[RunSetup], Stack]
