"""Defines what is known about a frame before and after tagging."""

from dataclasses import dataclass, replace

from realitysim_server.geometry.pose import Pose, Status


@dataclass(frozen=True, slots=True)
class Sensors:
    """The readings that the robot reported with a frame, in seconds, meters and radians.

    `odometry` is x, y and yaw in the odometry's own fixed frame. `in_base` is the camera's pose in
    the virtual base's frame, if the robot reported the poses of its body parts.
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
        """Return the tag with its pose rotated by 180° about the center mark."""
        return replace(self, pose=self.pose and self.pose.mirrored())
