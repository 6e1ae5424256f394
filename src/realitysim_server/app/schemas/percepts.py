"""The request and reply models of the detection routes."""

import math
from dataclasses import replace
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from realitysim_server.app.schemas.body import BodyParameters, PartParameters
from realitysim_server.app.schemas.views import (
    CompositeBody,
    MovingPose,
    Strict,
    ViewOptions,
)
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import check_camera
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.vision.annotation import Picture
from realitysim_server.vision.objects.options import Ranking, VisionOptions
from realitysim_server.vision.percepts import BallKind


class DetectOptions(Strict):
    ball: BallKind | None = Field(None, description="By default black-white")
    ranking: Ranking = Ranking.FITNESS
    ball_radius: float | None = Field(None, description="Meters; it tells a ball from a decoy")
    robot_height: float | None = Field(None, description="Meters; the same for robots")
    explain: bool = Field(False, description="Add the features and the rejected candidates")
    picture: Picture | None = Field(None, description="Answer with this picture, not with JSON")

    def vision(self, nominal: VisionOptions) -> VisionOptions:
        names = "ball", "ranking", "ball_radius", "robot_height"
        return replace(
            nominal, **{n: getattr(self, n) for n in names if getattr(self, n) is not None}
        )


class DetectQuery(DetectOptions):
    venue: str | None = Field(None, description="Its lens serves, unless the frame names a camera")
    z: float | None = Field(None, description="With pitch and a lens: places around the camera")
    pitch: float | None = Field(None, description="Radians; positive looks down")
    roll: float | None = None

    def pose(self) -> Pose | None:
        if self.z is None and self.pitch is None and self.roll is None:
            return None
        if self.z is None or self.pitch is None:
            raise InputError("places on the ground need both z and pitch")
        return checked_pose(Pose(0, 0, self.z, 0, self.pitch, self.roll or 0))


class ViewDetectQuery(DetectOptions, ViewOptions, MovingPose):
    pass


class CompositeDetectBody(DetectOptions, CompositeBody):
    pass


class CameraParameters(Strict):
    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    model: str = "plumb_bob"
    distortion: tuple[float, ...] = Field((), max_length=14)

    def lens(self) -> Lens:
        return Lens(**self.model_dump())


class FrameDetails(Strict):
    """The header `X-RealitySim-Frame`. `evaluate` sends the same data to an external program."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    file: str | None = None
    t: float | None = None
    camera: CameraParameters | None = None
    pose: PartParameters | None = None
    body: BodyParameters | None = None

    def camera_pose(self) -> Pose | None:
        if self.pose and self.body:
            raise InputError("pose and body both say where the camera is; pass only one")
        if self.pose:
            return checked_pose(Pose(**self.pose.model_dump()))
        return self.body.camera_in_base() if self.body else None


def checked_pose(pose: Pose) -> Pose:
    """Return the pose, or raise InputError if it is impossible or seems to have the wrong units."""
    check_camera(pose)
    if abs(pose.pitch) > math.pi or abs(pose.roll) > math.tau:
        raise InputError("pitch or roll is too large; angles are in radians")
    if math.hypot(pose.x, pose.y) > 1e6:
        raise InputError("x or y is too large; lengths are in meters")
    return pose


class Ground(BaseModel):
    """A point on the ground, in the same frame as the camera's pose.

    Distance (meters) and bearing (radians) are measured from the camera.
    """

    x: float
    y: float
    distance: float
    bearing: float
    covariance: list[list[float]]


class PointSchema(BaseModel):
    pixel: tuple[float, float]
    ground: Ground | None = None


class DetectionSchema(BaseModel):
    label: Literal["ball", "robot", "goal_post", "penalty_mark", "feet"]
    box: tuple[float, float, float, float]
    score: float
    ground: Ground | None = None
    points: dict[str, PointSchema] | None = Field(
        None, description="Closest, leftmost and rightmost"
    )
    features: dict[str, float] | None = None


class LineSchema(BaseModel):
    start: PointSchema
    end: PointSchema
    width: float


class CircleSchema(PointSchema):
    radius: float | None
    outline: list[tuple[float, float]]


class JunctionSchema(PointSchema):
    kind: Literal["L", "T", "X"]


class PerceptsSchema(BaseModel):
    detections: list[DetectionSchema]
    boundary: list[PointSchema]
    lines: list[LineSchema]
    circle: CircleSchema | None
    junctions: list[JunctionSchema]
    rejected: list[DetectionSchema] | None = None


PERCEPT_REPLIES: dict[int | str, dict[str, Any]] = {
    200: {"model": PerceptsSchema, "content": {"image/jpeg": {}}, "description": "Or the `picture`"}
}
