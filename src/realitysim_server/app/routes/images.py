"""The image at a pose."""

from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ConfigDict, Field, field_validator

from realitysim_server.geometry.pose import COORDINATES
from realitysim_server.interpolation.frames import DEFAULT_METHOD, Method
from realitysim_server.simulation.encoding import Format
from realitysim_server.simulation.views import View, ViewRequest, Views

router = APIRouter(prefix="/v1/venues", tags=["images"])

_MEDIA_TYPES = {"raw": "application/octet-stream", "ppm": "image/x-portable-anymap"}
_REPLY: dict[str, Any] = {
    "description": "The image. The `X-RealitySim-*` headers say what it shows.",
    "content": {"image/jpeg": {}, "image/png": {}, "application/octet-stream": {}},
}


class PoseQuery(BaseModel):
    # A misspelled coordinate would otherwise pass for an omitted one.
    model_config = ConfigDict(extra="forbid")

    x: float = Field(description="Meters from the center mark, toward one goal")
    y: float = Field(description="Meters from the center mark, to the left of x")
    yaw: float = Field(description="Radians, counterclockwise from x")
    z: float | None = Field(None, description="Meters above the ground")
    pitch: float | None = Field(None, description="Radians; positive looks down")
    roll: float | None = Field(None, description="Radians about the optical axis")


class ImageQuery(PoseQuery):
    method: Method = Field(DEFAULT_METHOD, description="What to do where no frame is stored")
    scene: Literal["recorded"] = Field("recorded", description="With whatever passed through")
    format: Format | None = Field(None, description="By default a frame's own, or else JPEG")

    @field_validator("scene", mode="before")
    @classmethod
    def _explain_empty(cls, scene: object) -> object:
        if scene == "empty":
            raise ValueError("this version cannot remove robots, people and balls; use 'recorded'")
        return scene


@router.get("/{venue}/image", response_class=Response, responses={200: _REPLY})
async def get_image(
    request: Request, venue: str, query: Annotated[ImageQuery, Query()]
) -> Response:
    """The frame stored within 1 cm and 0.25° of every coordinate named, or else a new view.

    For a new view, omitted coordinates take the venue's median.
    """
    views: Views = request.app.state.views
    wanted = ViewRequest(
        query.x, query.y, query.yaw, query.z, query.pitch, query.roll, query.method, query.format
    )
    # Handing over to a thread would take longer than a stored frame's whole answer.
    view = views.view_from_memory(venue, wanted)
    if view is None:
        view = await run_in_threadpool(views.view, venue, wanted)
    media_type = _MEDIA_TYPES.get(view.format, f"image/{view.format}")
    return Response(view.data, media_type=media_type, headers=_headers(view))


def _headers(view: View) -> dict[str, str]:
    frames = ("/".join(quote(name, safe="") for name in frame) for frame in view.frames)
    return {
        "X-RealitySim-Source": view.source,
        "X-RealitySim-Pose": ",".join(f"{getattr(view.pose, name):.6f}" for name in COORDINATES),
        "X-RealitySim-Frames": ",".join(frames),
        "X-RealitySim-Coverage": f"{view.coverage:.4f}",
        "X-RealitySim-Width": str(view.lens.width),
        "X-RealitySim-Height": str(view.lens.height),
    }
