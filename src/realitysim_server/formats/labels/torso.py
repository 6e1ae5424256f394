"""Reads the annotations.yaml of the TORSO-21 data set, which ImageTagger can also export."""

import re
from pathlib import Path

from realitysim_server.formats.labels.annotations import Annotation, LabelFile
from realitysim_server.formats.labels.shapes import Vertex
from realitysim_server.formats.labels.vectors import VectorLabel, from_vectors
from realitysim_server.parsing.yaml_file import Value, stream_pairs

_IMAGES = re.compile(r"""(?im)^[ \t{]*["']?images["']?[ \t]*:[ \t]*(\{|#|$)""")
_ANNOTATIONS = re.compile(r"""(?i)[ \t{,]["']?annotations["']?[ \t]*:""")


def is_torso(head: str) -> bool:
    """Return whether the start of a file looks like TORSO-21's labels, even if they are damaged."""
    return bool((images := _IMAGES.search(head)) and _ANNOTATIONS.search(head, images.end()))


def read_torso(path: Path) -> LabelFile:
    """Return the labels of each image under the key `images`."""
    return from_vectors(path, (_image(*pair) for pair in stream_pairs(path, "images")))


def _entries(mapping: Value) -> dict[str, Value]:
    entries: dict[str, Value] = {}
    for key, value in mapping.pairs():
        if entries.setdefault(value.name.replace("_", ""), value) is not value:
            raise key.error(f"{value.name} is given twice")
    return entries


def _image(name: Value, image: Value) -> tuple[Annotation, list[VectorLabel]]:
    entries = _entries(image)
    if (listed := entries.get("annotations")) is None:
        raise name.error(
            "the image has no annotations; write `annotations: []` if it shows nothing"
        )
    width, height = (
        side.number() if (side := entries.get(key)) and not side.is_null else 0
        for key in ("width", "height")
    )
    size = (width, height) if min(width, height) >= 1 else None
    vectors = [] if listed.is_null else [*map(_vector, listed.items())]
    return Annotation(name.place, (name.text(),), size=size), vectors


def _vector(annotation: Value) -> VectorLabel:
    entries = {key: value for key, value in _entries(annotation).items() if not value.is_null}
    if "type" not in entries:
        raise annotation.error("the annotation has no type")
    points = []
    if "inimage" not in entries or entries["inimage"].boolean():
        points = [*map(_point, entries["vector"].items())] if "vector" in entries else []
        if not points:
            raise annotation.error("the annotation has neither a vector nor `in_image: false`")
    is_concealed = "concealed" in entries and entries["concealed"].boolean()
    return VectorLabel(annotation.place, entries["type"].text(), points, is_concealed)


def _point(point: Value) -> Vertex:
    if not point.is_list or len(cells := point.items()) != 2:
        raise point.error("each point of a vector must be [x, y], with decimal points")
    return cells[0].number(), cells[1].number()
