"""How routes describe a view, and where they do the work on its pixels."""

from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import quote

from pydantic import BaseModel
from starlette.requests import HTTPConnection

from realitysim_server.app.routes.render_pool import RenderPool
from realitysim_server.geometry.pose import Pose
from realitysim_server.simulation.requests import Source, View
from realitysim_server.simulation.staging import StagedView

_Result = TypeVar("_Result")
_MEDIA_TYPES = {"ppm": "image/x-portable-anymap"}
_BARE_FORMATS = ("raw", "rgb", "bgr", "yuyv")


class ObjectLabel(BaseModel):
    """`box` is x0, y0, x1, y1 around what shows of the object, and null if nothing does."""

    label: str
    box: tuple[float, float, float, float] | None
    visible: float
    truncated: bool
    distance: float


class Description(BaseModel):
    """What the image route says in its headers, and the placed objects' labels."""

    source: Source
    pose: Pose
    frames: list[str]
    coverage: float
    format: str
    width: int
    height: int
    objects: list[ObjectLabel]

    @classmethod
    def of(cls, staged: StagedView) -> "Description":
        shown = staged.view.shown
        return cls(
            source=shown.source,
            pose=shown.pose,
            frames=_frame_names(staged.view),
            coverage=shown.coverage,
            format=staged.view.format,
            width=shown.lens.width,
            height=shown.lens.height,
            objects=[
                ObjectLabel.model_validate(each, from_attributes=True) for each in staged.labels
            ],
        )


def media_type(view: View) -> str:
    if view.format in _BARE_FORMATS:
        return "application/octet-stream"
    return _MEDIA_TYPES.get(view.format, f"image/{view.format}")


def headers(view: View) -> dict[str, str]:
    shown, at = view.shown, view.shown.pose
    return {
        "x-realitysim-source": shown.source,
        "x-realitysim-pose": f"{at.x:.6f},{at.y:.6f},{at.z:.6f},"
        f"{at.yaw:.6f},{at.pitch:.6f},{at.roll:.6f}",
        "x-realitysim-frames": ",".join(_frame_names(view)),
        "x-realitysim-coverage": f"{shown.coverage:.4f}",
        "x-realitysim-width": str(shown.lens.width),
        "x-realitysim-height": str(shown.lens.height),
        "etag": f'"{view.digest[:32]}"',
        # A recording may come or go at any time, so a cache must ask before each reuse.
        "cache-control": "no-cache",
    }


def _frame_names(view: View) -> list[str]:
    return [f"{quote(owner, safe='')}/{quote(file, safe='')}" for owner, file in view.shown.frames]


async def render(connection: HTTPConnection, work: Callable[..., _Result], *args: Any) -> _Result:
    pool: RenderPool = connection.app.state.render_threads
    return await pool.run(work, *args)
