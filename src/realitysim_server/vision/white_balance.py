"""Undoes a warm color cast, under which a carpet is no longer green. A cold one leaves it so."""

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image

_BRIGHT_SHARE, _CLIPPED = 0.05, 250
_LEAST_GAINS, _MOST_GAINS = (1.0, 1.0, 0.55), (1.9, 1.0, 1.0)


def cooling_gains(image: Image) -> Array:
    """Factors (3,) for blue, green and red that make the brightest things gray."""
    colors = image[::2, ::2].reshape(-1, 3)
    colors = colors[colors.max(axis=1) < _CLIPPED]
    if len(colors) == 0:
        return np.ones(3)
    # White is what is brightest in blue: carpet, wood and yellow goals are dark there.
    white = colors[colors[:, 0] >= np.quantile(colors[:, 0], 1 - _BRIGHT_SHARE)].mean(axis=0) + 1
    return np.clip(white[1] / white, _LEAST_GAINS, _MOST_GAINS)


def apply_gains(image: Image, gains: Array | None) -> Image:
    return image if gains is None else cv2.transform(image, np.diag(gains))
