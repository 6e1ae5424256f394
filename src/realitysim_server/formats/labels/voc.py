"""Reads Pascal VOC labels: one XML file per image. Pixels count from 1; boxes include both ends."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.annotations import Annotation, Mark
from realitysim_server.formats.labels.class_names import normal_label
from realitysim_server.formats.labels.shapes import centered_box, rotated_box
from realitysim_server.formats.labels.xml_tree import (
    child_text,
    parse_flag,
    parse_xml,
    required_number,
)
from realitysim_server.parsing.folders import printable_name
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import naming, read_text
from realitysim_server.vision.percepts import Box


def read_voc(path: Path) -> Annotation:
    """Return the annotation in one XML file."""
    text = read_text(path)
    with naming(path):
        root = _parse(text)
        width, height = (
            _number(root, side) if child_text(root, side) else 0.0
            for side in ("size/width", "size/height")
        )
    marks = []
    for number, element in enumerate(root.findall("object"), 1):
        with naming(place := f"{path}, object {number}"):
            marks.append(_mark(place, element))
    # The file's own name comes first, since <filename> is outdated once the files are renamed.
    names = (printable_name(path).rpartition(".")[0], child_text(root, "filename"))
    # Some tools write a size of 0 when they do not know it.
    size = (width, height) if min(width, height) >= 1 else None
    return Annotation(str(path), tuple(filter(None, names)), marks, size)


def _parse(text: str) -> Element:
    root = parse_xml(text)
    if root.tag != "annotation":
        raise InputError(f"its root is {quoted(root.tag)}, but Pascal VOC's is 'annotation'")
    if len(root.findall(".//object")) > len(root.findall("object")):
        raise InputError("each <object> must lie directly in <annotation>")
    return root


def _mark(place: str, element: Element) -> Mark:
    if not (name := child_text(element, "name")):
        raise InputError("name is missing")
    is_difficult = parse_flag("difficult", element.findtext("difficult"))
    return Mark(place, normal_label(name), _box(element), is_difficult)


def _number(parent: Element, name: str) -> float:
    return required_number(name, parent.findtext(name))


def _box(element: Element) -> Box:
    if element.find("bndbox") is None and element.find("robndbox") is not None:
        # roLabelImg writes a rotated box by its center, its size and an angle in radians.
        *box, angle = (
            _number(element, f"robndbox/{key}") for key in ("cx", "cy", "w", "h", "angle")
        )
        return rotated_box(centered_box(*box), math.degrees(angle % math.tau))
    if len(element.findall("bndbox")) > 1:
        raise InputError("it has several <bndbox>; give each an <object> of its own")
    x0, y0, x1, y1 = (_number(element, f"bndbox/{key}") for key in ("xmin", "ymin", "xmax", "ymax"))
    if x1 < x0 or y1 < y0:
        raise InputError("xmax or ymax is less than xmin or ymin")
    # Tools that count from 0 write 0 for the image's edge, which must not become −1.
    x0, y0 = (start - 1 if start >= 1 else min(start, 0) for start in (x0, y0))
    # CVAT writes a rotated box as it was before the turn.
    degrees = element.findtext("attributes/attribute[name='rotation']/value")
    return rotated_box((x0, y0, x1, y1), required_number("rotation", degrees or "0"))
