"""Defines what the links to a command and to a URL have in common."""

from typing import Any, Protocol

from realitysim_server.errors import InputError, ProgramFailure
from realitysim_server.parsing.json_values import parse_json
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import decode_text

MAX_REPLY_BYTES = 8 * 2**20
TOO_LONG = f"its reply is longer than {MAX_REPLY_BYTES // 2**20} MB"


class Link(Protocol):
    """A way to send frames to an external program."""

    def open(self) -> None:
        """Prepare the link. Raise an InputError if the program cannot be started at all."""

    def exchange(self, image: bytes, details: dict[str, Any]) -> dict[str, Any]:
        """Send an image file's bytes with their details, and return the reply.

        After a ProgramFailure the link is ready for the next frame.
        """

    def close(self) -> None: ...


def parse_reply(reply: bytes) -> dict[str, Any]:
    """Return the reply's JSON object, or raise a ProgramFailure."""
    text = decode_text(reply).lstrip("\ufeff").strip()
    try:
        content = parse_json(text)
    except InputError as error:
        raise ProgramFailure(f"it answered {quoted(text)}; {error}") from error
    if not isinstance(content, dict):
        raise ProgramFailure(f"it answered {quoted(text)}, which is not a JSON object")
    return content
