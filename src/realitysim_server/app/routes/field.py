"""The routes that give the field model as lines to draw on a map or over an image."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from realitysim_server.app.schemas.percepts import checked_pose
from realitysim_server.app.schemas.views import PoseParameters
from realitysim_server.geometry.pose import Pose
from realitysim_server.vision.drawing import field_paths, projected_paths

router = APIRouter(prefix="/v1/venues/{venue}", tags=["venues"])

Paths = list[list[tuple[float, float]]]


class FieldLines(BaseModel):
    """The field's lines in meters. Each goal is one path, from post to post."""

    markings: Paths
    goals: Paths


class ProjectionQuery(PoseParameters):
    recording: str | None = Field(None, description="Whose lens; by default the venue's")


class Projection(BaseModel):
    width: int
    height: int
    paths: Paths = Field(description="In pixels; they may leave the image")


@router.get("/field")
def get_field_lines(request: Request, venue: str) -> FieldLines:
    """Return the markings and goals as seen from above."""
    field = request.app.state.store.venue(venue).field
    markings = [path[:, :2].round(3).tolist() for path in field_paths(field)[: len(field.markings)]]
    return FieldLines(markings=markings, goals=field.posts.reshape(-1, 2, 2).tolist())


@router.get("/projection")
def get_projection(
    request: Request, venue: str, query: Annotated[ProjectionQuery, Query()]
) -> Projection:
    """Return the markings and goals as a camera at this pose sees them."""
    state = request.app.state
    if query.recording is None:
        indexed = state.views.catalog.venue(venue)
        field, lens, index = indexed.info.field, indexed.lens, indexed.index
        nominal = index.median_z, index.median_pitch, index.median_roll
    else:
        field, recording = (
            state.store.venue(venue).field,
            state.store.recording(venue, query.recording),
        )
        lens, nominal = (
            recording.lens,
            (recording.mount.height, recording.mount.pitch, recording.mount.roll),
        )
    named = zip((query.z, query.pitch, query.roll), nominal, strict=True)
    z, pitch, roll = (default if value is None else value for value, default in named)
    pose = checked_pose(Pose(query.x, query.y, z, query.yaw, pitch, roll))
    paths = [path.round(1).tolist() for path in projected_paths(field, lens, pose)]
    return Projection(width=lens.width, height=lens.height, paths=paths)
