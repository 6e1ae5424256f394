"""Reads requests whose body is an image."""

import json
from typing import Any, TypeVar

from fastapi import Request
from pydantic import BaseModel

from realitysim_server.app.routes.errors import validated
from realitysim_server.arrays import Image
from realitysim_server.errors import InputError
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.parsing.text_file import naming

FRAME_HEADER = "X-RealitySim-Frame"
_BINARY = {"schema": {"type": "string", "format": "binary"}}
IMAGE_BODY: dict[str, Any] = {
    "requestBody": {"required": True, "content": {"image/jpeg": _BINARY, "image/png": _BINARY}}
}
_Model = TypeVar("_Model", bound=BaseModel)


async def image_bytes(request: Request) -> bytes:
    """Return the request's body. An overloaded server refuses before it reads the body."""
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise InputError("the body must be the image itself, not a form: curl --data-binary @FILE")
    request.app.state.render_threads.check_room()
    return await request.body()


def decode_body(data: bytes) -> Image:
    with naming("the body"):
        return decode_image(data)


def frame_details(model: type[_Model], header: str | None) -> _Model:
    """Parse the JSON in the header `X-RealitySim-Frame`."""
    with naming(FRAME_HEADER):
        try:
            content = json.loads(header or "{}")
        except (ValueError, RecursionError) as error:
            raise InputError(f"this is not JSON: {error}") from error
        if not isinstance(content, dict):
            raise InputError("it must be a JSON object")
        return validated(model, content)
