"""Lists folders and sorts file names as people expect."""

import os
import re
from decimal import Decimal
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.parsing.text_file import cause, decode_text


def natural_key(name: str) -> tuple[list[str | Decimal], str]:
    """Sorts frame2 before frame10, and the time stamp 7.25.png before 7.5.png."""
    stem = name.rpartition(".")[0].casefold()
    number = r"([0-9]+\.[0-9]+|[0-9]+)" if stem.count(".") == 1 else r"([0-9]+)"
    parts = re.split(number, stem)
    return [Decimal(part) if at % 2 else part for at, part in enumerate(parts)], name


def list_folder(folder: Path) -> list[Path]:
    """Without hidden entries, such as the `._*` files of macOS."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"cannot read {folder}: {cause(error)}") from error


def find_entry(folder: Path, *names: str) -> Path | None:
    """In any letter case."""
    return next((path for path in list_folder(folder) if path.name.lower() in names), None)


def printable_name(path: Path) -> str:
    """The file's name as valid Unicode, also if it was unpacked from an old Windows archive."""
    return decode_text(os.fsencode(path.name))
