"""Draws the field model, paths and text on images. Colors are BGR."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field, piece_count
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose, Status
from realitysim_server.geometry.projection import field_to_pixel

Color = tuple[int, int, int]

# These colors also differ in brightness, and none is the carpet's green.
STATUS_COLORS: dict[Status, Color] = {
    Status.TRACKED: (255, 170, 0),
    Status.PREDICTED: (0, 200, 255),
    Status.LOST: (60, 20, 230),
    Status.GIVEN: (255, 120, 220),
}
# OpenCV draws at subpixel positions from fixed-point coordinates with this many fraction bits.
_SHIFT = 4
# The distance in meters between the points of a marking.
_POINT_SPACING = 0.04


@lru_cache(maxsize=8)
def field_paths(field: Field) -> list[Array]:
    """Return the markings and the goals' bars, each as closely spaced points (n, 3) in meters."""
    paths = []
    for marking in field.markings:
        points = marking.at(np.linspace(0, 1, piece_count(marking, _POINT_SPACING) + 1))[0]
        paths.append(np.column_stack([points, np.zeros(len(points))]))
    return paths + [np.linspace(start, end, 30) for start, end in field.goal_bars]


def draw_paths(image: Image, paths: Iterable[Array], color: Color, thickness: int = 1) -> None:
    """Draw open, antialiased polylines. Each path is an array of pixels (n, 2)."""
    fixed = [np.rint(path * 2**_SHIFT).astype(np.int32) for path in paths]
    cv2.polylines(image, fixed, False, color, thickness, cv2.LINE_AA, _SHIFT)


def projected_paths(field: Field, lens: Lens, pose: Pose) -> list[Array]:
    """Return the field model as the posed camera sees it, as paths of pixels (n, 2)."""
    paths = field_paths(field)
    pixels = field_to_pixel(lens, pose, np.concatenate(paths))
    visible = lens.contains(pixels, lens.width)
    ends = np.cumsum([len(path) for path in paths])
    cuts = np.union1d([0, *ends], np.flatnonzero(np.diff(visible)) + 1)
    return [pixels[first:last] for first, last in pairwise(cuts) if visible[first]]


def draw_field(image: Image, field: Field, lens: Lens, pose: Pose, color: Color) -> None:
    """Draw the field model as the posed camera sees it."""
    draw_paths(image, projected_paths(field, lens, pose), color, max(1, round(lens.width / 800)))


def draw_caption(image: Image, text: str, color: Color) -> None:
    """Draw the text on a black box in the top left corner."""
    scale = max(0.4, image.shape[1] / 1200)
    (width, height), baseline = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, scale, 1)
    cv2.rectangle(image, (0, 0), (width + 8, height + baseline + 6), (0, 0, 0), cv2.FILLED)
    draw_text(image, text, (4, height + 4), color, scale)


def draw_text(
    image: Image, text: str, start: tuple[int, int], color: Color, scale: float = 0.55
) -> None:
    """Draw one line of text, with its bottom left corner at the pixel `start`."""
    cv2.putText(image, text, start, cv2.FONT_HERSHEY_SIMPLEX, scale, color, 1, cv2.LINE_AA)
