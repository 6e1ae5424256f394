"""Lines of numbers, parted by spaces, commas or semicolons."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.parsing.quantities import parse_number

_NUMBER = re.compile(r"[+−-]?([.,]?[0-9][0-9.,]*(e[+−-]?[0-9]+)?|nan|inf)", re.IGNORECASE)
_LINES_OF_TITLE = 50
_LARGEST = 1e20


def split_cells(line: str) -> list[str]:
    """Commas part the cells, unless they are decimal marks between other separators."""
    line = line.rstrip(", \t")
    if ";" in line or "|" in line:
        cells = re.split("[;|]", line)
    elif "," in line and (len(line.split()) < 7 or re.search(r",\s|\s,|,[^\s,]*,", line)):
        cells = line.split(",")
    else:
        cells = line.split()
    cells = [cell.strip().strip('"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_data(cells: Sequence[str]) -> bool:
    """A row with a typing error still counts, so that it is refused and not taken for a title."""
    return sum(map(is_number, cells)) >= 5


def preamble(text: str) -> tuple[list[str], list[str]]:
    """The lines above the first row of numbers, and that row's cells."""
    above: list[str] = []
    for found in re.finditer(r"\S[^\n]*", text):
        line = found[0][:4000].strip()
        if not line.startswith("#") and is_data(cells := split_cells(line)):
            return above, cells
        above.append(line)
        if len(above) > _LINES_OF_TITLE:
            break
    return above, []


def data_lines(path: Path, text: str) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and cells from the first row of numbers on, without comments and empty rows."""
    above, has_begun = set(), False
    for number, line in enumerate(text.split("\n"), start=1):
        cells = split_cells(re.split(r"(?:^|\s)#", line, maxsplit=1)[0])
        has_begun = has_begun or is_data(cells)
        if not has_begun:
            above.add(line)
        elif cells and line not in above:
            yield number, cells
    if not has_begun:
        raise InputError(f"{path} has no rows of poses")


def parse_cells(names: Sequence[str], cells: Sequence[str]) -> list[float]:
    """One finite number for each name."""
    return [_parse(name, cell) for name, cell in zip(names, cells, strict=True)]


def _parse(name: str, cell: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in cell:
        # Programs write these files, and group no thousands.
        value = parse_number(name, cell, "," if "," in cell else ".")
    check_size(name, value)
    return value


def check_size(name: str, value: float) -> None:
    if abs(value) > _LARGEST:
        raise InputError(f"{name} holds {value:g}, which is too large")


def check_count(cells: Sequence[str], count: int, layout: str) -> None:
    if len(cells) != count:
        raise InputError(f"it has {len(cells)} values, but needs {count}: {layout}")
