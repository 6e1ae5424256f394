"""The routes that list a recording's frames and correct the recording."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel, Field

from realitysim_server.app.descriptions import RecordingDescription, describe_recording
from realitysim_server.app.jobs.requests import Retagging
from realitysim_server.app.routes.jobs import QUEUE_IS_FULL, submit
from realitysim_server.app.schemas.views import Strict
from realitysim_server.db import editing
from realitysim_server.db.jobs import Job
from realitysim_server.geometry.pose import Pose, Status
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.imaging.encoding import Format, encode_image
from realitysim_server.parsing.text_file import naming

router = APIRouter(prefix="/v1/venues/{venue}/recordings/{recording}", tags=["recordings"])

MAX_FRAMES_LISTED = 10_000
_MAX_FRAME_NUMBER = 2**31 - 1


class FramesQuery(Strict):
    first: int = Field(0, ge=0, le=_MAX_FRAME_NUMBER)
    count: int = Field(MAX_FRAMES_LISTED, ge=1, le=MAX_FRAMES_LISTED)
    every: int = Field(1, ge=1, le=_MAX_FRAME_NUMBER)


class FrameSchema(BaseModel):
    """A stored frame. An `excluded` frame is `lost`, but keeps its pose."""

    number: int
    file: str
    t: float | None
    pose: Pose | None
    status: Status
    confidence: float
    excluded: bool


class Exclusion(Strict):
    first: int = Field(ge=0, le=_MAX_FRAME_NUMBER)
    last: int | None = Field(
        None, ge=0, le=_MAX_FRAME_NUMBER, description="By default only the first"
    )
    excluded: bool = Field(True, description="False takes the frames back")


@router.get("/frames")
def list_frames(
    request: Request, venue: str, recording: str, query: Annotated[FramesQuery, Query()]
) -> list[FrameSchema]:
    """List the frames in order. They are numbered from 0."""
    frames = editing.some_frames(request.app.state.store, venue, recording, **dict(query))
    return [
        FrameSchema(
            number=query.first + n * query.every,
            excluded=frame.is_excluded,
            **{
                name: getattr(frame.tag, name)
                for name in ("file", "t", "pose", "status", "confidence")
            },
        )
        for n, frame in enumerate(frames)
    ]


@router.get(
    "/frames/{number}/image",
    response_class=Response,
    responses={200: {"content": {"image/jpeg": {}, "image/png": {}}}},
)
def get_frame_image(
    request: Request,
    venue: str,
    recording: str,
    number: Annotated[int, Path(ge=0, le=_MAX_FRAME_NUMBER)],
) -> Response:
    """Return a JPEG frame as recorded, and any other as an 8-bit PNG, which browsers display."""
    store = request.app.state.store
    frame = editing.one_frame(store, venue, recording, number)
    data = store.read_image(frame.image_hash)
    if frame.image_format == "jpeg":
        return Response(data, media_type="image/jpeg")
    return Response(encode_image(decode_image(data), Format.PNG), media_type="image/png")


@router.patch("/frames")
def exclude_frames(
    request: Request, venue: str, recording: str, body: Exclusion
) -> RecordingDescription:
    """Exclude bad frames from all views, or restore them."""
    last = body.first if body.last is None else body.last
    store = request.app.state.store
    return describe_recording(
        editing.exclude_frames(store, venue, recording, body.first, last, body.excluded)
    )


@router.post("/flip")
def flip_recording(request: Request, venue: str, recording: str) -> RecordingDescription:
    """Turn every pose by 180° about the center mark."""
    return describe_recording(request.app.state.store.flip_recording(venue, recording))


@router.post("/retag", status_code=202, responses=QUEUE_IS_FULL)
def retag_recording(
    request: Request, venue: str, recording: str, body: Retagging | None = None
) -> Job:
    """Tag the recording again. The new poses replace the old ones when the job is done."""
    store, retagging = request.app.state.store, body or Retagging()
    info = store.recording(venue, recording)
    if start := retagging.start:
        with naming("start"):
            store.venue(venue).field.check_pose(info.mount.at(start.x, start.y, start.yaw))
    return submit(request, "retag", venue, {"recording": info.name, **retagging.model_dump()})
