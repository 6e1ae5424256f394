"""Reads CVAT's own XML: the shapes of each image, or the tracks of a video."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from xml.etree.ElementTree import Element

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.annotations import (
    Annotation,
    LabelFile,
    Mark,
    left_out_notices,
)
from realitysim_server.formats.labels.class_names import normal_label
from realitysim_server.formats.labels.shapes import bounding_box, centered_box, rotated_box
from realitysim_server.formats.labels.xml_tree import (
    child_text,
    parse_flag,
    parse_xml,
    required_number,
)
from realitysim_server.parsing.folders import natural_key
from realitysim_server.parsing.text_file import naming, read_text
from realitysim_server.vision.percepts import Box

_AREAS = ("box", "ellipse", "polygon", "mask")
_OTHER_SHAPES = ("points", "polyline", "skeleton", "cuboid", "tag")
_MAX_FRAMES = 10**6


def read_cvat(path: Path) -> LabelFile:
    """Return the labels of an export "CVAT for images" or "CVAT for video"."""
    text = read_text(path)
    with naming(path):
        root = parse_xml(text)
        labels = {
            normal_label(child_text(label, "name"))
            for label in root.iterfind("meta//labels/label")
            if child_text(label, "type") not in _OTHER_SHAPES and not child_text(label, "parent")
        }
        left_out = Counter(
            normal_label(label)
            for parent in (*root.iterfind("image"), *root.iterfind("track"))
            for shape in parent
            if shape.tag in _OTHER_SHAPES and (label := shape.get("label", parent.get("label")))
        )
    has_tracks = root.find("image") is None
    if not has_tracks and root.find("track") is not None:
        raise InputError(f"{path} mixes <image> and <track>; export it as CVAT for images")
    annotations = _frames(path, root) if has_tracks else [*_images(path, root)]
    if not annotations:
        raise InputError(f"{path} lists no images and no tracks")
    boxed = {mark.label for annotation in annotations for mark in annotation.marks}
    found = LabelFile(annotations, labels - set(left_out) | boxed, left_out_notices(path, left_out))
    if not has_tracks:
        return found
    # CVAT numbers the images of a task in lexical order.
    is_of_images = child_text(root, "meta/*/mode") == "annotation"
    return replace(found, frame_order=str if is_of_images else natural_key)


def _images(path: Path, root: Element) -> Iterator[Annotation]:
    for number, image in enumerate(root.iterfind("image"), 1):
        with naming(place := f"{path}, image {number}"):
            if not (name := image.get("name", "").strip()):
                raise InputError("name is missing")
            size = _size(image.get("width"), image.get("height"))
        marks = [
            _mark(f"{place}, shape {index}", shape, shape.get("label"))
            for index, shape in enumerate(image, 1)
            if shape.tag in _AREAS
        ]
        # A project's export has a folder of images for each subset.
        subset = image.get("subset")
        yield Annotation(place, (f"{subset}/{name}", name) if subset else (name,), marks, size)


def _frames(path: Path, root: Element) -> list[Annotation]:
    """Return an annotation for each frame of the video, also for those that no track crosses."""
    tracks = root.findall("track")
    with naming(path):
        if len({track.get("task_id") for track in tracks}) > 1:
            raise InputError("it holds the tracks of several tasks; export it as CVAT for images")
        size = _size(*(root.findtext(f"meta//original_size/{key}") for key in ("width", "height")))
        first, count = (
            _frame_number(key, root.findtext(f"meta/*/{key}") or "0")
            for key in ("start_frame", "size")
        )
        thinning = re.search(r"step\s*=\s*([1-9]\d{0,5})", child_text(root, "meta/*/frame_filter"))
    step = int(thinning[1]) if thinning else 1
    marks = dict[int, list[Mark]]()
    for number, track in enumerate(tracks, 1):
        for frame, mark in _track(f"{path}, track {number}", track, step):
            marks.setdefault(frame, []).append(mark)
    end = first + count * step if count else max(marks, default=-1) + 1
    return [
        Annotation(f"{path}, frame {frame}", (f"frame_{frame:06d}",), marks.get(frame, []), size)
        for frame in sorted({*range(first, end, step), *marks})
    ]


def _track(place: str, track: Element, step: int) -> Iterator[tuple[int, Mark]]:
    """Yield the frames in which the object is visible. Gaps are interpolated, as CVAT does it."""
    keys = []
    for shape in (each for each in track if each.tag in _AREAS):
        with naming(place):
            frame = _frame_number("frame", shape.get("frame"))
            is_outside = parse_flag("outside", shape.get("outside"))
        keys.append(
            (frame, is_outside, _mark(f"{place}, frame {frame}", shape, track.get("label")))
        )
    keys.sort(key=lambda key: key[0])
    for (start, is_outside, mark), following in zip_longest(keys, keys[1:]):
        end, _, target = following or (start + 1, False, mark)
        for frame in range(start, start if is_outside else end, step):
            share = (frame - start) / (end - start)
            x0, y0, x1, y1 = (
                a + share * (b - a) for a, b in zip(mark.box, target.box, strict=True)
            )
            yield frame, replace(mark, box=(x0, y0, x1, y1))


def _frame_number(name: str, text: str | None) -> int:
    if (number := required_number(name, text)) % 1 or not 0 <= number <= _MAX_FRAMES:
        raise InputError(f"{name} is {number:g}, but must be a whole number up to {_MAX_FRAMES:,}")
    return int(number)


def _size(width: str | None, height: str | None) -> tuple[float, float] | None:
    size = required_number("width", width or "0"), required_number("height", height or "0")
    return size if min(size) >= 1 else None


def _mark(place: str, shape: Element, label: str | None) -> Mark:
    with naming(place):
        if label is None:
            raise InputError("label is missing")
        is_difficult = parse_flag("difficult", shape.findtext("attribute[@name='difficult']"))
        return Mark(place, normal_label(label), _box(shape), is_difficult)


def _box(shape: Element) -> Box:
    def numbers(*names: str) -> list[float]:
        return [required_number(name, shape.get(name)) for name in names]

    if shape.tag == "polygon":
        pairs = [pair.partition(",") for pair in shape.get("points", "").strip("; ").split(";")]
        return bounding_box(
            [(required_number("points", x), required_number("points", y)) for x, _, y in pairs]
        )
    if shape.tag == "mask":
        left, top, width, height = numbers("left", "top", "width", "height")
        return left, top, left + width, top + height
    degrees = required_number("rotation", shape.get("rotation") or "0")
    if shape.tag == "ellipse":
        x, y, rx, ry = numbers("cx", "cy", "rx", "ry")
        return rotated_box(centered_box(x, y, 2 * rx, 2 * ry), degrees, is_ellipse=True)
    x0, y0, x1, y1 = numbers("xtl", "ytl", "xbr", "ybr")
    return rotated_box((x0, y0, x1, y1), degrees)
