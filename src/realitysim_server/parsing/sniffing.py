"""Looks at the start of a text file, to detect its format or to say what it holds."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.parsing.json_values import parse_json
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import decode_text, read_text
from realitysim_server.parsing.yaml_file import parse_yaml

_HEAD_BYTES = 2**16
_MAX_LISTED = 8
_XML_PROLOG = re.compile(r"<\?.*?(\?>|$)|<!--.*?(-->|$)|<![^>]*>?", re.DOTALL)


def file_head(path: Path) -> str:
    """Return the start of a file as text, or an empty string if it cannot be read."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                text = decode_text(file.read(_HEAD_BYTES)).replace("\ufeff", "")
            return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    return ""


def xml_root(text: str) -> str | None:
    """Return the lowercase name of the root element, or None if the text is not XML."""
    found = re.match(r"\s*<(?:[\w.-]+:)?([\w.-]+)", _XML_PROLOG.sub("", text))
    return found[1].lower() if found else None


def describe_content(path: Path) -> str:
    """Say what a file holds, as a clause for a message about a format that is not recognized."""
    head = file_head(path)
    if "\0" in head or not head.strip():
        return "it is not text" if "\0" in head else "it is empty"
    if root := xml_root(head):
        return f"it is XML with the root {quoted(root)}"
    with suppress(InputError):
        text = read_text(path)
        if not text.lstrip().startswith(("{", "[")):
            keys = [key.text() for key, _ in parse_yaml(path, text).pairs()]
            return f"it is YAML with the keys {_listed(keys)}"
        if isinstance(content := parse_json(text), dict) and content:
            return f"it is JSON with the keys {_listed(content)}"
        return "it is a JSON list" if content else "it is empty JSON"
    first = head.strip().partition("\n")[0]
    return f"its first line is {quoted(first)}"


def _listed(keys: Iterable[str]) -> str:
    names = [*map(quoted, keys)]
    more = len(names) - _MAX_LISTED
    return ", ".join(names[:_MAX_LISTED]) + (f" and {more} more" if more > 0 else "")
