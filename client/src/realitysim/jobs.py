"""Follows long-running jobs on the server: uploads and evaluations."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

from realitysim.connection import Connection
from realitysim.errors import JobError, TimedOutError
from realitysim.messages import reading_reply, route

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0


class Job:
    """A job, as the server last described it.

    `state` is `queued`, `running`, `done`, `failed` or `cancelled`. The progress is `done` of
    `total` frames.
    """

    def __init__(self, connection: Connection, described: dict[str, Any]) -> None:
        self._connection = connection
        self._update_from(described)

    def refresh(self) -> Job:
        return self._update_from(self._connection.json("GET", route("jobs", self.id)))

    def cancel(self) -> Job:
        """Cancel the job. A job that has already ended is not changed."""
        return self._update_from(self._connection.json("DELETE", route("jobs", self.id)))

    def wait(
        self, on_progress: Callable[[int, int], object] | None = None, timeout: float | None = None
    ) -> Job:
        """Wait until the job is done, calling `on_progress(done, total)` at each change.

        Raise JobError if the job fails or is cancelled. After a TimedOutError, the job still runs.
        """
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        reported, pause = (0, 0), _FIRST_PAUSE
        while True:
            self.refresh()
            if on_progress and reported != (self.done, self.total):
                reported = self.done, self.total
                on_progress(*reported)
            if self.state == "done":
                return self
            if self.state in ("failed", "cancelled"):
                raise JobError(self.error or f"the job {self.id} was {self.state}")
            if (left := deadline - time.monotonic()) <= 0:
                raise TimedOutError(f"the job {self.id} is still {self.state} after {timeout:g} s")
            time.sleep(min(pause, left))
            pause = min(pause * 1.2, _LONGEST_PAUSE)

    def report(self) -> dict[str, Any]:
        """Return a finished evaluation's `report.json`."""
        return self._connection.json("GET", route("jobs", self.id, "report.json"))

    def file(self, name: str) -> bytes:
        """Return the job's `report.html`, `report.json` or `junit.xml`."""
        return self._connection.request("GET", route("jobs", self.id, name)).content

    def __repr__(self) -> str:
        return f"<Job {self.id}: {self.kind}, {self.state}, {self.done} of {self.total}>"

    def _update_from(self, described: dict[str, Any]) -> Job:
        with reading_reply():
            self.id: str = described["id"]
            self.kind: str = described["kind"]
            self.venue: str = described["venue"]
            self.state: str = described["state"]
            self.done: int = described["done"]
            self.total: int = described["total"]
            self.error: str | None = described.get("error")
            self.result: dict[str, Any] | None = described.get("result")
        return self
