"""Which row of a table belongs to which frame."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol, TypeVar

from realitysim_server.errors import InputError
from realitysim_server.imaging.decoding import IMAGE_ENDINGS
from realitysim_server.parsing.quantities import quoted


class NamedRow(Protocol):
    @property
    def file(self) -> str: ...
    @property
    def line(self) -> int: ...


_Row = TypeVar("_Row", bound=NamedRow)

UNSAFE_CHARACTERS = r'[\x00-\x1f\x7f/\\:*?"<>|]'


def _loose(name: str) -> str:
    """Without folder and letter case, and with accents as Linux and Windows spell them."""
    return (
        unicodedata.normalize("NFC", name.replace("\\", "/").rpartition("/")[2]).casefold().strip()
    )


def _stem(name: str) -> str:
    stem, dot, ending = _loose(name).rpartition(".")
    return stem if dot + ending in IMAGE_ENDINGS else stem + dot + ending


def loose_name(name: str) -> str:
    """Also as an export spells it, with `_` for spaces and for what no file's name may hold."""
    return re.sub(rf"\s|{UNSAFE_CHARACTERS}", "_", _loose(name))


def _loose_stem(name: str) -> str:
    return loose_name(_stem(name))


def _unpadded(name: str) -> str:
    """A video's frame 7 is also 007."""
    return (name.lstrip("0") or "0") if name.isdecimal() else name


# How to see a row's name and a frame's name, from the strictest pairing to the loosest.
_PAIRINGS: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (str, str),
    (_loose, _loose),
    (_loose, _stem),
    (_stem, _loose),
    (loose_name, loose_name),
    (_loose_stem, loose_name),
    (_unpadded, _unpadded),
)


def refuse_duplicates(path: Path, rows: Sequence[NamedRow]) -> None:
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
    """Rows by the index of their name, at least one. `owner` is where the names come from."""
    if not rows:
        raise InputError(f"{path} has a header but no rows")
    refuse_duplicates(path, rows)
    matched: dict[int, _Row] = {}
    for row_key, name_key in _PAIRINGS:
        free = defaultdict(list)
        for index, name in enumerate(names):
            if index not in matched:
                free[name_key(name)].append(index)
        left = []
        for row in rows:
            indices = free.get(row_key(row.file), [])
            if len(indices) != 1:
                left.append(row)
            elif (first := matched.setdefault(indices[0], row)) is not row:
                raise _duplicate(path, first, row)
        if not (rows := left):
            break
    if not matched:
        raise InputError(
            f"matched 0 of {len(names)} frames: {path} has names such as {quoted(rows[0].file)}, "
            f"but {owner} has names such as {quoted(names[0])}"
        )
    return matched


def match_notice(path: Path, matched: int, rows: int, frames: int) -> str:
    spare = f"; {rows - matched} of its {rows} rows name no frame" if rows > matched else ""
    return f"{path}: matched {matched} of {frames} frames{spare}"
