"""Draws on frames. Colors are BGR."""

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

# They differ in brightness too, and none is the carpet's green.
STATUS_COLORS: dict[Status, Color] = {
    Status.TRACKED: (255, 170, 0),
    Status.PREDICTED: (0, 200, 255),
    Status.LOST: (60, 20, 230),
    Status.GIVEN: (255, 120, 220),
}
_SHIFT = 4
_PIECE = 0.04


@lru_cache(maxsize=8)
def field_strokes(field: Field) -> Array:
    """The markings and the goals' frames as short strokes (n, 2, 3)."""
    paths = []
    for marking in field.markings:
        points = marking.at(np.linspace(0, 1, piece_count(marking, _PIECE) + 1))[0]
        paths.append(np.column_stack([points, np.zeros(len(points))]))
    if goal := field.goal:
        top = goal.height + goal.post_diameter / 2
        for one, other in field.posts.reshape(2, 2, 2):
            corners = [(*one, 0), (*one, top), (*other, top), (*other, 0)]
            paths += [np.linspace(a, b, 30) for a, b in pairwise(corners)]
    return np.concatenate([np.stack([path[:-1], path[1:]], axis=1) for path in paths])


def draw_strokes(image: Image, strokes: Array, color: Color, thickness: int = 1) -> None:
    """`strokes` (n, 2, 2) are pairs of pixels."""
    fixed = np.rint(strokes * 2**_SHIFT).astype(np.int32)
    cv2.polylines(image, list(fixed), False, color, thickness, cv2.LINE_AA, _SHIFT)


def draw_field(image: Image, field: Field, lens: Lens, pose: Pose, color: Color) -> None:
    """The field model as the posed camera sees it."""
    strokes = field_to_pixel(lens, pose, field_strokes(field))
    visible = lens.contains(strokes, lens.width).all(axis=1)
    draw_strokes(image, strokes[visible], color, max(1, round(lens.width / 800)))


def draw_caption(image: Image, text: str, color: Color) -> None:
    """In the top left corner."""
    scale = max(0.4, image.shape[1] / 1200)
    (width, height), below = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, scale, 1)
    cv2.rectangle(image, (0, 0), (width + 8, height + below + 6), (0, 0, 0), cv2.FILLED)
    draw_text(image, text, (4, height + 4), color, scale)


def draw_text(
    image: Image, text: str, start: tuple[int, int], color: Color, scale: float = 0.55
) -> None:
    cv2.putText(image, text, start, cv2.FONT_HERSHEY_SIMPLEX, scale, color, 1, cv2.LINE_AA)
