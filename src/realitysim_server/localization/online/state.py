"""What a localizer believes after a frame. Positions are on the field unless stated otherwise."""

from dataclasses import dataclass, replace

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import Pose
from realitysim_server.vision.percepts import GroundPoint


@dataclass(frozen=True, slots=True)
class BallState:
    """One robot's estimate of the ball, in meters, radians and seconds.

    `position`, `velocity` and `stop`, where the ball will come to rest, are (2,). The position's
    `covariance` (2, 2) leaves out the uncertainty of the robot's pose. `distance` and `bearing` are
    relative to the camera.

    `unseen` is the time since the last sighting, and `missing` is the part of that time in which
    the ball should have been visible. `sigma` is the change in distance that 1° of tilt would have
    caused at the last sighting.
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
    """One robot's estimate of its camera's pose and of the ball.

    `covariance` (3, 3) is that of x, y and yaw. `validity` is 1 while the Kalman filter
    `is_tracking`. `side_is_guess` is true if the pose was found anew on a symmetric field.
    `sighting` is the ball seen in this frame, relative to the camera. `searched` (rows, columns)
    marks the cells of the coverage grid that the frame showed.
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
        """Return the same state on the other side of a symmetric field."""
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
