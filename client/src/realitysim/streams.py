"""Requests frames over a WebSocket."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from realitysim.connection import Connection
from realitysim.errors import BadRequestError
from realitysim.frames import Frame, read_frame, seeded
from realitysim.messages import as_json, plain, reading_reply, route


class Stream:
    """A WebSocket that returns a frame for each pose, for use by one thread.

    A bad pose raises an error, but the stream stays open.
    """

    def __init__(self, connection: Connection, venue: str, options: dict[str, Any]) -> None:
        try:
            from websockets.sync.client import connect
        except ImportError:
            raise ImportError(
                "streams need websockets 15 or newer: install realitysim with its extra `stream`"
            ) from None
        self._connection, self._venue, self._options = connection, venue, plain(options)
        self._open, self._frames = ExitStack(), 0
        # Ask over HTTP first, where the status distinguishes an unknown venue from a wrong token.
        connection.request("GET", route("venues", venue))
        with self._closed_on_failure():
            self._socket = self._open.enter_context(
                connect(
                    "ws" + connection.url.removeprefix("http") + route("venues", venue, "stream"),
                    additional_headers=connection.headers,
                    proxy=None if connection.is_local else True,
                    open_timeout=connection.timeout,
                    close_timeout=1,
                    # A simulator that is paused in a debugger must not lose its stream.
                    ping_interval=None,
                    compression=None,
                    max_size=None,
                )
            )

    def image(self, **pose: Any) -> Frame:
        """Return a frame without masks. The arguments are those of `Client.image` after `venue`."""
        parameters = {**seeded(self._options, self._frames), **plain(pose)}
        timeout = self._connection.timeout
        with self._closed_on_failure():
            self._socket.send(as_json(parameters))
            text = self._socket.recv(timeout)
            with reading_reply():
                described = json.loads(text)
            data = self._socket.recv(timeout, decode=False) if "source" in described else None
        if data is None:
            raise BadRequestError(str(described.get("detail")))
        self._frames += 1
        return read_frame(self._connection, self._venue, parameters, described, data)

    def close(self) -> None:
        self._open.close()

    def __enter__(self) -> Stream:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _closed_on_failure(self) -> Iterator[None]:
        """Close the stream on an error, or a late reply would be taken for the next pose's."""
        from websockets.exceptions import InvalidStatus, WebSocketException

        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            try:
                yield
            except InvalidStatus as error:
                reply = error.response
                body = bytes(reply.body or b"")
                raise self._connection.refusal(reply.status_code, reply.headers, body) from None
            except TimeoutError:
                raise self._connection.timed_out(self._connection.timeout) from None
            except (OSError, WebSocketException) as error:
                raise self._connection.unreachable(error) from None
            on_failure.pop_all()
