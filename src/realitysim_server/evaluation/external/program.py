"""Asks a team's own program, written in any language, about each frame."""

from typing import Any, Self

from realitysim_server.errors import InputError, ProgramFailure
from realitysim_server.evaluation.external.command import CommandLink
from realitysim_server.evaluation.external.http import HttpLink
from realitysim_server.evaluation.external.link import Link

MAX_FAILURES_IN_A_ROW = 3
_MAX_TIMEOUT = 86400


class ExternalProgram:
    """A command, which runs while this context is open, or an HTTP URL.

    Each answer may take `timeout` seconds; the first after a start may take `startup_timeout`.
    """

    def __init__(self, command_or_url: str, timeout: float, startup_timeout: float) -> None:
        for name, seconds in (("timeout", timeout), ("startup timeout", startup_timeout)):
            if not 0 < seconds <= _MAX_TIMEOUT:
                raise InputError(
                    f"the {name} is {seconds:g}, but must be above 0 and at most "
                    f"{_MAX_TIMEOUT} seconds"
                )
        self.name = command_or_url.strip()
        link_class = (
            HttpLink if self.name.lower().startswith(("http://", "https://")) else CommandLink
        )
        self._link: Link = link_class(self.name, timeout, max(timeout, startup_timeout))
        self._failures: list[ProgramFailure] = []

    def __enter__(self) -> Self:
        self._link.open()
        return self

    def __exit__(self, *_: object) -> None:
        self._link.close()

    def ask(self, image: bytes, details: dict[str, Any]) -> dict[str, Any]:
        """Return the answer for an image file's bytes. `details["file"]` names the frame."""
        if len(self._failures) >= MAX_FAILURES_IN_A_ROW:
            raise ProgramFailure(
                f"not asked after {len(self._failures)} failures in a row; "
                f"the last: {self._failures[-1]}"
            )
        try:
            reply = self._link.exchange(image, details)
        except ProgramFailure as failure:
            self._failures.append(failure)
            raise
        self._failures.clear()
        return reply
