"""What a localization stack is told and what it answers. None of it is the truth."""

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
class BallFacts:
    radius: float
    style: BallKind
    friction: float


@dataclass(frozen=True, slots=True)
class Briefing:
    """All that is known before a run. `setups` go by robot, and `frame_time` is the usual one."""

    run: str
    seed: int
    setups: Mapping[str, Setup]
    frame_time: float
    is_team: bool = True
    ball: BallFacts | None = None
    robot_height: float | None = None

    def team_of(self, robot: str) -> str:
        return "team" if self.is_team else robot


@dataclass(frozen=True, slots=True)
class CameraFrame:
    """`data` is an image file."""

    file: str
    robot: str
    t: float
    data: bytes
    sensors: Sensors
    is_upright: bool = True


@dataclass(frozen=True, slots=True)
class Answer:
    """On the field: the camera's `pose` (3,), balls (4,) with velocity, and a `search_target` (2,).

    `sighting` (2,) is a ball that this frame showed, around the camera. `state` is the stack's
    own answer, whole.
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
        """Raises ProgramFailure."""

    def ball_out(self, left_at: Place | None) -> None:
        """The referee's call, which every robot hears."""


StackFactory = Callable[[Briefing], Stack]
