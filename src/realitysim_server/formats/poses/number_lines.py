"""Parses lines of numbers that are separated by spaces, commas or semicolons."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.parsing.quantities import parse_number

_NUMBER = re.compile(r"[+−-]?([.,]?[0-9][0-9.,]*(e[+−-]?[0-9]+)?|nan|inf)", re.IGNORECASE)
_MAX_PREAMBLE_LINES = 50
_MAX_MAGNITUDE = 1e20


def split_cells(line: str) -> list[str]:
    """Split a line. Commas separate cells, unless they are decimal marks between separators."""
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
    """Return whether the cell looks like a number, which includes nan and inf."""
    return _NUMBER.fullmatch(cell) is not None


def is_data(cells: Sequence[str]) -> bool:
    """Return whether the cells are a row of data, which has at least five numbers.

    A row with a typing error still counts, so that it is refused and not skipped as a title.
    """
    return sum(map(is_number, cells)) >= 5


def preamble(text: str) -> tuple[list[str], list[str]]:
    """Return the lines above the first row of numbers, and the cells of that row."""
    above: list[str] = []
    for found in re.finditer(r"\S[^\n]*", text):
        line = found[0][:4000].strip()
        if not line.startswith("#") and is_data(cells := split_cells(line)):
            return above, cells
        above.append(line)
        if len(above) > _MAX_PREAMBLE_LINES:
            break
    return above, []


def data_lines(path: Path, text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and cells of each data row, skipping comments and empty lines."""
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
    """Parse each cell as a finite number. `names` are the cells' names, for messages."""
    return [_parse(name, cell) for name, cell in zip(names, cells, strict=True)]


def _parse(name: str, cell: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in cell:
        # Programs write these files without thousands separators, so a comma is a decimal mark.
        value = parse_number(name, cell, "," if "," in cell else ".")
    check_size(name, value)
    return value


def check_size(name: str, value: float) -> None:
    """Raise InputError if the value is too large for any pose or time."""
    if abs(value) > _MAX_MAGNITUDE:
        raise InputError(f"{name} holds {value:g}, which is too large")


def check_count(cells: Sequence[str], count: int, layout: str) -> None:
    """Raise InputError unless there are `count` cells. `layout` lists them for the message."""
    if len(cells) != count:
        raise InputError(f"it has {len(cells)} values, but needs {count}: {layout}")
