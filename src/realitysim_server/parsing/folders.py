"""Lists folders and sorts file names as people expect."""

import os
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from statistics import pstdev

from realitysim_server.errors import InputError
from realitysim_server.parsing.text_file import cause, decode_text

_STAMP = re.compile(r"(.*?)([0-9]{1,12})\.([0-9]{1,9})([^.0-9][^.]*)?\.\w+")


def natural_key(name: str) -> tuple[list[str | Decimal], str]:
    """Return a key that sorts frame2 before frame10, and the time 7.25.png before 7.5.png."""
    stem = name.rpartition(".")[0].casefold()
    number = r"([0-9]+\.[0-9]+|[0-9]+)" if stem.count(".") == 1 else r"([0-9]+)"
    parts = re.split(number, stem)
    return [Decimal(part) if at % 2 else part for at, part in enumerate(parts)], name


def unpadded_times(names: Sequence[str]) -> list[float] | None:
    """Return the seconds of names such as SECONDS.NANOSECONDS.png that lack their leading zeros.

    Return None for any other names. Decimal fractions differ in length too, if their trailing
    zeros are dropped. Unless a zero settles it, the reading that gives more even steps wins.
    """
    stamps = [stamp for name in names if (stamp := _STAMP.fullmatch(name))]
    if len(stamps) < len(names) or len({stamp[1] for stamp in stamps}) != 1:
        return None
    lengths, fractions = {len(s[3]) for s in stamps}, [s[3] for s in stamps if s[3] != "0"]
    if len(lengths) == 1 or any(each.startswith("0") for each in fractions):
        return None
    digits = -(-max(lengths) // 3) * 3
    as_count = [int(s[2] + s[3].rjust(digits, "0")) for s in stamps]
    as_decimal = [int(s[2] + s[3].ljust(digits, "0")) for s in stamps]
    count_spread, decimal_spread = (
        pstdev(later - earlier for earlier, later in pairwise(sorted(times)))
        for times in (as_count, as_decimal)
    )
    is_more_even = max(lengths) == digits and count_spread < decimal_spread
    if is_more_even or any(each.endswith("0") for each in fractions):
        return [count / 10**digits for count in as_count]
    return None


def list_folder(folder: Path) -> list[Path]:
    """Return a folder's sorted entries, without hidden ones such as macOS's `._*` files."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"cannot read {folder}: {cause(error)}") from error


def find_entry(folder: Path, *names: str) -> Path | None:
    """Return the first entry that has one of the lowercase `names` in any case, or None."""
    return next((path for path in list_folder(folder) if path.name.lower() in names), None)


def printable_name(path: Path) -> str:
    """Return the file's name as valid Unicode, even if it came from an old Windows archive."""
    return decode_text(os.fsencode(path.name))


def composed(name: str) -> str:
    """Return the name in Unicode's composed form. macOS writes `ü` as `u` and a combining mark."""
    return unicodedata.normalize("NFC", name)


def as_on_disk(path: Path) -> Path:
    """Return the path with its accents composed or decomposed as they are in the existing file."""
    with suppress(OSError, ValueError, InputError):
        if str(path).isascii() or path.exists() or path.parent == path:
            return path
        parent, name = as_on_disk(path.parent), composed(path.name)
        same = (each for each in list_folder(parent) if composed(each.name) == name)
        return next(same, parent / path.name)
    return path
