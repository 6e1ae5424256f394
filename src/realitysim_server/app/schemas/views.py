"""The parameters of the routes that return images."""

import math
from dataclasses import fields
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from realitysim_server.errors import InputError
from realitysim_server.imaging.encoding import Format
from realitysim_server.interpolation.frames import DEFAULT_METHOD, Method, Scene
from realitysim_server.parsing.quantities import parse_number
from realitysim_server.rendering.camera.effects import MAX_EXPOSURE_TIME, CameraEffects
from realitysim_server.rendering.camera.motion import Velocity
from realitysim_server.rendering.objects.placed import (
    MAX_OBJECTS,
    Ball,
    BallStyle,
    Jersey,
    Look,
    Robot,
)
from realitysim_server.views.requests import MAX_SIDE, NO_EFFECTS, Camera, ViewRequest

MAX_PATH_LENGTH = 1000
MAX_SEED = 2**63 - 1
_VELOCITY_FIELDS = frozenset(each.name for each in fields(Velocity))
_EFFECT_FIELDS = frozenset({"seed", "own_body", "exposure_time"})
_CAMERA_FIELDS = {"width", "height", "lens", "fov", "fov_deg", "fx", "fy", "cx", "cy", "distortion"}


class Strict(BaseModel):
    # A misspelled name would otherwise be treated as an omitted one.
    model_config = ConfigDict(extra="forbid")


def in_radians(given: Any, angles: tuple[str, ...]) -> Any:
    """Convert each of these angles that is given as `NAME_deg` to `NAME`, in radians."""
    for plain in angles if isinstance(given, dict) else ():
        if (name := f"{plain}_deg") in given:
            if plain in given:
                raise InputError(f"{plain} and {name} are the same thing; pass only one")
            given = dict(given)
            given[plain] = math.radians(parse_number(name, str(given.pop(name))))
    return given


class PoseParameters(Strict):
    x: float = Field(description="Meters from the center mark, toward one goal")
    y: float = Field(description="Meters from the center mark, to the left of x")
    yaw: float = Field(description="Radians, counterclockwise from x")
    z: float | None = Field(None, description="Meters above the ground")
    pitch: float | None = Field(None, description="Radians; positive looks down")
    roll: float | None = Field(None, description="Radians about the optical axis")

    @model_validator(mode="before")
    @classmethod
    def _convert_degrees(cls, given: Any) -> Any:
        return in_radians(given, ("yaw", "pitch", "roll"))


class MovingPose(PoseParameters):
    """A camera's pose, and the rates at which its coordinates change. They blur the image."""

    vx: float | None = Field(None, description="Meters a second along the field's x")
    vy: float | None = Field(None, description="The same along y")
    vz: float | None = Field(None, description="The same upward")
    yaw_rate: float | None = Field(None, description="Radians a second")
    pitch_rate: float | None = Field(None, description="Radians a second")
    roll_rate: float | None = Field(None, description="Radians a second")

    @model_validator(mode="before")
    @classmethod
    def _convert_rates(cls, given: Any) -> Any:
        return in_radians(given, ("yaw_rate", "pitch_rate", "roll_rate"))

    def velocity(self) -> Velocity | None:
        """Return the velocity if any rate is given. The other rates are then 0."""
        named = _VELOCITY_FIELDS & self.model_fields_set
        rates = {name: rate for name in named if (rate := getattr(self, name)) is not None}
        return Velocity(**rates) if rates else None


class ViewOptions(Strict):
    method: Method = Field(DEFAULT_METHOD, description="What to do where no frame is stored")
    scene: Scene | None = Field(None, description="`recorded`, or `empty` if objects are given")
    format: Format | None = Field(None, description="By default a frame's own, or else JPEG")
    min_coverage: float = Field(0, ge=0, le=1, description="Refuse a view that was seen less")
    min_near: float = Field(0, ge=0, le=1, description="Refuse one with less from near frames")
    width: int | None = Field(None, ge=2, le=MAX_SIDE, description="Pixels")
    height: int | None = Field(None, ge=2, le=MAX_SIDE, description="Pixels")
    lens: (
        Literal["pinhole", "fisheye", "plumb_bob", "rational_polynomial", "equidistant"] | None
    ) = Field(None, description="By default the venue's kind")
    fov: float | None = Field(None, description="Radians from the left edge to the right")
    fov_deg: float | None = Field(None, description="The same in degrees")
    fx: float | None = Field(None, description="The focal length in pixels")
    fy: float | None = Field(None, description="By default fx")
    cx: float | None = Field(None, description="The principal point in pixels")
    cy: float | None = None
    distortion: tuple[float, ...] | None = Field(
        None, max_length=14, description="In OpenCV's order; in a query, separated by commas"
    )
    seed: int | None = Field(
        None, ge=0, le=MAX_SEED, description="Draws the camera's noise and a swing of its exposure"
    )
    own_body: bool = Field(False, description="Show the robot's own body in an empty scene")
    exposure_time: float | None = Field(
        None, ge=0, le=MAX_EXPOSURE_TIME, description="Seconds; by default the measured one"
    )

    @field_validator("distortion", mode="before")
    @classmethod
    def _split(cls, value: object) -> object:
        return value.split(",") if isinstance(value, str) else value

    def request(self, at: PoseParameters, scene: Scene = Scene.RECORDED) -> ViewRequest:
        """Return the view request for the pose `at`. `scene` applies unless one was named."""
        camera = None
        if not _CAMERA_FIELDS.isdisjoint(self.model_fields_set):
            if self.fov is not None and self.fov_deg is not None:
                raise InputError("fov and fov_deg are the same thing; pass only one")
            if self.fov is not None and self.fov > math.tau:
                raise InputError(f"fov is {self.fov:g}, but angles are in radians; write fov_deg")
            fov = self.fov if self.fov_deg is None else math.radians(self.fov_deg)
            intrinsics = self.fx, self.fy, self.cx, self.cy, self.distortion
            camera = Camera(self.width, self.height, self.lens, fov, *intrinsics)
        pose = at.x, at.y, at.yaw, at.z, at.pitch, at.roll
        # A recorded scene has the body of its own frame.
        scene = self.scene or (Scene.EMPTY if self.own_body else scene)
        velocity, effects = at.velocity() if isinstance(at, MovingPose) else None, NO_EFFECTS
        if velocity or not _EFFECT_FIELDS.isdisjoint(self.model_fields_set):
            effects = CameraEffects(velocity, self.seed, self.own_body, self.exposure_time)
        limits = self.min_coverage, self.min_near
        return ViewRequest(*pose, self.method, self.format, scene, camera, *limits, effects)


class SequenceOptions(ViewOptions):
    """The options of a path or a stream."""

    motion_blur: bool = Field(False, description="Derive each frame's velocity from the poses")
    rate: float | None = Field(None, description="Frames a second; 30 by default")


class ImageQuery(ViewOptions, MovingPose):
    pass


_Look = Annotated[Look, Field(description="`recorded` uses the venue's own images of such objects")]


class PlacedBall(Strict):
    label: Literal["ball"]
    x: float
    y: float
    z: float | None = Field(None, description="Of its center; by default it rests")
    radius: float = Field(0.05, description="By default a recorded ball has the measured one")
    style: BallStyle = Ball(0, 0).style
    spin: float = Field(0, description="Radians by which its pattern is turned")
    look: _Look = "rendered"

    def placed(self) -> Ball:
        return Ball(**self.model_dump(exclude={"label"}, exclude_unset=True))


class PlacedRobot(Strict):
    label: Literal["robot"]
    x: float
    y: float
    yaw: float = 0
    height: float = Field(0.58, description="By default a recorded robot has the measured one")
    jersey: Jersey = Robot(0, 0).jersey
    look: _Look = "rendered"

    def placed(self) -> Robot:
        return Robot(**self.model_dump(exclude={"label"}, exclude_unset=True))


class SceneParameters(MovingPose):
    """A camera's pose, and the objects placed on the field."""

    objects: list[Annotated[PlacedBall | PlacedRobot, Field(discriminator="label")]] | None = Field(
        None, max_length=MAX_OBJECTS
    )

    def placed_objects(self) -> list[Ball | Robot] | None:
        return None if self.objects is None else [each.placed() for each in self.objects]

    @property
    def default_scene(self) -> Scene:
        """Empty if objects are given, since recorded balls and robots would have no labels."""
        return Scene.RECORDED if self.objects is None else Scene.EMPTY


class CompositeBody(ViewOptions, SceneParameters):
    pass


class StreamMessage(SequenceOptions, SceneParameters):
    t: float | None = Field(None, allow_inf_nan=False, description="Instead of a rate, in seconds")


class PathBody(SequenceOptions):
    poses: list[SceneParameters] = Field(min_length=1, max_length=MAX_PATH_LENGTH)
    container: Literal["zip", "mcap"] = Field("zip", description="`mcap` is a ROS 2 bag")
    times: list[float] | None = Field(
        None, max_length=MAX_PATH_LENGTH, description="Instead of a rate: each pose's, in seconds"
    )
