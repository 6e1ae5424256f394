"""The errors that the client raises."""

from __future__ import annotations


class RealitySimError(Exception):
    """The base class of the client's errors.

    `detail` is the message, which is the server's own if it sent one. `status` is the HTTP status,
    if there is one.
    """

    def __init__(self, detail: str, status: int | None = None) -> None:
        super().__init__(detail)
        self.detail, self.status = detail, status


class BadRequestError(RealitySimError, ValueError):
    """A parameter, an image or a file is not acceptable."""


class NotFoundError(RealitySimError):
    """There is no such venue, localizer, team or job."""


class UnauthorizedError(RealitySimError):
    """The token is missing or wrong, or does not allow this."""


class BusyError(RealitySimError):
    """The server is overloaded or at a limit. Try again after `retry_after` seconds."""

    def __init__(
        self, detail: str, status: int | None = None, retry_after: float | None = None
    ) -> None:
        super().__init__(detail, status)
        self.retry_after = retry_after


class ServerError(RealitySimError):
    """The server failed, or its reply is not that of a Reality Sim server."""


class UnreachableError(RealitySimError, ConnectionError):
    """No connection could be made, or it broke."""


class TimedOutError(RealitySimError, TimeoutError):
    """The server, or a job, took too long."""


class JobError(RealitySimError):
    """A job failed or was cancelled."""
