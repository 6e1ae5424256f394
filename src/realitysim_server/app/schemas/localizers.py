"""The request and reply models of the localizer and team routes."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from realitysim_server.app.schemas.body import BodyParameters
from realitysim_server.app.schemas.percepts import CameraParameters, checked_pose
from realitysim_server.app.schemas.views import Strict, in_radians
from realitysim_server.app.sessions import LocalizerSession
from realitysim_server.arrays import Array
from realitysim_server.behavior.team import Team
from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import Mount, Pose
from realitysim_server.geometry.tags import Sensors
from realitysim_server.geometry.virtual_base import camera_odometry, parts_in_base
from realitysim_server.localization.online.options import MAX_PARTICLES, Filters, LocalizerOptions
from realitysim_server.localization.online.parameters import DEFAULT_ONLINE, OnlineParameters
from realitysim_server.localization.online.team import TeamBall
from realitysim_server.localization.options import Setup
from realitysim_server.parsing.text_file import naming
from realitysim_server.vision.objects.options import VisionOptions
from realitysim_server.vision.percepts import BallKind
from realitysim_server.vision.records import percepts_record

_DEFAULTS = LocalizerOptions()
_MAX_COORDINATE = 1e6


class _Numbers(Strict):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _convert_degrees(cls, given: Any) -> Any:
        return in_radians(given, ("yaw", "pitch", "roll", "odom_yaw", "head_yaw"))


class Place(_Numbers):
    x: float = Field(ge=-_MAX_COORDINATE, le=_MAX_COORDINATE)
    y: float = Field(ge=-_MAX_COORDINATE, le=_MAX_COORDINATE)


class Start(Place):
    yaw: float = Field(ge=-_MAX_COORDINATE, le=_MAX_COORDINATE)


class MountParameters(_Numbers):
    height: float | None = None
    pitch: float | None = None
    roll: float | None = None


class NewLocalizer(_Numbers):
    start: Start | None = Field(None, description="Rough. Without it, the side is a guess")
    team: str | None = Field(
        None, pattern=r"^[\w.-]{1,64}$", description="Its first member founds it"
    )
    camera: CameraParameters | None = Field(None, description="By default the venue's")
    mount: MountParameters = Field(MountParameters(), description="By default the venue's medians")
    filters: Filters = _DEFAULTS.filters
    particles: int = Field(_DEFAULTS.particles, le=MAX_PARTICLES)
    odometry_scale: tuple[float, float, float] = Field(
        _DEFAULTS.odometry_scale, description="Forward, left and turn, from `calibrate odometry`"
    )
    ball: BallKind = BallKind.BLACK_WHITE
    ball_radius: float | None = None
    friction: float = Field(_DEFAULTS.friction, description="A rolling ball's slowing, in m/s²")
    frame_time: float = Field(_DEFAULTS.frame_time, description="Seconds, for frames without t")
    search_range: float = Field(
        _DEFAULTS.search_range, description="Meters within which it sees a ball"
    )
    seed: int = 0

    def setup(self, venue: IndexedVenue) -> Setup:
        index, field = venue.index, venue.info.field
        nominal = Mount(index.median_z, index.median_pitch, index.median_roll)
        mount = replace(nominal, **self.mount.model_dump(exclude_none=True))
        with naming("mount"):
            checked_pose(mount.at(0, 0, 0))
        start = None
        if self.start:
            start = self.start.x, self.start.y, math.remainder(self.start.yaw, math.tau)
            with naming("start"):
                field.check_pose(mount.at(*start))
        return Setup(field, self.camera.lens() if self.camera else venue.lens, mount, start)

    def options(
        self, nominal: VisionOptions, parameters: OnlineParameters = DEFAULT_ONLINE
    ) -> LocalizerOptions:
        vision = replace(nominal, ball=self.ball, ball_radius=self.ball_radius)
        own = self.model_dump(exclude={"start", "team", "camera", "mount", "ball", "ball_radius"})
        return LocalizerOptions(**own, vision=vision, parameters=parameters)


class FrameQuery(_Numbers):
    t: float | None = Field(None, ge=-1e11, le=1e11, description="Seconds, on the team's clock")
    odom_x: float | None = Field(None, ge=-1e7, le=1e7, description="The base's summed odometry")
    odom_y: float | None = Field(None, ge=-1e7, le=1e7)
    odom_yaw: float | None = Field(None, ge=-_MAX_COORDINATE, le=_MAX_COORDINATE)
    head_yaw: float | None = Field(None, ge=-7, le=7, description="The camera's, on the base")
    z: float | None = Field(None, description="The camera's height, from the joints")
    pitch: float | None = Field(None, description="Radians; positive looks down")
    roll: float | None = None
    upright: bool = Field(True, description="False while it is down or penalized")
    percepts: bool = Field(False, description="Add the frame's percepts, around the camera")

    def sensors(self, mount: Mount, body: BodyParameters | None) -> tuple[Sensors, Array | None]:
        """Return the sensor readings and, with a body, the soles (2, 2) in the base frame."""
        tilt = {n: x for n in ("z", "pitch", "roll") if (x := getattr(self, n)) is not None}
        stated = checked_pose(replace(mount.at(0, 0, self.head_yaw or 0), **tilt))
        in_base, soles = None if self.head_yaw is None else stated, None
        if body and self.upright:
            if self.head_yaw is not None:
                raise InputError("head_yaw and the body both turn the camera; pass only one")
            parts = parts_in_base(body.body())
            in_base = replace(parts["camera"], **tilt)
            tilt = {"z": in_base.z, "pitch": in_base.pitch, "roll": in_base.roll}
            soles = np.array([parts[name].position[:2] for name in ("left_foot", "right_foot")])
        odometry = None
        if self.odom_x is not None and self.odom_y is not None and self.odom_yaw is not None:
            odometry = camera_odometry((self.odom_x, self.odom_y, self.odom_yaw), in_base or stated)
        elif (self.odom_x, self.odom_y, self.odom_yaw) != (None, None, None):
            raise InputError("odometry needs all of odom_x, odom_y and odom_yaw")
        return Sensors(self.t, odometry, **tilt, in_base=in_base), soles


class FrameBody(Strict):
    """The content of the header `X-RealitySim-Frame`."""

    body: BodyParameters | None = None


class Rolling(BaseModel):
    x: float
    y: float
    vx: float
    vy: float
    stop: Place = Field(description="Where friction will stop it")


class OwnBall(Rolling):
    covariance: list[list[float]] = Field(description="Of x and y, without the pose's own")
    distance: float
    bearing: float
    seen: bool = Field(description="In this frame")
    unseen: float = Field(description="Seconds since it was")
    missing: float = Field(description="Those of them in which it should have shown")


class SharedBall(Rolling):
    weights: dict[str, float] = Field(description="By localizer")
    lost: bool


class Estimate(BaseModel):
    """A localizer's estimate. All but the first four fields are null before the first frame."""

    id: str
    venue: str
    team: str | None
    idle_seconds: float = Field(description="It ends after so long without a request")
    t: float | None = None
    pose: Pose | None = None
    covariance: list[list[float]] | None = Field(default=None, description="Of x, y and yaw")
    validity: float | None = None
    filter: Literal["kalman", "particles"] | None = Field(
        default=None, description="The one in charge"
    )
    side_is_guess: bool | None = None
    ball: OwnBall | None = None
    team_ball: SharedBall | None = None
    striker: bool | None = None
    look_at_ball: bool | None = Field(
        default=None, description="The striker looks away, so look for it"
    )
    search_target: Place | None = None
    percepts: dict[str, Any] | None = None

    @classmethod
    def of(
        cls, member: LocalizerSession, idle_seconds: float, with_percepts: bool = False
    ) -> "Estimate":
        head = cls(
            id=member.id, venue=member.venue, team=member.team_name, idle_seconds=idle_seconds
        )
        if (state := member.team.states.get(member.id)) is None:
            return head
        ball, percepts = state.ball, member.localizer.percepts
        own_ball = ball and OwnBall(
            **_rolling(ball.position, ball.velocity, ball.stop),
            covariance=ball.covariance.tolist(),
            **{name: getattr(ball, name) for name in ("distance", "bearing", "unseen", "missing")},
            seen=state.sighting is not None,
        )
        shared = member.team.ball()
        advice = member.team.advice(shared)[member.id]
        return head.model_copy(
            update={
                "t": state.t,
                "pose": state.pose,
                "covariance": state.covariance.tolist(),
                "validity": state.validity,
                "filter": "kalman" if state.is_tracking else "particles",
                "side_is_guess": state.side_is_guess,
                "ball": own_ball,
                "team_ball": _shared_ball(shared),
                "striker": advice.is_striker,
                "look_at_ball": advice.look_at_ball,
                "search_target": place(advice.search_target),
                "percepts": percepts_record(percepts) if with_percepts and percepts else None,
            }
        )


class TeamMember(BaseModel):
    pose: Pose
    validity: float
    upright: bool
    striker: bool
    look_at_ball: bool
    search_target: Place | None


class TeamEstimate(BaseModel):
    t: float
    ball: SharedBall | None
    members: dict[str, TeamMember] = Field(description="Those that have sent a frame, by id")
    ages: list[list[float]] = Field(
        description="Seconds since each cell was seen; rows run along x"
    )

    @classmethod
    def of(cls, team: Team) -> "TeamEstimate":
        states = team.states
        ball = team.ball()
        members = {
            name: TeamMember(
                pose=states[name].pose,
                validity=states[name].validity,
                upright=states[name].is_upright,
                striker=advice.is_striker,
                look_at_ball=advice.look_at_ball,
                search_target=place(advice.search_target),
            )
            for name, advice in team.advice(ball).items()
        }
        return cls(
            t=team.t, ball=_shared_ball(ball), members=members, ages=team.ages.round(2).tolist()
        )


def place(point: Array | None) -> Place | None:
    return None if point is None else Place.model_construct(x=float(point[0]), y=float(point[1]))


def _rolling(position: Array, velocity: Array, stop: Array) -> dict[str, Any]:
    (x, y), (vx, vy) = position.tolist(), velocity.tolist()
    return {"x": x, "y": y, "vx": vx, "vy": vy, "stop": place(stop)}


def _shared_ball(ball: TeamBall | None) -> SharedBall | None:
    if ball is None:
        return None
    rolling = _rolling(ball.position, ball.velocity, ball.stop)
    return SharedBall(**rolling, weights=ball.weights, lost=ball.is_lost)
