"""The request parameters of each kind of job."""

import math
from typing import Any, Literal

from pydantic import ConfigDict, Field, field_validator, model_validator

from realitysim_server.app.flags.common import parse_start
from realitysim_server.app.schemas.localizers import Start
from realitysim_server.app.schemas.views import Strict
from realitysim_server.errors import InputError
from realitysim_server.formats.poses import options as poses
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.imaging.pixel_layouts import encoding_name
from realitysim_server.ingest.recording.options import LENS_MODELS, RecordingOptions
from realitysim_server.parsing.quantities import quoted, suggestion
from realitysim_server.rendering.objects.placed import Look
from realitysim_server.simulation.scenario_file import BUNDLED, QUICK
from realitysim_server.vision.percepts import BallKind

# For each upload parameter, the field of PoseOptions that it sets.
_POSE_OPTIONS = {
    **{
        f"pose_{name}": name
        for name in ("format", "axes", "up", "quaternion", "inverse", "unit", "angles", "frame")
    },
    **{name: name for name in ("match", "time_offset", "max_gap")},
    "refine_poses": "refine",
}


class Retagging(Strict):
    start: Start | None = Field(default=None, description="The first frame's rough pose")
    stills: bool = Field(default=False, description="The frames are unrelated")


class Evaluation(Strict):
    """An evaluation of the built-in stack, as `realitysim evaluate` runs it."""

    kind: Literal["vision", "against-real", "localization"] = "vision"
    count: int = Field(default=100, ge=1, le=5000, description="Frames, but for localization")
    ball: BallKind = BallKind.BLACK_WHITE
    ball_radius: float | None = Field(
        default=0.05, ge=0.01, le=0.5, description="If omitted, a recorded ball has its own"
    )
    look: Look = Field(default="rendered", description="Of the objects that `vision` places")
    scenarios: list[str] = Field(default=list(QUICK), min_length=1, max_length=len(BUNDLED))
    seed: int = Field(default=0, ge=0, le=2**32)
    seeds: int = Field(default=1, ge=1, le=20, description="Runs of each scenario")

    @model_validator(mode="before")
    @classmethod
    def _measured_radius(cls, given: Any) -> Any:
        is_recorded = isinstance(given, dict) and given.get("look") == "recorded"
        return {"ball_radius": None, **given} if is_recorded else given

    @field_validator("scenarios")
    @classmethod
    def _only_bundled(cls, names: list[str]) -> list[str]:
        """Accept only bundled scenarios, since any other name would be a path on the server."""
        for name in (name for name in names if name not in BUNDLED):
            raise InputError(f"there is no scenario {quoted(name)}; {suggestion(name, BUNDLED)}")
        return list(dict.fromkeys(names))


class UploadOptions(Strict):
    """The flags of `realitysim ingest`. Each overrides the recording's own recording.yaml."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    field: str | None = Field(default=None, description=f"One of {', '.join(PRESETS)}")
    height: float | None = Field(default=None, description="The camera's usual one, in meters")
    pitch: float | None = Field(default=None, description="Radians; positive looks down")
    roll: float | None = None
    start: str | None = Field(default=None, description="x,y,yaw of the first frame, roughly")
    stills: bool | None = Field(default=None, description="The frames are unrelated")
    fov_deg: float | None = Field(default=None, description="Instead of a calibration")
    lens: Literal["pinhole", "fisheye"] | None = Field(default=None, description="With fov_deg")
    camera_name: str | None = Field(default=None, description="One of several in a calibration")
    topic: str | None = Field(default=None, description="One of several cameras")
    encoding: str | None = Field(default=None, description="The true pixel layout, such as yuyv")
    size: str | None = Field(default=None, description="Of frames in raw files, such as 640x480")
    base_frame: str | None = None
    every: int | None = Field(default=None, ge=1, le=10**9)
    from_time: float | None = Field(default=None, alias="from", ge=0, description="Seconds")
    to_time: float | None = Field(default=None, alias="to", ge=0)
    pose_format: poses.PoseFormat | None = Field(default=None, description="Of its pose file")
    pose_axes: poses.CameraAxes | None = None
    pose_up: poses.Up | None = None
    pose_quaternion: poses.QuaternionOrder | None = None
    pose_inverse: bool | None = None
    pose_unit: poses.LengthUnit | None = None
    pose_angles: poses.AngleUnit | None = None
    pose_frame: str | None = None
    match: poses.Match | None = None
    time_offset: float | None = Field(default=None, description="Seconds added to the poses' times")
    max_gap: float | None = Field(default=None, ge=0, description="Seconds")
    refine_poses: bool | None = Field(default=None, description="Fit given poses to the lines")
    replace: bool = Field(default=False, description="Tag it anew if the venue has it already")
    seed: int = Field(default=0, ge=0, le=2**32)

    def recording_options(self) -> RecordingOptions:
        if self.field is not None and self.field not in PRESETS:
            hint = suggestion(self.field, PRESETS)
            raise InputError(f"field: there is no preset {quoted(self.field)}; {hint}")
        if self.encoding is not None:
            encoding_name(self.encoding)  # This call refuses a bad name before the upload.
        return RecordingOptions(
            **self.model_dump(
                exclude={"start", "fov_deg", "lens", "replace", "seed", *_POSE_OPTIONS}
            ),
            pose_file={
                name: value
                for key, name in _POSE_OPTIONS.items()
                if (value := getattr(self, key)) is not None
            },
            start=parse_start(self.start),
            fov=None if self.fov_deg is None else math.radians(self.fov_deg),
            lens_model=LENS_MODELS.get(self.lens or ""),
            confined=True,
        )
