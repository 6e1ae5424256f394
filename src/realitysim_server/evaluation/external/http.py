"""Reaches a team's program with one POST for each frame. It uses no proxy and no redirect."""

import http.client
import json
import socket
import threading
from concurrent.futures import Future
from contextlib import closing, suppress
from typing import Any
from urllib.parse import quote, urlsplit

from realitysim_server.errors import InputError, ProgramFailure
from realitysim_server.evaluation.external.link import MAX_REPLY_BYTES, TOO_LONG, parse_reply
from realitysim_server.imaging.decoding import image_format
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import cause, decode_text

FRAME_HEADER = "X-RealitySim-Frame"


class HttpLink:
    """A link to a program behind an HTTP or HTTPS URL."""

    def __init__(self, url: str, timeout: float, startup_timeout: float) -> None:
        try:
            parts = urlsplit(url)
            is_secure = parts.scheme == "https"
            self._connection_class = (
                http.client.HTTPSConnection if is_secure else http.client.HTTPConnection
            )
            self._port = self._connection_class.default_port if parts.port is None else parts.port
            self._host = (parts.hostname or "").encode("idna").decode()
            self._connection_class(self._host, self._port)
            target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
            self._target = quote(target, safe="%/?&=:;,+@!$'()*[]")
        except (ValueError, http.client.InvalidURL) as error:
            raise InputError(f"{quoted(url)} is not a valid URL: {cause(error)}") from error
        if parts.username is not None:
            raise InputError("a URL with a user name or password is not supported")
        if not self._host:
            raise InputError(f"the URL {quoted(url)} names no host")
        self._timeout, self._next_timeout = timeout, startup_timeout

    def open(self) -> None:
        """Do nothing, because each frame has its own connection."""

    def close(self) -> None:
        """Do nothing, because each connection is closed after its frame."""

    def exchange(self, image: bytes, details: dict[str, Any]) -> dict[str, Any]:
        """Post the image with the details in a header, and return the reply."""
        headers = {
            "Content-Type": f"image/{image_format(image)}",
            FRAME_HEADER: json.dumps(details),
        }
        timeout, self._next_timeout = self._next_timeout, self._timeout
        # A socket's timeout restarts with each byte, so this thread enforces the deadline.
        connection = self._connection_class(self._host, self._port, timeout=timeout + 1)
        reply, sockets = Future[bytes](), list[socket.socket]()

        def work() -> None:
            try:
                with closing(connection):
                    connection.connect()
                    sockets.append(connection.sock)
                    reply.set_result(self._post(connection, image, headers))
            except Exception as error:
                reply.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        try:
            return parse_reply(reply.result(timeout))
        except TimeoutError as error:
            raise ProgramFailure(f"it gave no whole answer within {timeout:g} s") from error
        except OSError as error:
            place = f"{self._host}, port {self._port}"
            raise ProgramFailure(f"the connection to {place} failed: {cause(error)}") from error
        except (http.client.HTTPException, ValueError) as error:
            raise ProgramFailure(f"its reply is broken HTTP: {quoted(str(error))}") from error
        finally:
            for link in sockets:
                with suppress(OSError):
                    link.shutdown(socket.SHUT_RDWR)

    def _post(
        self, connection: http.client.HTTPConnection, image: bytes, headers: dict[str, str]
    ) -> bytes:
        connection.request("POST", self._target, image, headers)
        with connection.getresponse() as response:
            if 300 <= response.status < 400:
                target = quoted(response.getheader("Location", ""))
                raise ProgramFailure(f"it redirects to {target}; give the final URL")
            body = response.read(MAX_REPLY_BYTES + 1)
        if not 200 <= response.status < 300:
            text = quoted(decode_text(body[:400]).strip())
            raise ProgramFailure(f"it answered with HTTP status {response.status}: {text}")
        if len(body) > MAX_REPLY_BYTES:
            raise ProgramFailure(TOO_LONG)
        return body
