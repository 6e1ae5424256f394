"""Draws cutouts side by side with their numbers, so that a user can check them."""

from collections.abc import Mapping

import cv2
import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.rendering.recorded.cutout import Cutout

_SIDE, _CAPTION, _COLUMNS = 128, 20, 10  # The first two are in pixels.
_BACKGROUND = (190, 170, 170)


def contact_sheet(cutouts: Mapping[int, Cutout]) -> Image:
    """Return a grid of at least one cutout, each above its number."""
    columns = min(len(cutouts), _COLUMNS)
    rows = -(-len(cutouts) // columns)
    sheet = np.full((rows * (_SIDE + _CAPTION), columns * _SIDE, 3), _BACKGROUND, np.uint8)
    for place, (number, cutout) in enumerate(cutouts.items()):
        left, top = place % columns * _SIDE, place // columns * (_SIDE + _CAPTION)
        scale = _SIDE / max(cutout.image.shape[:2])
        width, height = (max(int(side * scale), 1) for side in cutout.image.shape[1::-1])
        small = cv2.resize(cutout.image, (width, height), interpolation=cv2.INTER_AREA)
        tile, opacity = sheet[top : top + height, left : left + width], small[..., 3:] / 255
        tile[:] = opacity * small[..., :3] + (1 - opacity) * tile
        corner = left + 4, top + _SIDE + _CAPTION - 6
        cv2.putText(sheet, str(number), corner, cv2.FONT_HERSHEY_SIMPLEX, 0.5, (0, 0, 0))
    return sheet
