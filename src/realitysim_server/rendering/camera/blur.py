"""Blurs an image along streaks whose length and direction vary from pixel to pixel.

Each pass averages the image with a shifted copy, and the shifts double, so a streak of n samples
costs log n passes. The last shift undoes all others, which keeps every streak centered.
"""

import math

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.interpolation.warp.mesh import nodes_to_pixels

MIN_STREAK = 0.75
"""A streak of fewer pixels cannot be seen."""


def motion_blur(image: Image, streaks: Array, step: int, max_spacing: float) -> Image:
    """Return the image, blurred along `streaks` (rows, columns, 2) in pixels.

    They are given at the nodes of a mesh with this `step`. At most `max_spacing` pixels lie between
    two samples of all but the longest tenth of the streaks.
    """
    lengths = np.linalg.norm(streaks, axis=-1)
    if lengths.max() < MIN_STREAK:
        return image
    size = image.shape[1], image.shape[0]
    # OpenCV remaps four channels more than twice as fast as three.
    blurred = cv2.cvtColor(image, cv2.COLOR_BGR2BGRA)
    shares = _shifts(float(np.quantile(lengths, 0.9)), max_spacing)
    for number, share in reversed([*enumerate(shares)]):
        shift = nodes_to_pixels((share * streaks).astype(np.float32), step, size)
        # Rounding a long shift is much faster, and the shortest smooths the steps that it leaves.
        is_exact = number == 0 or len(shares) == 2
        flags = (cv2.INTER_LINEAR if is_exact else cv2.INTER_NEAREST) | cv2.WARP_RELATIVE_MAP
        moved = cv2.remap(blurred, shift, None, flags, None, cv2.BORDER_REPLICATE)
        cv2.addWeighted(blurred, 0.5, moved, 0.5, 0, blurred)
    return cv2.cvtColor(blurred, cv2.COLOR_BGRA2BGR)


def _shifts(length: float, max_spacing: float) -> list[float]:
    """Return the passes' shifts as shares of a streak. They give a uniform streak's variance."""
    shifts = [1]
    while True:
        # A pass adds a variance of shift² / 4, and a uniform streak has length² / 12.
        unit = 1 / math.sqrt(3 * (sum(each**2 for each in shifts) + sum(shifts) ** 2))
        if unit * length <= max_spacing:
            return [unit * each for each in (*shifts, -sum(shifts))]
        shifts.append(2 * shifts[-1])
