"""The HTTP connection, with its retries and the mapping from statuses to errors."""

from __future__ import annotations

import ipaddress
import json
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import Any

import httpx

from realitysim import errors
from realitysim.messages import as_json, as_query, reading_reply

RETRIES, LONGEST_PAUSE = 3, 5.0
# The server drops a connection after 5 idle seconds, and a request sent just then would be lost.
_LIMITS = httpx.Limits(keepalive_expiry=4.0)


class Connection:
    """A persistent connection to one server. It retries when the server is busy."""

    def __init__(self, url: str, token: str | None, timeout: float | None) -> None:
        address = _address(url)
        self.url = str(address.copy_with(username=None, password=None)).rstrip("/")
        self.timeout, self.is_local = timeout, _is_local(address.host)
        self.headers = _authorization(token)
        self._http = httpx.Client(
            base_url=address,
            headers=self.headers,
            timeout=timeout,
            limits=_LIMITS,
            # With a transport of its own, httpx takes no proxy from the environment.
            transport=httpx.HTTPTransport(limits=_LIMITS) if self.is_local else None,
        )

    def close(self) -> None:
        self._http.close()

    def json(self, method: str, path: str, **details: Any) -> Any:
        reply = self.request(method, path, **details)
        with reading_reply():
            return reply.json()

    def request(self, method: str, path: str, **details: Any) -> httpx.Response:
        with self.streamed(method, path, **details) as reply:
            reply.read()
        return reply

    @contextmanager
    def streamed(
        self,
        method: str,
        path: str,
        *,
        query: Mapping[str, Any] | None = None,
        body: Any = None,
        repeatable: bool = False,
        more_time: float = 0.0,
        **details: Any,
    ) -> Iterator[httpx.Response]:
        """Yield a successful reply, not yet read. `repeatable` marks a POST that can be retried."""
        if body is not None:
            details.update(content=as_json(body), headers={"Content-Type": "application/json"})
        timeout = None if self.timeout is None else self.timeout + more_time
        request = self._http.build_request(
            method, path, params=as_query(query or {}), timeout=timeout, **details
        )
        retries = RETRIES if repeatable or method != "POST" else 0
        try:
            with closing(self._send(request, retries)) as reply:
                yield reply
        except httpx.TimeoutException:
            raise self.timed_out(timeout) from None
        except httpx.RequestError as error:
            raise self.unreachable(error) from None

    def _send(self, request: httpx.Request, retries: int) -> httpx.Response:
        while not (reply := self._http.send(request, stream=True)).is_success:
            with closing(reply):
                error = self.refusal(reply.status_code, reply.headers, reply.read())
            pause = error.retry_after if isinstance(error, errors.BusyError) else None
            if not retries or pause is None or pause > LONGEST_PAUSE:
                raise error
            retries -= 1
            time.sleep(pause)
        return reply

    def refusal(self, status: int, headers: Any, body: bytes) -> errors.RealitySimError:
        """Return the error that corresponds to an unsuccessful reply."""
        detail = f"{self.url} answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
        if location := headers.get("location"):
            detail += f", and points to {location}"
        with suppress(ValueError, LookupError, TypeError):
            detail = str(json.loads(body)["detail"])
        pause = None
        with suppress(ValueError):
            pause = max(0.0, float(headers.get("retry-after", "")))
        if status == 429 or (status == 503 and pause is not None):
            return errors.BusyError(detail, status, pause)
        if status in (401, 403):
            hint = "" if self.headers else " (pass token=, or set REALITYSIM_TOKEN)"
            return errors.UnauthorizedError(detail + hint, status)
        if status == 404:
            return errors.NotFoundError(detail, status)
        return (errors.BadRequestError if status // 100 == 4 else errors.ServerError)(
            detail, status
        )

    def timed_out(self, seconds: float | None) -> errors.TimedOutError:
        within = "in time" if seconds is None else f"within {seconds:g} s"
        return errors.TimedOutError(f"{self.url} did not answer {within}")

    def unreachable(self, cause: Exception) -> errors.UnreachableError:
        reason = str(cause).rstrip(".") or "the connection broke"
        return errors.UnreachableError(f"cannot reach {self.url}: {reason}. Is the server running?")


def _address(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL):
        address = httpx.URL(url.strip() if "://" in url else f"http://{url.strip()}")
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 2**16:
            # A user may paste the web page's address, which also holds a pose.
            return address.copy_with(query=None, fragment=None)
    raise errors.BadRequestError(f"{url!r} is not a server's address like http://127.0.0.1:8000")


def _is_local(host: str) -> bool:
    with suppress(ValueError):
        address = ipaddress.ip_address(host)
        return address.is_loopback or address.is_unspecified
    return host.rstrip(".").rpartition(".")[2] == "localhost"


def _authorization(token: str | None) -> dict[str, str]:
    token = (os.environ.get("REALITYSIM_TOKEN", "") if token is None else token).strip()
    if not (token.isascii() and token.isprintable()):
        raise errors.BadRequestError("the token holds a character that is not printable ASCII")
    return {"Authorization": f"Bearer {token}"} if token else {}
