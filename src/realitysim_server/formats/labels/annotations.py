"""What every label format says of an image, and how that becomes boxes in our pixels."""

from dataclasses import dataclass, field
from pathlib import Path

import PIL.Image
from PIL import ExifTags

from realitysim_server.errors import InputError
from realitysim_server.parsing.text_file import cause
from realitysim_server.vision.labelled import TrueObject
from realitysim_server.vision.percepts import Box

_IMAGE_FORMATS = ("JPEG", "PNG", "BMP", "TIFF", "PPM", "WEBP")
_SIDEWAYS = (5, 6, 7, 8)


@dataclass(frozen=True, slots=True)
class Mark:
    """`box` is x0, y0, x1, y1 from the image's top-left corner. `place` is for messages."""

    place: str
    label: str
    box: Box
    difficult: bool = False


@dataclass(frozen=True, slots=True)
class Annotation:
    """`names` are what its image may be called, the likeliest first.

    Boxes are in shares of the image if `is_relative`, else in pixels of an image of `size`.
    """

    place: str
    names: tuple[str, ...]
    marks: list[Mark] = field(default_factory=list)
    size: tuple[float, float] | None = None
    is_relative: bool = False


def true_objects(annotation: Annotation, image: Path, doubts: list[str]) -> tuple[TrueObject, ...]:
    """Adds a line to `doubts` for each box that is odd, but not plainly wrong."""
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
        seen_x, seen_y = min(x1, width) - max(x0, 0), min(y1, height) - max(y0, 0)
        share = max(seen_x, 0) / (x1 - x0) * max(seen_y, 0) / (y1 - y0)
        if not share > 0.01:
            raise InputError(f"{mark.place}: the box lies outside the {width}×{height} image")
        if share < 0.5:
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
    slack = 1 / max(min(width, height, stated_width, stated_height), 20)
    if not abs(scale_x / scale_y - 1) <= slack:
        raise InputError(
            f"{annotation.place}: the labels are for a {stated_width:g}×{stated_height:g} image, "
            f"but {image} is {width}×{height}; was it cropped or turned?"
        )
    return scale_x, scale_y


def _image_size(path: Path) -> tuple[int, int]:
    """Width and height once upright, from the header alone."""
    try:
        with PIL.Image.open(path, formats=_IMAGE_FORMATS) as image:
            exif = PIL.Image.Exif()
            exif.load(image.info.get("exif", b""))
            width, height = image.size
            is_sideways = exif.get(ExifTags.Base.Orientation) in _SIDEWAYS
    except Exception as error:  # Pillow's parsers raise many kinds.
        why = cause(error) if getattr(error, "errno", None) else "it is damaged, or not an image"
        raise InputError(f"cannot read {path}: {why}") from error
    return (height, width) if is_sideways else (width, height)
