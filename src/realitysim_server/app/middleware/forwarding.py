"""Forwards localizer and team requests to the one process that holds their state."""

import re
from urllib.parse import quote

import httpx
from fastapi import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from realitysim_server.app.middleware.refusal import header, refuse, route_path
from realitysim_server.app.settings import Settings

_STATEFUL_ROUTES = re.compile(r"/v1/(localizers/.*|venues/[^/]*/(localizers|teams/.*))")
_FORWARDED_HEADERS = (b"content-type", b"x-realitysim-frame")
_FORWARDING_MARKER = "x-realitysim-forwarded"
_TIMEOUT = httpx.Timeout(120, connect=5)


class Forwarding:
    """Middleware that forwards requests to the process that holds the localizers.

    The setting `localizer_url` names the replica that holds them, and `localizer_process` names the
    process within this replica. All replicas may have the same URL, even the one that it names.
    """

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._replica = app, settings.localizer_url
        self._process = settings.localizer_process
        headers = {_FORWARDING_MARKER: "1"}
        if settings.token:
            headers["authorization"] = f"Bearer {settings.token.get_secret_value()}"
        # A server drops an idle connection after 5 s. Expire it sooner, as a frame cannot be
        # resent.
        limits = httpx.Limits(keepalive_expiry=2)
        self._client = httpx.AsyncClient(
            headers=headers, timeout=_TIMEOUT, limits=limits, trust_env=False
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            async with self._client:
                return await self._app(scope, receive, send)
        if scope["type"] != "http" or not _STATEFUL_ROUTES.fullmatch(path := route_path(scope)):
            return await self._app(scope, receive, send)
        url = None if header(scope, _FORWARDING_MARKER.encode()) else self._replica
        if (url := url or self._process) is None:
            return await self._app(scope, receive, send)
        try:
            reply = await self._client.request(
                scope["method"],
                url.rstrip("/") + quote(path),
                params=list(Request(scope).query_params.multi_items()),
                headers=[
                    (key, value) for key, value in scope["headers"] if key in _FORWARDED_HEADERS
                ],
                content=await Request(scope, receive).body(),
            )
        except ClientDisconnect:
            return None
        except HTTPException as error:
            return await refuse(scope, receive, send, error.status_code, error.detail)
        except httpx.HTTPError:
            detail = "the server that holds the localizers does not answer"
            return await refuse(scope, receive, send, 503, detail, {"retry-after": "5"})
        kept = {n: reply.headers[n] for n in ("content-type", "retry-after") if n in reply.headers}
        await Response(reply.content, reply.status_code, kept)(scope, receive, send)
