"""The routes that describe venues, their recordings and their cameras."""

from fastapi import APIRouter, Request

from realitysim_server.app.descriptions import (
    RecordingDescription,
    Venue,
    VenueDetail,
    describe_recording,
    describe_venue,
)
from realitysim_server.app.routes import replies
from realitysim_server.app.schemas.camera import CameraDescription

router = APIRouter(prefix="/v1/venues", tags=["venues"])


@router.get("")
def list_venues(request: Request) -> list[Venue]:
    """List all venues, sorted by name."""
    return [describe_venue(info) for info in request.app.state.store.venues()]


@router.get("/{venue}")
def get_venue(request: Request, venue: str) -> VenueDetail:
    """Return one venue with its recordings."""
    info = request.app.state.store.venue(venue)
    return VenueDetail(
        **dict(describe_venue(info)), recordings=list(map(describe_recording, info.recordings))
    )


@router.get("/{venue}/recordings")
def list_recordings(request: Request, venue: str) -> list[RecordingDescription]:
    """List a venue's recordings, oldest first."""
    return [describe_recording(info) for info in request.app.state.store.recordings(venue)]


@router.get("/{venue}/camera")
async def get_camera(request: Request, venue: str) -> CameraDescription:
    """Return the blur, noise, sharpening and exposure swings that the stored frames show."""
    views = request.app.state.views
    camera = await replies.render(request, views.consistently, venue, views.cameras.of)
    return CameraDescription.of(camera)
