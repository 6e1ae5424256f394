"""What the store holds."""

from fastapi import APIRouter, Request
from pydantic import BaseModel

from realitysim_server.db.store import RecordingInfo, VenueInfo
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, Pose, Status

router = APIRouter(prefix="/v1/venues", tags=["venues"])


class FrameCounts(BaseModel):
    total: int
    tracked: int
    predicted: int
    lost: int
    given: int


class Recording(BaseModel):
    id: int
    name: str
    synthetic: bool
    frames: FrameCounts
    lens: Lens
    mount: Mount


class Venue(BaseModel):
    """`lens` is that of interpolated views. It and `example_pose` are null in an empty venue."""

    name: str
    synthetic: bool
    field: Field
    frames: FrameCounts
    lens: Lens | None
    example_pose: Pose | None


class VenueDetail(Venue):
    recordings: list[Recording]


@router.get("")
def list_venues(request: Request) -> list[Venue]:
    """Every venue, by name."""
    return [_venue(info) for info in request.app.state.store.venues()]


@router.get("/{venue}")
def get_venue(request: Request, venue: str) -> VenueDetail:
    """One venue with its recordings."""
    info = request.app.state.store.venue(venue)
    return VenueDetail(**dict(_venue(info)), recordings=list(map(_recording, info.recordings)))


@router.get("/{venue}/recordings")
def list_recordings(request: Request, venue: str) -> list[Recording]:
    """A venue's recordings, oldest first."""
    return [_recording(info) for info in request.app.state.store.recordings(venue)]


def _venue(info: VenueInfo) -> Venue:
    return Venue(
        name=info.name,
        synthetic=info.synthetic,
        field=info.field,
        frames=_counts(info.counts),
        lens=info.lens,
        example_pose=info.example_pose,
    )


def _recording(info: RecordingInfo) -> Recording:
    return Recording(
        id=info.id,
        name=info.name,
        synthetic=info.synthetic,
        frames=_counts(info.counts),
        lens=info.lens,
        mount=info.mount,
    )


def _counts(counts: dict[Status, int]) -> FrameCounts:
    by_name = {status.value: count for status, count in counts.items()}
    return FrameCounts(total=sum(counts.values()), **by_name)
