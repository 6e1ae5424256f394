"""Builds the HTTP headers of a view, and runs image work in the render pool."""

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
    metadata, pose = view.metadata, view.metadata.pose
    return {
        "x-realitysim-source": metadata.source,
        "x-realitysim-pose": f"{pose.x:.6f},{pose.y:.6f},{pose.z:.6f},"
        f"{pose.yaw:.6f},{pose.pitch:.6f},{pose.roll:.6f}",
        "x-realitysim-frames": ",".join(frame_names(view)),
        "x-realitysim-coverage": f"{metadata.coverage:.4f}",
        "x-realitysim-near": f"{metadata.near:.4f}",
        "x-realitysim-width": str(metadata.lens.width),
        "x-realitysim-height": str(metadata.lens.height),
        "etag": f'"{view.digest[:32]}"',
        # Recordings may change at any time, so a cache must revalidate before each reuse.
        "cache-control": "no-cache",
    }


async def render(connection: HTTPConnection, work: Callable[..., _Result], *args: Any) -> _Result:
    """Run `work` in the render pool. Raise BusyError if its queue is full."""
    pool: RenderPool = connection.app.state.render_threads
    return await pool.run(work, *args)
