"""How routes describe a view, and where they do the work on its pixels."""

from collections.abc import Callable
from typing import Any, TypeVar

from starlette.requests import HTTPConnection

from realitysim_server.app.routes.render_pool import RenderPool
from realitysim_server.app.schemas.view_description import frame_names
from realitysim_server.views.requests import View

_Result = TypeVar("_Result")
_MEDIA_TYPES = {"ppm": "image/x-portable-anymap"}
_BARE_FORMATS = ("raw", "rgb", "bgr", "yuyv")


def media_type(view: View) -> str:
    if view.format in _BARE_FORMATS:
        return "application/octet-stream"
    return _MEDIA_TYPES.get(view.format, f"image/{view.format}")


def headers(view: View) -> dict[str, str]:
    shown, at = view.metadata, view.metadata.pose
    return {
        "x-realitysim-source": shown.source,
        "x-realitysim-pose": f"{at.x:.6f},{at.y:.6f},{at.z:.6f},"
        f"{at.yaw:.6f},{at.pitch:.6f},{at.roll:.6f}",
        "x-realitysim-frames": ",".join(frame_names(view)),
        "x-realitysim-coverage": f"{shown.coverage:.4f}",
        "x-realitysim-width": str(shown.lens.width),
        "x-realitysim-height": str(shown.lens.height),
        "etag": f'"{view.digest[:32]}"',
        # A recording may come or go at any time, so a cache must ask before each reuse.
        "cache-control": "no-cache",
    }


async def render(connection: HTTPConnection, work: Callable[..., _Result], *args: Any) -> _Result:
    pool: RenderPool = connection.app.state.render_threads
    return await pool.run(work, *args)
