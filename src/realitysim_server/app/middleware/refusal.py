"""Reads headers and refuses requests, for middleware that runs before the routes."""

from collections.abc import Mapping

from fastapi.responses import JSONResponse
from starlette.types import Receive, Scope, Send


def header(scope: Scope, name: bytes) -> str | None:
    """Return the value of a request's header. `name` must be in lower case."""
    for key, value in scope["headers"]:
        if key == name:
            return str(value.decode("latin-1"))
    return None


def route_path(scope: Scope) -> str:
    return str(scope["path"].removeprefix(scope.get("root_path", "")))


async def refuse(
    scope: Scope,
    receive: Receive,
    send: Send,
    status: int,
    detail: str,
    headers: Mapping[str, str] | None = None,
) -> None:
    """Send a JSON error. A WebSocket gets the same answer to its handshake."""
    await JSONResponse({"detail": detail}, status, headers)(scope, receive, send)
