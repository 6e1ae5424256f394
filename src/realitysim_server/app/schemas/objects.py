"""The descriptions of a venue's recorded objects, for the routes and for `objects list`."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from realitysim_server.app.schemas.views import Strict
from realitysim_server.db.objects import StoredObject, stored_objects
from realitysim_server.views.service import Views


class RecordedObjectSchema(BaseModel):
    """A recorded image of a ball or robot. What needs a pose is null if its frame had none."""

    id: int
    label: str
    recording: str | None
    file: str
    box: tuple[float, float, float, float]
    added: bool = Field(description="By a user, and not by the search")
    size: float | None = Field(description="A ball's radius or a robot's height, in meters")
    distance: float | None = Field(description="Meters along the ground from the camera")
    direction: float | None = Field(description="Radians from x, from the object to the camera")
    elevation: float | None = Field(description="Radians by which the camera looked down at it")
    sharpness: float = Field(description="Its radius or height, over the sigma of its blur")

    @classmethod
    def of(cls, stored: StoredObject, recording: str | None) -> "RecordedObjectSchema":
        seen = stored.source.cutout.sighting
        is_posed = seen.distance is not None
        return cls(
            id=stored.id,
            label=seen.label,
            recording=recording,
            file=stored.source.file,
            box=seen.box,
            added=stored.added,
            size=seen.size,
            distance=seen.distance,
            direction=seen.direction if is_posed else None,
            elevation=seen.elevation if is_posed else None,
            sharpness=seen.sharpness,
        )


class CollectionSchema(BaseModel):
    """A venue's recorded objects, with the sizes in meters that they are placed at by default."""

    ball_radius: float | None
    robot_height: float | None
    objects: list[RecordedObjectSchema]


class BoxInFrame(Strict):
    """A ball or robot in a stored frame."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    recording: str
    frame: int = Field(ge=0, le=2**31 - 1, description="Its number, from 0")
    label: Literal["ball", "robot"]
    box: tuple[float, float, float, float] = Field(description="x0, y0, x1, y1 in pixels")


def describe_collection(views: Views, venue: str) -> CollectionSchema:
    """Describe a venue's recorded objects, which are collected first if necessary."""
    collection = views.consistently(venue, views.objects.collection)
    info = views.catalog.venue(venue).info
    names: dict[int | None, str] = {each.id: each.name for each in info.recordings}
    objects = [
        RecordedObjectSchema.of(each, names.get(each.source.recording_id))
        for each in stored_objects(views.objects.store, info.id)
    ]
    return CollectionSchema(
        ball_radius=collection.ball_radius,
        robot_height=collection.robot_height,
        objects=sorted(objects, key=lambda each: (each.label, each.id)),
    )
