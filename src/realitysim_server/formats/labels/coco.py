"""Reads COCO labels: one JSON file, with boxes as x, y, width, height from the image's corner."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.annotations import Annotation, Mark
from realitysim_server.formats.labels.class_names import normal_label
from realitysim_server.formats.labels.shapes import rotated_box
from realitysim_server.parsing.json_values import (
    json_list,
    json_number,
    json_numbers,
    json_object,
    json_text,
    parse_json,
    refusal,
)
from realitysim_server.parsing.sniffing import describe_content
from realitysim_server.parsing.text_file import naming, read_text

_Entry = TypeVar("_Entry")


def is_coco(path: Path) -> bool:
    """Return whether the file looks like COCO labels, even if it is damaged."""
    try:
        text = read_text(path)
    except InputError:
        return False
    return '"images"' in text and ('"annotations"' in text or '"file_name"' in text)


def read_coco(path: Path) -> tuple[list[Annotation], set[str]]:
    """Return an annotation for each image that the file lists, and the set of all classes."""
    text = read_text(path)
    with naming(path):
        content = parse_json(text)
        if not isinstance(content, dict) or "images" not in content:
            raise InputError(
                "it is not recognized as COCO labels, which have `images`, `annotations` and "
                f"`categories`: {describe_content(path)}"
            )
        entries = json_list("annotations", content.get("annotations", []))
    labels = _by_id(path, content, "categories", _category)
    images = _by_id(path, content, "images", _image)
    if not images:
        raise InputError(f"{path} lists no images")
    for index, listed in enumerate(entries):
        with naming(place := f"{path}, annotations[{index}]"):
            entry = json_object("it", listed)
            x, y, width, height = json_numbers("bbox", entry.get("bbox"), 4)
            if (crowd := entry.get("iscrowd")) not in (None, 0, 1, "0", "1"):
                raise refusal("iscrowd", crowd, "0 or 1")
            label = _look_up(entry, "category_id", labels, "categories")
            box = rotated_box((x, y, x + width, y + height), _rotation(entry))
            mark = Mark(place, label, box, crowd in (1, "1"))
            _look_up(entry, "image_id", images, "images").marks.append(mark)
    return list(images.values()), set(labels.values())


def _rotation(entry: dict[str, Any]) -> float:
    """Return the degrees by which CVAT has turned the box. A mask's box fits the turned mask."""
    attributes = entry.get("attributes")
    if not isinstance(attributes, dict) or isinstance(entry.get("segmentation"), dict):
        return 0.0
    return json_number("attributes.rotation", attributes.get("rotation") or 0)


def _category(_place: str, entry: dict[str, Any]) -> str:
    return normal_label(json_text("name", entry.get("name")))


def _image(place: str, entry: dict[str, Any]) -> Annotation:
    width, height = (json_number(side, entry.get(side) or 0) for side in ("width", "height"))
    size = (width, height) if min(width, height) >= 1 else None
    return Annotation(place, (json_text("file_name", entry.get("file_name")),), size=size)


def _by_id(
    path: Path, content: dict[str, Any], key: str, read: Callable[[str, dict[str, Any]], _Entry]
) -> dict[str, _Entry]:
    with naming(path):
        entries = json_list(key, content.get(key))
    found = dict[str, _Entry]()
    for index, listed in enumerate(entries):
        with naming(place := f"{path}, {key}[{index}]"):
            entry = json_object("it", listed)
            if (identity := _identity(entry, "id")) in found:
                raise refusal("id", entry["id"], f"unique among the {key}")
            found[identity] = read(place, entry)
    return found


def _identity(entry: dict[str, Any], key: str) -> str:
    """Return an ID as text, which is the same for 7, 7.0 and "7"."""
    if type(value := entry.get(key)) not in (int, float, str):
        raise refusal(key, value, "a number or a name")
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _look_up(entry: dict[str, Any], key: str, known: dict[str, _Entry], kind: str) -> _Entry:
    if (identity := _identity(entry, key)) not in known:
        raise refusal(key, entry[key], f"the id of one of the {kind}")
    return known[identity]
