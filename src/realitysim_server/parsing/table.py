"""Reads and writes tables with a header, in the forms that people and spreadsheets save."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.parsing.quantities import (
    Label,
    Units,
    check_angle,
    decimal_mark,
    find_label,
    nearest_name,
    parse_number,
    plain_name,
    quoted,
)
from realitysim_server.parsing.text_file import naming, read_text, readable, replacing

_DELIMITERS = ",;\t| "
_LINES_ABOVE_HEADER = 50
_NO_VALUE = {"", "-", "na", "n/a", "#n/a", "null", "none"}
_SYNONYMS = {"filename": "file", "file_name": "file", "time": "t", "timestamp": "t"}
_SUMMARIES = {"total", "sum", "average", "mean"}
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_MAX_SECONDS = 1e11


@dataclass(frozen=True, slots=True)
class Row:
    """One row of a table, with its line number and the file's decimal `mark`.

    `text`, `number`, `angle` and `time` return None for an empty cell and for a missing column.
    """

    line: int
    cells: Mapping[str, str]
    labels: Mapping[str, Label]
    mark: str

    def text(self, column: str) -> str | None:
        """Return the cell's text, without the apostrophe that escapes a formula."""
        text = readable(column, self.cells.get(column, ""))
        return (text.removeprefix("'") if _FORMULA.match(text) else text) or None

    @property
    def file(self) -> str:
        if (name := self.text("file")) is None:
            raise InputError("the file cell is empty; it must name the frame")
        return name

    def number(self, column: str) -> float | None:
        """Return the cell's number in meters, radians or seconds."""
        text = self.cells.get(column, "")
        if text.casefold() in _NO_VALUE:
            return None
        return self.labels[column].convert(parse_number(column, text, self.mark))

    def angle(self, column: str) -> float | None:
        """Return the cell's angle in radians, and refuse one that looks like degrees."""
        if (value := self.number(column)) is not None:
            check_angle(self.labels[column], value)
        return value

    def time(self, column: str) -> float | None:
        """Return the cell's time in seconds, and refuse one that is too large for seconds."""
        if (value := self.number(column)) is not None and abs(value) > _MAX_SECONDS:
            raise InputError(
                f"{column} is {value:g}, which is too large for seconds; "
                f"name the column {column}_ms, {column}_us or {column}_ns"
            )
        return value


@dataclass(frozen=True)
class Table:
    """The rows of a table, and notices for the user about the parts that were not used."""

    rows: list[Row]
    notices: list[str]


def read_table(path: Path, columns: Mapping[str, Units], required: Sequence[str]) -> Table:
    """Read the known `columns` of a table.

    An unknown column gives a notice, but one that looks misspelled raises InputError.
    """
    lines = read_text(path, mark_unreadable=True).split("\n")
    start, delimiter = _find_header(lines, columns)
    if not delimiter:
        raise InputError(
            f"{path} has no header line with the columns {', '.join(required)}; "
            "other table and trajectory formats are not supported"
        )
    records = _records(path, lines, start, delimiter)
    _, header = next(records)
    with naming(f"{path}, line {start + 1}"):
        indices, labels, unused = _read_header(header, columns, required)
    body = []
    for line, cells in records:
        is_comment = cells[0].startswith("#") and not any(map(decimal_mark, cells[1:]))
        if cells == header or (is_comment and not any(map(str.isdigit, cells[1:]))):
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: it has {len(cells)} cells, but the header has "
                f"{len(header)}; put quotes around a cell that holds {delimiter!r}"
            )
        body.append((line, {name: cells[at] for name, at in indices.items() if at < len(cells)}))
    notices = [f"{path}: the column {quoted(name)} is not used" for name in unused]
    if body and _is_units_row(body[0][1], columns):
        line, units = body.pop(0)
        with naming(f"{path}, line {line}"):
            labels = {
                name: _with_unit(labels[name], units.get(name, ""), columns) for name in labels
            }
    if body and plain_name(body[-1][1].get("file", "")) in _SUMMARIES:
        notices.append(f"{path}, line {body.pop()[0]}: a spreadsheet's summary row is not used")
    marks = {decimal_mark(row[name]) for _, row in body for name in row if columns[name]}
    mark = "," if "," in marks else "."
    if delimiter == ";" and not marks & {".", ","}:
        mark = "," if any("," in cell for _, row in body for cell in row.values()) else "."
    return Table([Row(line, cells, labels, mark) for line, cells in body], notices)


def write_table(path: Path, rows: Iterable[Sequence[str | float | None]]) -> None:
    """Write a CSV file whose numbers can be read back exactly.

    Text that a spreadsheet would run as a formula is escaped with an apostrophe.
    """
    with replacing(path) as file:
        file.writelines(",".join(map(_format_cell, row)) + "\n" for row in rows)


def _format_cell(value: str | float | None) -> str:
    if not isinstance(value, str):
        return "" if value is None else repr(float(value))
    text = f"'{value}" if _FORMULA.match(value) else value
    # Unlike csv.writer, this also quotes semicolons and tabs, which are delimiters in other locales
    # and for our own reader.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text


def _label(cell: str, columns: Mapping[str, Units]) -> Label | None:
    synonyms = {other: columns[name] for other, name in _SYNONYMS.items() if name in columns}
    label = find_label(cell, {**synonyms, **columns})
    return label and Label(_SYNONYMS.get(label.name, label.name), label.unit)


def _is_units_row(cells: Mapping[str, str], columns: Mapping[str, Units]) -> bool:
    """Return whether the row holds only units, such as `cm` or `[°]`, and dashes."""
    return any(cells.values()) and all(
        cell in ("", "-") or plain_name(cell) in columns[name] for name, cell in cells.items()
    )


def _with_unit(label: Label, cell: str, columns: Mapping[str, Units]) -> Label:
    if (unit := columns[label.name].get(plain_name(cell))) is None:
        return label
    if label.unit not in (None, unit):
        raise InputError(f"{label.name} is in {quoted(cell)} here, but not in the header")
    return Label(label.name, unit)


def _find_header(lines: list[str], columns: Mapping[str, Units]) -> tuple[int, str]:
    """Return the line index and the delimiter that give the most known columns."""
    best_count, best = 0, (0, "")
    for index, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
        for delimiter in _DELIMITERS:
            cells = line[:4000].split(delimiter)
            count = len({_label(cell, columns) for cell in cells} - {None})
            # Spaces also separate the words of a sentence and pad the cells of other tables, so
            # they count only in a line without any other delimiter.
            if count > best_count and not (delimiter == " " and re.search(r"[,;\t|]", line)):
                best_count, best = count, (index, delimiter)
    return best


def _records(
    path: Path, lines: list[str], start: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the trimmed cells of each row that is not empty."""
    lines = lines[start:]
    if delimiter == " ":
        lines = [lines[0].lstrip("# "), *(line.strip() for line in lines[1:])]
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
    line = start + 1
    try:
        for cells in reader:
            if any("\n" in cell and cell.count(delimiter) > 1 for cell in cells):
                raise InputError(f"{path}, line {line}: a quotation mark is never closed")
            if any(cells := [cell.strip() for cell in cells]):
                yield line, cells
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; is a quotation mark open?") from error


def _read_header(
    header: list[str], columns: Mapping[str, Units], required: Sequence[str]
) -> tuple[dict[str, int], dict[str, Label], list[str]]:
    """Return each known column's position and label, and the names of the unknown columns."""
    indices, labels, unused = dict[str, int](), dict[str, Label](), []
    for at, cell in enumerate(header):
        if (label := _label(cell, columns)) is None:
            unused += [cell] if plain_name(cell) else []
        elif label.name in indices:
            first = quoted(header[indices[label.name]])
            raise InputError(f"{label.name} is given twice, as {first} and {quoted(cell)}")
        else:
            indices[label.name], labels[label.name] = at, label
    for cell in unused:
        if (near := nearest_name(cell, columns)) and near not in indices:
            raise InputError(f"the column {quoted(cell)} is unknown; did you mean '{near}'?")
    if missing := [name for name in required if name not in indices]:
        raise InputError(
            f"the header lacks {', '.join(missing)}; the table needs the columns "
            f"{', '.join(required)}, and has {quoted(', '.join(header))}; "
            "other table and trajectory formats are not supported"
        )
    return indices, labels, unused
