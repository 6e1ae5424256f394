"""What the links to a command and to a URL have in common."""

from typing import Any, Protocol

from realitysim_server.errors import InputError
from realitysim_server.ingest.json_values import parse_json
from realitysim_server.ingest.quantities import quoted
from realitysim_server.ingest.text_file import decode_text

MAX_REPLY_BYTES = 8 * 2**20
TOO_LONG = f"its reply is longer than {MAX_REPLY_BYTES // 2**20} MB"


class ProgramFailure(Exception):
    """A team's program gave no usable answer for one frame. The message is the cause."""


class Link(Protocol):
    def open(self) -> None:
        """Raises InputError if the program cannot be started at all."""

    def exchange(self, image: bytes, details: dict[str, Any]) -> dict[str, Any]:
        """After a ProgramFailure the link is ready for the next frame."""

    def close(self) -> None: ...


def parse_reply(reply: bytes) -> dict[str, Any]:
    text = decode_text(reply).lstrip("\ufeff").strip()
    try:
        content = parse_json(text)
    except InputError as error:
        raise ProgramFailure(f"it answered {quoted(text)}; {error}") from error
    if not isinstance(content, dict):
        raise ProgramFailure(f"it answered {quoted(text)}, which is not a JSON object")
    return content
