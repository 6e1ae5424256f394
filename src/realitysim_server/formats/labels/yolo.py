"""Reads YOLO labels: one text file per image, with coordinates as fractions of the image's size."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.annotations import Annotation, Mark
from realitysim_server.formats.labels.class_names import normal_label
from realitysim_server.parsing.folders import list_folder, printable_name
from realitysim_server.parsing.quantities import parse_number, quoted
from realitysim_server.parsing.text_file import naming, read_text
from realitysim_server.parsing.yaml_file import Value, read_yaml
from realitysim_server.vision.percepts import Box

CLASS_FILES = ("classes.txt", "obj.names", "classes.names", "data.yaml", "data.yml", "dataset.yaml")
_FOLDERS_ABOVE = 3
# The box of an object that the image's edge cuts may reach a little past that edge.
_MIN_COORDINATE, _MAX_COORDINATE = -0.5, 1.5
_NUMBERED_NAME = re.compile(r"([0-9]{1,6})[\s:,;=]+(\S.*)")


def read_yolo(
    files: Sequence[Path], classes: Sequence[str] | None
) -> tuple[list[Annotation], set[str]]:
    """Return the annotations of one folder's files, and the set of all classes.

    If `classes` is given, it overrides the names in a class file.
    """
    source = _class_file(files[0].parent)
    if classes:
        names, origin = dict(enumerate(map(normal_label, classes))), "--classes"
    elif source:
        names, origin = _read_classes(source), str(source)
    else:
        raise InputError(
            f"{files[0].parent} holds YOLO labels, but no classes.txt, obj.names or data.yaml "
            "there or above it names their classes; add one, or give --classes"
        )
    # Rows with keypoints would otherwise be read as polygons.
    has_keypoints = source is not None and _is_yaml(source) and "kpt_shape" in _entries(source)
    annotations = []
    for path in files:
        marks = []
        for line, cells in _rows(path):
            with naming(place := f"{path}, line {line}"):
                box = _box(cells[1:5] if has_keypoints else cells[1:])
                marks.append(Mark(place, _label(cells[0], names, origin), box))
        stem = printable_name(path).rpartition(".")[0]
        annotations.append(Annotation(str(path), (stem,), marks, is_relative=True))
    return annotations, set(names.values())


def validation_folder(path: Path) -> Path:
    """Return the folder that `val` names in a data.yaml."""
    entries = _entries(path)
    if "val" not in entries:
        raise InputError(f"{path} has no `val` folder; name a folder of labels instead")
    written = entries["val"].text().replace("\\", "/")
    root = entries["path"].text() if "path" in entries else ""
    # `path` is often that of another machine, and some exporters write one `../` too many.
    for folder in (Path(written), Path(root, written), Path(written.removeprefix("../"))):
        if os.path.isdir(path.parent / folder):  # noqa: PTH112
            return path.parent / folder
    raise entries["val"].error(f"val is {quoted(written)}, which is not a folder")


def _class_file(folder: Path) -> Path | None:
    folder = Path(os.path.abspath(folder))  # noqa: PTH100
    for place in (folder, *folder.parents[:_FOLDERS_ABOVE]):
        if os.access(place, os.R_OK):
            entries = {path.name.lower(): path for path in list_folder(place)}
            if found := [entries[name] for name in CLASS_FILES if name in entries]:
                return found[0]
    return None


def _is_yaml(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml")


def _entries(path: Path) -> dict[str, Value]:
    return {value.name: value for _, value in read_yaml(path).pairs() if not value.is_null}


def _read_classes(path: Path) -> dict[int, str]:
    if not _is_yaml(path):
        lines = [line.strip() for line in read_text(path).split("\n")]
        lines = [line for line in lines if line and not line.startswith("#")]
        numbered = [found for line in lines if (found := _NUMBERED_NAME.fullmatch(line))]
        if len(numbered) == len(lines):
            pairs = [(found[1], found[2]) for found in numbered]
        else:
            lines = re.split("[,;]", lines[0]) if len(lines) == 1 else lines
            pairs = [(str(number), line) for number, line in enumerate(lines)]
    elif (listed := _entries(path).get("names")) is None:
        raise InputError(f"{path} has no `names`, the list of classes")
    elif listed.is_list:
        pairs = [(str(number), name.text()) for number, name in enumerate(listed.items())]
    else:
        pairs = [(number.text(), name.text()) for number, name in listed.pairs()]
    with naming(path):
        names = {_class_number(number): normal_label(name.strip("\"'")) for number, name in pairs}
        if not names or len(names) < len(pairs):
            raise InputError("it must name each class once")
    return names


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


def _number(name: str, text: str) -> float:
    return parse_number(name, text, "," if "," in text else ".")


def _class_number(text: str) -> int:
    if not re.fullmatch(r"[0-9][0-9.,e+]*", text) or (number := _number("the class", text)) % 1:
        raise InputError(f"the class is {quoted(text)}, but must be a whole number from 0")
    return int(number)


def _label(text: str, names: dict[int, str], origin: str) -> str:
    if (number := _class_number(text)) not in names:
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
    values = [_number("a coordinate", cell) for cell in cells]
    if wrong := [value for value in values if not _MIN_COORDINATE <= value <= _MAX_COORDINATE]:
        raise InputError(
            f"{wrong[0]:g} looks like pixels, but YOLO's coordinates run from 0 to 1; "
            "divide them by the image's width and height"
        )
    if len(values) == 4:
        x, y, width, height = values
        return x - width / 2, y - height / 2, x + width / 2, y + height / 2
    return min(values[::2]), min(values[1::2]), max(values[::2]), max(values[1::2])
