"""Holds an image's labels from any format, and converts them to boxes in OpenCV's pixels."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import PIL.Image
from PIL import ExifTags

from realitysim_server.errors import InputError
from realitysim_server.parsing.text_file import cause
from realitysim_server.vision.labelled import TrueObject
from realitysim_server.vision.percepts import Box

_IMAGE_FORMATS = ("JPEG", "PNG", "BMP", "TIFF", "PPM", "WEBP")
_SIDEWAYS_ORIENTATIONS = (5, 6, 7, 8)


@dataclass(frozen=True, slots=True)
class Mark:
    """One labelled box.

    `box` is x0, y0, x1, y1, measured from the image's top-left corner. `place` says where the box
    is in its file, for messages.
    """

    place: str
    label: str
    box: Box
    difficult: bool = False


@dataclass(frozen=True, slots=True)
class Annotation:
    """The labels of one image.

    `names` are the possible names of the image, the most likely first. Boxes are in fractions of
    the image if `is_relative`, and otherwise in pixels of an image of `size`. `unchecked` are the
    classes that nobody has looked for in this image.
    """

    place: str
    names: tuple[str, ...]
    marks: list[Mark] = field(default_factory=list)
    size: tuple[float, float] | None = None
    is_relative: bool = False
    unchecked: frozenset[str] = frozenset()


@dataclass(frozen=True, slots=True)
class LabelFile:
    """What a reader found in a set's label file or files. `labels` are all of its classes.

    If the annotations are the numbered frames of a sequence, `frame_order` is the key that sorts
    the names of its images.
    """

    annotations: list[Annotation]
    labels: set[str]
    notices: list[str] = field(default_factory=list)
    frame_order: Callable[[str], Any] | None = None


def left_out_notices(path: Path, counts: Counter[str]) -> list[str]:
    """Return the notice, if one is needed, about the labels of each class that have no area."""
    listed = ", ".join(f"{count} {label}" for label, count in sorted(counts.items()))
    return [f"{path}: labels that outline no area are left out: {listed}"] if counts else []


def true_objects(annotation: Annotation, image: Path, doubts: list[str]) -> tuple[TrueObject, ...]:
    """Return the labelled objects, with their boxes in the pixels of the file `image`.

    A warning is appended to `doubts` for each box that is unusual, but not clearly wrong.
    """
    if not annotation.marks:
        return ()
    width, height = _image_size(image)
    scale_x, scale_y = _scales(annotation, image, width, height)
    objects = []
    for mark in annotation.marks:
        x0, y0, x1, y1 = (a * b for a, b in zip(mark.box, (scale_x, scale_y) * 2, strict=True))
        if x1 < x0 or y1 < y0:
            raise InputError(f"{mark.place}: the box has a negative width or height")
        if x1 == x0 or y1 == y0:
            doubts.append(f"{mark.place}: the box has no area and is left out")
            continue
        inside_x, inside_y = min(x1, width) - max(x0, 0), min(y1, height) - max(y0, 0)
        fraction = max(inside_x, 0) / (x1 - x0) * max(inside_y, 0) / (y1 - y0)
        if not fraction > 0.01:
            raise InputError(f"{mark.place}: the box lies outside the {width}×{height} image")
        if fraction < 0.5:
            doubts.append(f"{mark.place}: most of the box lies outside the image")
        box = (x0 - 0.5, y0 - 0.5, x1 - 0.5, y1 - 0.5)
        objects.append(TrueObject(mark.label, box, difficult=mark.difficult))
    return tuple(objects)


def _scales(annotation: Annotation, image: Path, width: int, height: int) -> tuple[float, float]:
    if annotation.is_relative:
        return width, height
    if all(max(mark.box) <= 2 and mark.box[2] % 1 for mark in annotation.marks):
        raise InputError(
            f"{annotation.marks[0].place}: the box is in shares of the image, but must be in pixels"
        )
    stated_width, stated_height = annotation.size or (width, height)
    scale_x, scale_y = width / stated_width, height / stated_height
    # Resizing rounds each side of the smaller image by up to a pixel.
    tolerance = 1 / max(min(width, height, stated_width, stated_height), 20)
    if not abs(scale_x / scale_y - 1) <= tolerance:
        raise InputError(
            f"{annotation.place}: the labels are for a {stated_width:g}×{stated_height:g} image, "
            f"but {image} is {width}×{height}; was it cropped or turned?"
        )
    return scale_x, scale_y


def _image_size(path: Path) -> tuple[int, int]:
    """Return the width and height after the EXIF rotation. Only the header is read."""
    try:
        with PIL.Image.open(path, formats=_IMAGE_FORMATS) as image:
            exif = PIL.Image.Exif()
            exif.load(image.info.get("exif", b""))
            width, height = image.size
            is_sideways = exif.get(ExifTags.Base.Orientation) in _SIDEWAYS_ORIENTATIONS
    except Exception as error:  # Pillow's parsers raise many kinds of exception.
        reason = cause(error) if getattr(error, "errno", None) else "it is damaged, or not an image"
        raise InputError(f"cannot read {path}: {reason}") from error
    return (height, width) if is_sideways else (width, height)
