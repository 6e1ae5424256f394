"""Refuses a body that is too large before it is read, and JSON that nests too deeply."""

import re

import numpy as np
from fastapi import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from realitysim_server.app.middleware.refusal import header, refuse, route_path
from realitysim_server.app.settings import Settings

MAX_JSON_MB, MAX_IMAGE_MB, MAX_NESTING = 8, 64, 32
_IMAGE = re.compile(r"/v1/(detect|localizers/[^/]*/frames)")
_UPLOAD = re.compile(r"/v1/venues/[^/]*/(recordings|objects/labelled)")
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_BRACKETS_TO_DEPTH_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_CHUNK_SIZE = 2**14
_OTHER_BYTES = bytes(set(range(256)) - set(b"[]{}"))


class BodyLimits:
    """Middleware that limits the size of a request's body and the depth of its JSON."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._upload_mb = app, settings.max_upload_mb

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method", "GET") in ("GET", "HEAD"):
            return await self._app(scope, receive, send)
        path = route_path(scope)
        noun, maximum = "a JSON body", MAX_JSON_MB
        if _IMAGE.fullmatch(path):
            noun, maximum = "an image", MAX_IMAGE_MB
        elif _UPLOAD.fullmatch(path):
            noun, maximum = "an upload", self._upload_mb
        detail, size = f"the limit for {noun} is {maximum} MB", 0
        stated = header(scope, b"content-length") or ""
        if stated.isascii() and stated.isdigit() and int(stated[:20]) > maximum * 2**20:
            return await refuse(scope, receive, send, 413, detail)
        text = bytearray()

        async def counted() -> Message:
            nonlocal size
            message = await receive()
            size += len(chunk := message.get("body", b""))
            if size > maximum * 2**20:
                raise HTTPException(413, detail)
            if noun == "a JSON body":
                text.extend(chunk)
                if not message.get("more_body") and _nests_too_deeply(bytes(text)):
                    raise HTTPException(422, f"the body nests deeper than {MAX_NESTING} levels")
            return message

        await self._app(scope, counted, send)


def _nests_too_deeply(text: bytes) -> bool:
    steps = _STRING.sub(b"", text).translate(_BRACKETS_TO_DEPTH_STEPS, _OTHER_BYTES)
    depth = 0
    for start in range(0, len(steps), _CHUNK_SIZE):
        depths = depth + np.frombuffer(steps[start : start + _CHUNK_SIZE], np.int8).cumsum()
        if depths.max() > MAX_NESTING:
            return True
        depth = depths[-1]
    return False
