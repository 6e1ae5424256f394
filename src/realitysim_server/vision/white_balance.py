"""Removes color casts. A warm cast makes the carpet lose its green, and a cold one does not."""

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image

_BRIGHT_SHARE, _CLIPPED = 0.05, 250
_MIN_GAINS, _MAX_GAINS = (1.0, 1.0, 0.55), (1.9, 1.0, 1.0)
_WHITE_SHARE, _WHITE_LEVEL = 0.01, 235
# A color is orange if its ratios of red to blue and of red to green reach these.
_ORANGE_EXCESS = np.array([2.0, 1.3])
_NOISE_LEVEL, _MAX_RED = 10, 280


def cooling_gains(image: Image) -> Array:
    """Return gains (3,) for blue, green and red that turn warm highlights gray."""
    colors = image[::2, ::2].reshape(-1, 3)
    colors = colors[colors.max(axis=1) < _CLIPPED]
    if len(colors) == 0:
        return np.ones(3)
    # The brightest pixels in blue are white, since carpet, wood and yellow goals are dark in blue.
    white = colors[colors[:, 0] >= np.quantile(colors[:, 0], 1 - _BRIGHT_SHARE)].mean(axis=0) + 1
    return np.clip(white[1] / white, _MIN_GAINS, _MAX_GAINS)


def apply_gains(image: Image, gains: Array | None) -> Image:
    """Return the image with its channels multiplied by `gains` (3,), if there are any."""
    return image if gains is None else cv2.transform(image, np.diag(gains))


def white_patch_gains(image: Image) -> Array:
    """Return gains (3,) that take each channel's brightest values to white, under any cast."""
    step = max(1, image.shape[1] // 80)
    samples = image[::step, ::step].reshape(-1, 3)
    colors = _without_orange(samples)
    white = _brightest(colors)
    # A channel that clips before the others hides how strong the cast is. Dimmer whites show it.
    unclipped = colors[colors.max(axis=1) < _CLIPPED] if white.max() >= _CLIPPED else colors
    if white.min() < _WHITE_LEVEL and len(colors) / 4 < len(unclipped) < len(colors):
        dimmer = _brightest(unclipped) + 1
        white = np.where(
            white < _CLIPPED,
            white,
            np.maximum(white, dimmer * white.min() / dimmer[white.argmin()]),
        )
    # Limit the gains, or an image without white gets a pale carpet and colored noise.
    gains = _WHITE_LEVEL / np.maximum(white, max(0.45 * white.max(), 60))
    # Limit the red level too, because orange turns yellow once its red clips.
    return np.asarray(gains / max(1, gains[2] * _brightest(samples[:, 2]) / _MAX_RED))


def _without_orange(colors: Array) -> Array:
    """Return the colors (n, 3) that are not orange.

    A near ball is brighter in red than dim lines are, so the gains would turn it yellow.
    """
    blue, green, red = channels = colors.T + np.float32(_NOISE_LEVEL)
    rank = int(len(colors) * (1 - _WHITE_SHARE))
    # The thresholds grow with the red in the white, so that a warm cast is not taken for orange.
    white = channels[:, np.argpartition(blue, rank)[rank:]].sum(axis=1)
    over_blue, over_green = _ORANGE_EXCESS * np.maximum(white[2] / white[:2], 1)
    return colors[(red < over_blue * blue) | (red < over_green * green)]


def _brightest(colors: Array) -> Array:
    """Return each channel's level that only the brightest `_WHITE_SHARE` of the colors reach."""
    rank = int(len(colors) * (1 - _WHITE_SHARE))
    return np.partition(colors, rank, axis=0)[rank].astype(float)
