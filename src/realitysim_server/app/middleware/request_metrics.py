"""Counts, times and logs each request."""

import logging
import time
from functools import cache
from typing import Any

from prometheus_client import Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_SECONDS = Histogram(
    "realitysim_request_seconds",
    "HTTP requests, until the last byte of the answer",
    ["method", "route", "status"],
    buckets=(0.001, 0.005, 0.02, 0.05, 0.2, 1, 5, 30),
)
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"}
_log = logging.getLogger("realitysim_server.requests")


@cache
def _series(method: str, route: str, status: int) -> Any:
    return _SECONDS.labels(method, route, status)


class RequestMetrics:
    """Middleware that records each request in the Prometheus metrics and in the log."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status = time.perf_counter(), 500

        async def noting(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, noting)
        finally:
            seconds = time.perf_counter() - started
            # Labels are route patterns, never a client's text, so that their number is bounded.
            method = scope["method"] if scope["method"] in _METHODS else "other"
            _series(method, getattr(scope.get("route"), "path", "other"), status).observe(seconds)
            # Simulators send thousands of requests a minute, so most are logged at debug level.
            level = logging.DEBUG if status < 400 and status != 202 else logging.INFO
            if _log.isEnabledFor(level):
                fields = {"method": method, "path": scope["path"], "status": status}
                client = (scope.get("client") or [None])[0]
                _log.log(
                    level,
                    "request",
                    extra={"fields": fields | {"ms": round(1e3 * seconds, 1), "client": client}},
                )
