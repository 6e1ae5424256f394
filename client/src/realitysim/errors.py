"""What the client raises."""

from __future__ import annotations


class RealitySimError(Exception):
    """`detail` is the server's own message, and `status` the HTTP status, where there is one."""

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
    """The server has no room now. It may have in `retry_after` seconds."""

    def __init__(
        self, detail: str, status: int | None = None, retry_after: float | None = None
    ) -> None:
        super().__init__(detail, status)
        self.retry_after = retry_after


class ServerError(RealitySimError):
    """The server failed, or its answer is not that of Reality Sim."""


class UnreachableError(RealitySimError, ConnectionError):
    """No connection could be made, or it broke."""


class TimedOutError(RealitySimError, TimeoutError):
    """The server, or a job, took too long."""


class JobError(RealitySimError):
    """A job failed or was cancelled."""
