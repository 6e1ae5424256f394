"""The JSON description of a served view."""

from urllib.parse import quote

from pydantic import BaseModel

from realitysim_server.geometry.pose import Pose
from realitysim_server.views.composite import CompositeView
from realitysim_server.views.requests import Source, View


class ObjectLabelSchema(BaseModel):
    """A placed object's label. `box` is x0, y0, x1, y1 around its visible part, or null if none."""

    label: str
    box: tuple[float, float, float, float] | None
    visible: float
    truncated: bool
    distance: float


class Description(BaseModel):
    """A view's description: the data in the image route's headers, and the objects' labels."""

    source: Source
    pose: Pose
    frames: list[str]
    coverage: float
    near: float
    format: str
    width: int
    height: int
    objects: list[ObjectLabelSchema]

    @classmethod
    def of(cls, composite: CompositeView) -> "Description":
        metadata = composite.view.metadata
        return cls(
            source=metadata.source,
            pose=metadata.pose,
            frames=frame_names(composite.view),
            coverage=metadata.coverage,
            near=metadata.near,
            format=composite.view.format,
            width=metadata.lens.width,
            height=metadata.lens.height,
            objects=[
                ObjectLabelSchema.model_validate(each, from_attributes=True)
                for each in composite.labels
            ],
        )


def frame_names(view: View) -> list[str]:
    """Return `recording/file`, URL-quoted, for each frame that the view was made from."""
    return [
        f"{quote(owner, safe='')}/{quote(file, safe='')}" for owner, file in view.metadata.frames
    ]
