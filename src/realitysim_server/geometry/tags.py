"""What is known about a frame before and after tagging."""

from dataclasses import dataclass, replace

from realitysim_server.geometry.pose import Pose, Status


@dataclass(frozen=True, slots=True)
class Sensors:
    """What the robot reported with a frame. `odometry` is x, y, yaw in a frame of its own.

    `in_base` is the camera in the virtual base's frame, where the robot reported its body.
    """

    t: float | None = None
    odometry: tuple[float, float, float] | None = None
    z: float | None = None
    pitch: float | None = None
    roll: float | None = None
    in_base: Pose | None = None


@dataclass(frozen=True, slots=True)
class Tag:
    """One row of a pose table. Only a `lost` frame may be without a pose."""

    file: str
    pose: Pose | None
    status: Status
    confidence: float
    t: float | None = None

    def mirrored(self) -> "Tag":
        """With the pose turned 180° about the center mark."""
        return replace(self, pose=self.pose and self.pose.mirrored())
