"""Reads Pascal VOC labels: one XML file per image. Pixels count from 1; boxes include both ends."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.annotations import Annotation, Mark
from realitysim_server.formats.labels.class_names import normal_label
from realitysim_server.parsing.folders import printable_name
from realitysim_server.parsing.quantities import parse_number, quoted
from realitysim_server.parsing.text_file import naming, read_text

_FLAGS = dict.fromkeys(("", "0", "false", "no", "unspecified"), False) | dict.fromkeys(
    ("1", "true", "yes"), True
)


def read_voc(path: Path) -> Annotation:
    """Return the annotation in one XML file."""
    text = read_text(path)
    with naming(path):
        root = _parse(text)
        width, height = (
            _number(root, side) if _text(root, side) else 0.0
            for side in ("size/width", "size/height")
        )
    marks = []
    for number, element in enumerate(root.findall("object"), 1):
        with naming(place := f"{path}, object {number}"):
            marks.append(_mark(place, element))
    # The file's own name comes first, since <filename> is outdated once the files are renamed.
    names = (printable_name(path).rpartition(".")[0], _text(root, "filename"))
    # Some tools write a size of 0 when they do not know it.
    size = (width, height) if min(width, height) >= 1 else None
    return Annotation(str(path), tuple(filter(None, names)), marks, size)


def _parse(text: str) -> Element:
    if "<!ENTITY" in text:
        raise InputError("it declares XML entities, which are not supported")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"not valid XML: {error}") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    if root.tag != "annotation":
        raise InputError(f"its root is {quoted(root.tag)}, but Pascal VOC's is 'annotation'")
    if len(root.findall(".//object")) > len(root.findall("object")):
        raise InputError("each <object> must lie directly in <annotation>")
    return root


def _text(parent: Element, name: str) -> str:
    return (parent.findtext(name) or "").strip()


def _number(parent: Element, name: str) -> float:
    if not (text := _text(parent, name)):
        raise InputError(f"{name} is missing")
    return parse_number(name, text)


def _mark(place: str, element: Element) -> Mark:
    if not (name := _text(element, "name")):
        raise InputError("name is missing")
    if len(element.findall("bndbox")) > 1:
        raise InputError("it has several <bndbox>; give each an <object> of its own")
    x0, y0, x1, y1 = (_number(element, f"bndbox/{key}") for key in ("xmin", "ymin", "xmax", "ymax"))
    if x1 < x0 or y1 < y0:
        raise InputError("xmax or ymax is less than xmin or ymin")
    if (flag := _text(element, "difficult")).lower() not in _FLAGS:
        raise InputError(f"difficult is {quoted(flag)}, but must be 0 or 1")
    # Tools that count from 0 write 0 for the image's edge, which must not become −1.
    x0, y0 = (start - 1 if start >= 1 else min(start, 0) for start in (x0, y0))
    return Mark(place, normal_label(name), (x0, y0, x1, y1), _FLAGS[flag.lower()])
