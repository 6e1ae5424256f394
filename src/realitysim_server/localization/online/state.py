"""What a localizer believes after a frame. Places are on the field unless they say otherwise."""

from dataclasses import dataclass, replace

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import Pose
from realitysim_server.vision.percepts import GroundPoint


@dataclass(frozen=True, slots=True)
class BallState:
    """Arrays are (2,), and the position's `covariance` (2, 2) leaves out the pose's own.

    It has been `unseen` for that many seconds, and `missing` for those of them in which it should
    have shown. `sigma` is the change in its distance that 1° of tilt made at the last sighting.
    """

    position: Array
    velocity: Array
    stop: Array
    covariance: Array
    distance: float
    bearing: float
    unseen: float
    missing: float
    sigma: float
    is_in_view: bool


@dataclass(frozen=True, slots=True)
class RobotState:
    """`covariance` (3, 3) is of x, y and yaw. `validity` is 1 while a Kalman filter `is_tracking`.

    `side_is_guess` once the pose was found anew. `sighting` is a ball seen, around the camera.
    `searched` (rows, columns) marks the cells of the coverage grid that the frame showed.
    """

    t: float
    pose: Pose
    covariance: Array
    validity: float
    is_tracking: bool
    side_is_guess: bool
    is_upright: bool
    ball: BallState | None
    sighting: GroundPoint | None
    searched: Array

    def mirrored(self) -> "RobotState":
        """On the other side of a symmetric field."""
        ball = self.ball and replace(
            self.ball,
            position=-self.ball.position,
            velocity=-self.ball.velocity,
            stop=-self.ball.stop,
        )
        covariance = self.covariance * [[1, 1, -1], [1, 1, -1], [-1, -1, 1]]
        searched = self.searched[::-1, ::-1]
        return replace(
            self, pose=self.pose.mirrored(), covariance=covariance, ball=ball, searched=searched
        )
