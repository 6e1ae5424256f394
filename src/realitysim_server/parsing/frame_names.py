"""Matches the rows of a table to frames by their names."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol, TypeVar

from realitysim_server.errors import InputError
from realitysim_server.imaging.decoding import IMAGE_EXTENSIONS
from realitysim_server.imaging.pixel_layouts import RAW_FILE_ENCODINGS
from realitysim_server.parsing.quantities import quoted


class NamedRow(Protocol):
    """A table row that has a frame's name in `file`, and its own line number in `line`."""

    @property
    def file(self) -> str: ...
    @property
    def line(self) -> int: ...


_Row = TypeVar("_Row", bound=NamedRow)

_FRAME_EXTENSIONS = IMAGE_EXTENSIONS.union(RAW_FILE_ENCODINGS)
UNSAFE_CHARACTERS = r'[\x00-\x1f\x7f/\\:*?"<>|]'


def _normalized(name: str) -> str:
    """Return the name without its folder, case-folded, and with composed (NFC) accents.

    Linux and Windows write accents in that form.
    """
    return (
        unicodedata.normalize("NFC", name.replace("\\", "/").rpartition("/")[2]).casefold().strip()
    )


def _stem(name: str) -> str:
    stem, dot, ending = _normalized(name).rpartition(".")
    return stem if dot + ending in _FRAME_EXTENSIONS else stem + dot + ending


def loose_name(name: str) -> str:
    """Return the name without folder and letter case, and with `_` for unsafe characters.

    An export replaces spaces and the characters that file names forbid in the same way.
    """
    return re.sub(rf"\s|{UNSAFE_CHARACTERS}", "_", _normalized(name))


def _is_other_folder(row: str, frame: str) -> bool:
    """Return whether a row such as lower/1.png is for another camera than the frame upper/1.png."""
    own, written = (name.replace("\\", "/").casefold().split("/")[-2:-1] for name in (frame, row))
    return bool(own and written) and written not in (own, ["."], ["images"])


def _loose_stem(name: str) -> str:
    return loose_name(_stem(name))


def _unpadded(name: str) -> str:
    """Remove leading zeros from a number, since a video's frame 7 may be written as 007."""
    return (name.lstrip("0") or "0") if name.isdecimal() else name


# Each pair holds the key functions for a row's name and for a frame's name. The pairs are tried in
# order, from the strictest to the loosest.
_MATCH_KEYS: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (str, str),
    (_normalized, _normalized),
    (_normalized, _stem),
    (_stem, _normalized),
    (loose_name, loose_name),
    (_loose_stem, loose_name),
    (_unpadded, _unpadded),
)


def refuse_duplicates(path: Path, rows: Sequence[NamedRow]) -> None:
    """Raise InputError if two rows name the same frame."""
    seen: dict[str, NamedRow] = {}
    for row in rows:
        if (first := seen.setdefault(row.file, row)) is not row:
            raise _duplicate(path, first, row)


def _duplicate(path: Path, first: NamedRow, second: NamedRow) -> InputError:
    return InputError(
        f"{path}, line {second.line}: {quoted(second.file)} already has a row, on line {first.line}"
    )


def match_rows(
    path: Path, rows: Sequence[_Row], names: Sequence[str], owner: object
) -> dict[int, _Row]:
    """Return the matching rows by their frame's index in `names`.

    Raise InputError if no row matches. `owner` tells that message where the names come from.
    """
    if not rows:
        raise InputError(f"{path} has a header but no rows")
    refuse_duplicates(path, rows)
    matched: dict[int, _Row] = {}
    for row_key, name_key in _MATCH_KEYS:
        free = defaultdict(list)
        for index, name in enumerate(names):
            if index not in matched:
                free[name_key(name)].append(index)
        unmatched = []
        for row in rows:
            same = free.get(row_key(row.file), [])
            indices = [index for index in same if not _is_other_folder(row.file, names[index])]
            if len(indices) != 1:
                unmatched.append(row)
            elif (first := matched.setdefault(indices[0], row)) is not row:
                raise _duplicate(path, first, row)
        if not (rows := unmatched):
            break
    if not matched:
        raise InputError(
            f"matched 0 of {len(names)} frames: {path} has names such as {quoted(rows[0].file)}, "
            f"but {owner} has names such as {quoted(names[0])}"
        )
    return matched


def match_notice(path: Path, matched: int, rows: int, frames: int) -> str:
    """Return a notice that says how many frames were matched and how many rows were not."""
    unused = f"; {rows - matched} of its {rows} rows name no frame" if rows > matched else ""
    return f"{path}: matched {matched} of {frames} frames{unused}"
