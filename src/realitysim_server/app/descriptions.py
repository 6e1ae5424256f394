"""Describes venues and recordings for the routes and the commands."""

from pydantic import BaseModel

from realitysim_server.db.store import RecordingInfo, VenueInfo
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, Pose, Status


class FrameCounts(BaseModel):
    total: int
    tracked: int
    predicted: int
    lost: int
    given: int


class RecordingDescription(BaseModel):
    id: int
    name: str
    synthetic: bool
    side_is_guess: bool
    frames: FrameCounts
    lens: Lens
    mount: Mount


class Venue(BaseModel):
    """A venue. `lens` is the lens of interpolated views.

    `lens` and `example_pose` are null in an empty venue.
    """

    name: str
    synthetic: bool
    field: Field
    frames: FrameCounts
    lens: Lens | None
    example_pose: Pose | None


class VenueDetail(Venue):
    recordings: list[RecordingDescription]


def describe_venue(info: VenueInfo) -> Venue:
    return Venue(
        name=info.name,
        synthetic=info.synthetic,
        field=info.field,
        frames=_counts(info.counts),
        lens=info.lens,
        example_pose=info.example_pose,
    )


def describe_recording(info: RecordingInfo) -> RecordingDescription:
    return RecordingDescription(
        id=info.id,
        name=info.name,
        synthetic=info.synthetic,
        side_is_guess=info.side_is_guess,
        frames=_counts(info.counts),
        lens=info.lens,
        mount=info.mount,
    )


def _counts(counts: dict[Status, int]) -> FrameCounts:
    by_name = {status.value: count for status, count in counts.items()}
    return FrameCounts(total=sum(counts.values()), **by_name)
