"""Reads YOLO labels: one text file per image, with coordinates as fractions of the image's size."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.annotations import Annotation, LabelFile, Mark
from realitysim_server.formats.labels.shapes import bounding_box, centered_box
from realitysim_server.formats.labels.yolo_classes import (
    choose_classes,
    class_files,
    class_number,
    is_yaml,
    yaml_entries,
)
from realitysim_server.parsing.folders import printable_name
from realitysim_server.parsing.quantities import parse_number
from realitysim_server.parsing.text_file import naming, read_text
from realitysim_server.vision.percepts import Box

# The box of an object that the image's edge cuts may reach a little past that edge.
_MIN_COORDINATE, _MAX_COORDINATE = -0.5, 1.5
_ROW = re.compile(r"(?m)^[ \t]*\d{1,4}(\.0[0e+]*)?([ \t,;]+-?[\d.][\d.e+-]*){4}", re.ASCII)


def has_yolo_row(head: str) -> bool:
    """Return whether the start of a file has a class number that four more numbers follow."""
    return bool(_ROW.search(head))


def read_yolo(
    files: Sequence[Path], classes: Sequence[str] | None
) -> tuple[list[Annotation], set[str]]:
    """Return the annotations of one folder's files, and the set of all classes.

    If `classes` is given, it overrides the names in a class file.
    """
    found = read_yolo_files(files, classes)
    return found.annotations, found.labels


def read_yolo_files(
    files: Sequence[Path], classes: Sequence[str] | None, class_file: Path | None = None
) -> LabelFile:
    """Return an annotation for each file.

    The names come from `classes`, else from `class_file`, else from the nearest class file.
    """
    folders = dict.fromkeys(file.parent for file in files)
    sources = [class_file] if class_file else []
    seen = {os.path.realpath(source) for source in sources}
    for source in (each for folder in folders for each in class_files(folder)):
        if (real := os.path.realpath(source)) not in seen:
            seen.add(real)
            sources.append(source)
    rows, notices = [*map(_rows, files)], list[str]()
    names, origin = dict[int, str](), ""
    if classes or sources:
        names, origin = choose_classes(sources, classes, notices)
    elif any(rows):
        raise InputError(
            f"{files[0].parent} holds YOLO labels, but no classes.txt, obj.names or data.yaml "
            "there or above it names their classes; add one, or give --classes"
        )
    has_keypoints = _has_keypoints(sources)
    annotations = []
    for path, own in zip(files, rows, strict=True):
        marks = []
        for line, cells in own:
            with naming(place := f"{path}, line {line}"):
                box = _box(cells[1:5] if has_keypoints else _without_extras(cells[1:]))
                marks.append(Mark(place, _label(cells[0], names, origin), box))
        stem = printable_name(path).rpartition(".")[0]
        annotations.append(Annotation(str(path), (stem,), marks, is_relative=True))
    return LabelFile(annotations, set(names.values()), notices)


def _has_keypoints(sources: Sequence[Path]) -> bool:
    """Return whether the set has keypoints, whose rows would otherwise be read as polygons."""
    for source in filter(is_yaml, sources):
        with suppress(InputError):
            return "kpt_shape" in yaml_entries(source)
    return False


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    """Return each row's line number and cells. An empty file means an image without objects."""
    try:
        text = read_text(path)
    except InputError as error:
        if str(error) == f"{path} is empty":
            return []
        raise
    rows = []
    for line, written in enumerate(text.split("\n"), 1):
        row = written.partition("#")[0].strip()
        # In a row with decimal points, a comma separates cells. Otherwise it is the decimal mark.
        if cells := re.findall(r"[^\s,;]+" if "." in row else r"[^\s;]+", row):
            rows.append((line, cells))
    return rows


def _without_extras(cells: list[str]) -> list[str]:
    """Drop keypoints that their visibility flags give away, and the track id that CVAT appends."""
    flags = [cell.rstrip("0").rstrip(".") or "0" for cell in cells[6::3]]
    if len(cells) % 3 == 1 and "2" in flags and set(flags) <= set("012"):
        return cells[:4]
    return cells[:-1] if len(cells) > 4 and len(cells) % 2 and cells[-1].isdigit() else cells


def _label(text: str, names: dict[int, str], origin: str) -> str:
    if (number := class_number(text)) not in names:
        raise InputError(
            f"class {number:g} has no name; {origin} names classes {min(names)} to {max(names)}"
        )
    return names[number]


def _box(cells: list[str]) -> Box:
    if len(cells) < 4 or len(cells) % 2:
        hint = "; a score after the box belongs to a prediction" if len(cells) == 5 else ""
        raise InputError(
            f"the row has {len(cells) + 1} values, but must be `class x y width height` "
            f"or `class x1 y1 x2 y2 x3 y3 ...`{hint}"
        )
    values = [parse_number("a coordinate", cell, "," if "," in cell else ".") for cell in cells]
    if wrong := [value for value in values if not _MIN_COORDINATE <= value <= _MAX_COORDINATE]:
        raise InputError(
            f"{wrong[0]:g} looks like pixels, but YOLO's coordinates run from 0 to 1; "
            "divide them by the image's width and height"
        )
    if len(values) == 4:
        return centered_box(*values)
    return bounding_box(list(zip(values[::2], values[1::2], strict=True)))
