"""The request models for a robot's torso, feet and foot pressure."""

from pydantic import Field

from realitysim_server.app.schemas.views import PoseParameters, Strict
from realitysim_server.geometry import virtual_base
from realitysim_server.geometry.pose import Pose
from realitysim_server.parsing.quantities import Label, check_angle
from realitysim_server.parsing.text_file import naming


class PartParameters(PoseParameters):
    """The pose of a body part. A part's own axes are x forward, y left and z up."""

    x: float = Field(description="Meters forward")
    y: float = Field(description="Meters to the left")
    z: float = Field(description="Meters up")
    yaw: float = Field(0, description="Radians, counterclockwise about z")
    pitch: float = Field(0, description="Radians; positive tips forward")
    roll: float = Field(0, description="Radians about the part's x")

    def pose(self, name: str) -> Pose:
        with naming(name):
            for angle in ("yaw", "pitch", "roll"):
                check_angle(Label(angle), getattr(self, angle))
        return Pose(self.x, self.y, self.z, self.yaw, self.pitch, self.roll)


class BodyParameters(Strict):
    """A robot's body. Parts are in the torso's frame or, if `torso` is given, in any one frame."""

    camera: PartParameters = Field(description="The optical center; x is the optical axis")
    left_foot: PartParameters = Field(description="The left sole")
    right_foot: PartParameters = Field(description="The right sole")
    left_pressure: float = Field(description="The sum of the left foot's sensors, in any unit")
    right_pressure: float = Field(description="The same for the right foot")
    torso: PartParameters | None = None

    def camera_in_base(self) -> Pose:
        """Return the camera's pose in the base frame. Raise InputError unless the body stands."""
        return virtual_base.camera_in_base(self.body())

    def body(self) -> virtual_base.Body:
        return virtual_base.Body(
            self.camera.pose("camera"),
            self.left_foot.pose("left_foot"),
            self.right_foot.pose("right_foot"),
            self.left_pressure,
            self.right_pressure,
            self.torso.pose("torso") if self.torso else None,
        )
