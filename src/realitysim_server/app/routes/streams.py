"""The routes that return many images: over a WebSocket, or for a whole path at once."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from fastapi import APIRouter, Request, WebSocket, WebSocketDisconnect
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from realitysim_server.app.path_file import CONTAINERS, frame_rate, path_file, path_times
from realitysim_server.app.routes import replies
from realitysim_server.app.routes.errors import printable, validated
from realitysim_server.app.schemas.view_description import Description
from realitysim_server.app.schemas.views import PathBody, SequenceOptions, StreamMessage
from realitysim_server.db.store import StoreError
from realitysim_server.errors import BusyError, InputError, NotFoundError
from realitysim_server.parsing.text_file import cause
from realitysim_server.views.composite import composite_view
from realitysim_server.views.requests import ViewRequest
from realitysim_server.views.sequences import StreamMotion, along_path

router = APIRouter(prefix="/v1/venues", tags=["images"])

MAX_PATH_BYTES = 2**30
_POLICY_VIOLATION, _CHUNK = 1008, 2**18


@router.websocket("/{venue}/stream")
async def stream(socket: WebSocket, venue: str) -> None:
    """Answer each JSON pose with a JSON description and then the image, or with only an error."""
    views, defaults = socket.app.state.views, dict(socket.query_params)
    motion = StreamMotion()
    await socket.accept()
    with suppress(WebSocketDisconnect):
        try:
            frame_rate(validated(SequenceOptions, defaults).rate)
            await replies.render(socket, views.catalog.venue, venue)
        except InputError as error:
            await socket.send_json({"detail": printable(str(error))})
            return await socket.close(_POLICY_VIOLATION)
        while (message := await socket.receive())["type"] == "websocket.receive":
            try:
                given = _parse(message.get("text") or message.get("bytes"))
                body = validated(StreamMessage, defaults | given)
                view_request = _in_stream(body, motion, "seed" in given)
                objects = body.placed_objects() or []
                composite = await replies.render(
                    socket, composite_view, views, venue, view_request, objects
                )
            except InputError as error:
                await socket.send_json({"detail": printable(str(error))})
                continue
            motion.served(view_request, body.t)
            await socket.send_text(Description.of(composite).model_dump_json())
            await socket.send_bytes(composite.view.data)


def _in_stream(body: StreamMessage, motion: StreamMotion, has_own_seed: bool) -> ViewRequest:
    """Return a message's request. The stream's seed counts up, but a message's own does not."""
    request, interval = body.request(body, body.default_scene), 1 / frame_rate(body.rate)
    velocity = motion.velocity(request, body.t, interval) if body.motion_blur else None
    number = 0 if has_own_seed else motion.frames
    return replace(request, effects=request.effects.in_sequence(number, velocity))


def _parse(message: str | bytes | None) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(content := json.loads(message or ""), dict):
            return content
    raise InputError('a message must be a JSON object such as {"x": 0, "y": 0, "yaw": 0}')


@router.post(
    "/{venue}/path",
    response_class=StreamingResponse,
    responses={
        200: {
            "description": "A zip file, or a ROS 2 bag",
            "content": {each.media_type: {} for each in CONTAINERS.values()},
        }
    },
)
async def path(request: Request, venue: str, body: PathBody) -> StreamingResponse:
    """Return an image for each pose, in a zip or in an MCAP bag.

    A zip has `images/000000.jpeg` and so on, with their descriptions in `views.json`. A bag has
    CameraInfo and the true poses. One invalid pose fails the whole request.
    """
    views, count, size = request.app.state.views, len(body.poses), 0
    times = path_times(count, body.rate, body.times)
    requests = []
    for number, scene in enumerate(body.poses):
        with _naming_pose(number):
            requests.append(body.request(scene, scene.default_scene))
    requests = along_path(requests, times, body.motion_blur)
    with ExitStack() as cleanup, ExitStack() as writing:
        try:
            folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="realitysim-")))
            file = await run_in_threadpool(writing.enter_context, path_file(body.container, folder))
            for number, scene in enumerate(body.poses):
                with _naming_pose(number):
                    view_request = file.adapt(requests[number])
                    objects = scene.placed_objects() or []
                    composite = await replies.render(
                        request, composite_view, views, venue, view_request, objects
                    )
                if len(composite.view.data) * (count - number) + size > MAX_PATH_BYTES:
                    raise InputError("poses: the images would exceed 1 GiB; split the path")
                size += len(composite.view.data)
                await run_in_threadpool(file.add, times[number], composite)
            await run_in_threadpool(writing.close)
            headers = {
                "content-length": str(file.path.stat().st_size),
                "content-disposition": f'attachment; filename="{file.path.name}"',
            }
            content = cleanup.enter_context(file.path.open("rb"))
        except OSError as error:
            raise StoreError(f"the server cannot write a temporary file: {cause(error)}") from error
        chunks = _drain(content, cleanup.pop_all())
    return StreamingResponse(chunks, media_type=file.media_type, headers=headers)


@contextmanager
def _naming_pose(number: int) -> Iterator[None]:
    try:
        yield
    except (BusyError, NotFoundError, StoreError):
        raise
    except InputError as error:
        raise InputError(f"poses[{number}]: {error}") from error


def _drain(file: IO[bytes], cleanup: ExitStack) -> Iterator[bytes]:
    with cleanup:
        while chunk := file.read(_CHUNK):
            yield chunk
