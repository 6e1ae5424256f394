"""Reads the text exports of the Bit-Bots' ImageTagger, which have a row for each annotation.

Teams define their own export formats. These are the common ones:

    image|type|{"x1": 10, "y1": 20, "x2": 30, "y2": 40}|flags
    image|type|x1|y1|x2|y2
    label::type|image|image width|image height|x1|y1|x2|y2|center x|center y|width|height

In each of them, `not in image` may follow the image and the type.
"""

import re
from dataclasses import replace
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.annotations import Annotation, LabelFile
from realitysim_server.formats.labels.shapes import Vertex
from realitysim_server.formats.labels.vectors import VectorLabel, from_vectors, vector_class
from realitysim_server.imaging.decoding import IMAGE_EXTENSIONS
from realitysim_server.parsing.quantities import parse_number, plain_name, quoted
from realitysim_server.parsing.text_file import naming, read_text
from realitysim_server.vision.percepts import GOAL_POST

_PREFIX = "label::"
_COORDINATE = re.compile(r"""["']?([xy]\d{1,4})["']?\s*:\s*["']?([^"'\s]*)["']?""")
_FORMS = "`image|type|{vector}`, `image|type|x1|y1|x2|y2` or `label::type|image|width|height|x1|…`"
# An export rounds the center and the size of a box on their own.
_ROUNDING = 1.5  # pixels


def is_imagetagger(head: str) -> bool:
    """Return whether the start of a file has a row of an ImageTagger export."""
    rows = filter(_is_row, map(_cells, head.split("\n")))
    # A table of poses may have bars too, but a number follows the image's name there.
    return any(re.search("[a-df-z]", cells[1], re.IGNORECASE) for cells in rows)


def read_imagetagger(path: Path) -> LabelFile:
    """Return the labels of each image that a row names."""
    images = dict[str, tuple[Annotation, list[VectorLabel]]]()
    for number, line in enumerate(read_text(path).split("\n"), 1):
        cells = _cells(line)
        # An export starts with free text, which may describe the columns.
        has_values = sum(cell[:1].isdigit() for cell in cells) >= 4 or '"x1"' in "".join(cells)
        if len(cells) < 2 or not (images or has_values or _is_row(cells)):
            continue
        with naming(place := f"{path}, line {number}"):
            name, size, vector = _row(place, cells)
        annotation, vectors = images.get(name) or (Annotation(place, (name,)), [])
        images[name] = replace(annotation, size=annotation.size or size), [*vectors, vector]
    return from_vectors(path, images.values())


def _cells(line: str) -> list[str]:
    row = "" if line.lstrip().startswith("#") else line.strip().rstrip("|")
    is_resaved = "|" not in row and _PREFIX in row
    return [cell.strip().strip('"') for cell in re.split("[;,\t]" if is_resaved else r"\|", row)]


def _is_row(cells: list[str]) -> bool:
    if len(cells) < 2:
        return False
    if cells[0].lower().startswith(_PREFIX):
        return any(cell[:1].isdigit() or _is_absent(cell) for cell in cells[2:])
    return "." + cells[0].rpartition(".")[2].lower() in IMAGE_EXTENSIONS


def _is_absent(cell: str) -> bool:
    return plain_name(cell).replace("_", "") == "notinimage"


def _row(place: str, cells: list[str]) -> tuple[str, tuple[float, float] | None, VectorLabel]:
    first, second, *rest = cells
    has_prefix = first.lower().startswith(_PREFIX)
    name, kind = (second, first[len(_PREFIX) :]) if has_prefix else (first, second)
    if any(map(_is_absent, rest)):
        return name, None, VectorLabel(place, kind, [])
    flags = rest.pop().lower() if rest and re.fullmatch("(?i)b?c?|cb", rest[-1]) else ""
    size = None
    if len(rest) == 1 and rest[0].startswith("{"):
        points = _vector(rest[0])
    elif (len(rest) >= 4 and not len(rest) % 2) if has_prefix else len(rest) == 4:
        numbers = [parse_number("a coordinate", cell) for cell in rest]
        if has_prefix:
            width, height, *numbers = numbers
            size = (width, height) if min(width, height) >= 1 else None
        points = _points(kind, numbers)
    else:
        raise InputError(f"this export format is not recognized; a row must be {_FORMS}")
    return name, size, VectorLabel(place, kind, points, "c" in flags)


def _vector(cell: str) -> list[Vertex]:
    pairs = [_COORDINATE.fullmatch(part.strip()) for part in cell.strip("{}, ").split(",")]
    values = {pair[1]: parse_number(pair[1], pair[2]) for pair in pairs if pair}
    keys = [(f"x{number}", f"y{number}") for number in range(1, len(pairs) // 2 + 1)]
    if not keys or len(pairs) % 2 or values.keys() != {key for pair in keys for key in pair}:
        raise InputError(f'the vector is {quoted(cell)}, but must be like {{"x1": 10, "y1": 20}}')
    return [(values[x], values[y]) for x, y in keys]


def _points(kind: str, numbers: list[float]) -> list[Vertex]:
    """Return the points among a row's numbers, without the center and size that follow a box."""
    if len(numbers) == 8:
        x0, y0, x1, y1, *_, width, height = numbers
        is_box = max(abs(abs(x1 - x0) - width), abs(abs(y1 - y0) - height)) <= _ROUNDING
        may_be_polygon = vector_class(kind) == GOAL_POST or kind.lower().endswith("poly")
        if is_box or not (may_be_polygon and any(numbers[4:])):
            return [(x0, y0), (x1, y1)]
    if len(numbers) == 4 and (numbers[2] < numbers[0] or numbers[3] < numbers[1]):
        raise InputError("x2 or y2 is less than x1 or y1; export the corners, and not the size")
    return list(zip(numbers[::2], numbers[1::2], strict=True))
