"""Learns the colors of carpet and paint from a recording's frames, without labels or poses.

The carpet is the heaviest green component of a Gaussian mixture over chromaticity, which does not
change with the exposure. Paint is whatever forms long, bright ridges on that carpet.
"""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.errors import InputError
from realitysim_server.imaging.resizing import shrink
from realitysim_server.vision.field.carpet import Carpet, find_carpet
from realitysim_server.vision.field.field_colors import FieldColors, Triple
from realitysim_server.vision.field.lines import is_white, ridge_contrasts
from realitysim_server.vision.white_balance import white_patch_gains

SAMPLE_FRAMES = 24
"""The number of frames, spread over a recording, that is enough to learn its colors."""

_THUMBNAIL_SIZE, _COMPONENTS, _MAX_PIXELS = (32, 24), 5, 3000
# Darker pixels have no reliable color. The same offset keeps noise out of the chromaticity.
_DARK = 12
# A carpet's hue in degrees, as the camera shows it, and after white is made white.
_GREEN_HUES, _BALANCED_HUES, _MIN_SATURATION = (70, 180), (62, 185), 0.16
_MIN_CARPET_SHARE, _MIN_PAINT_POINTS = 0.08, 30
# A ridge whose color is this close to the carpet's, in radians, is light and not paint.
_SUNLIGHT_ANGLE = 0.14
_MAX_WIDTH = 320
_WHITE_SHARE = 0.25
_INNER = np.ones((7, 7), np.uint8)
_WHITE = (3**-0.5,) * 3


def sample_colors(readers: Sequence[Callable[[], Image]]) -> FieldColors | None:
    """Learn the colors from a few of a recording's frames. Unreadable ones are left out."""
    images = []
    for index in (
        np.unique(np.linspace(0, len(readers) - 1, SAMPLE_FRAMES).round()) if readers else ()
    ):
        with suppress(InputError):
            image = readers[int(index)]()
            scale = min(1.0, _MAX_WIDTH / image.shape[1])
            images.append(
                shrink(image, (round(scale * image.shape[1]), round(scale * len(image)) or 1))
            )
    return learn_colors(images)


def learn_colors(images: Sequence[Image]) -> FieldColors | None:
    """Return the colors that the images show, or None if they show no green carpet."""
    if not images:
        return None
    thumbnails = np.array([shrink(image, _THUMBNAIL_SIZE) for image in images])
    colors, shares = _color_clusters(thumbnails[:, _THUMBNAIL_SIZE[1] // 3 :].reshape(-1, 3))
    balance = np.median([white_patch_gains(image) for image in images], axis=0)
    gains, is_green = np.ones(3), _is_green(colors, _GREEN_HUES)
    is_green_balanced = _is_green(colors * balance / balance[1], _BALANCED_HUES)
    if shares @ is_green_balanced > 2 * shares @ is_green + _MIN_CARPET_SHARE:
        gains, is_green = balance / balance[1], is_green_balanced
    if shares @ is_green < _MIN_CARPET_SHARE:
        return None
    carpet = colors[np.argmax(shares * is_green)] * gains
    learned = FieldColors(_triple(gains), _triple(carpet), _WHITE)
    carpets = [find_carpet(image, learned) for image in images]
    paint = _paint_direction(images, carpets, learned.carpet)
    return replace(learned, paint=paint, saturation_floor=_saturation_floor(carpets))


def _color_clusters(pixels: Array) -> tuple[Array, Array]:
    """Return the mean colors (k, 3) of the mixture's components, and their shares (k,)."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    lit = pixels[pixels.max(axis=1) > 2 * _DARK].astype(float)
    lit = lit[:: max(1, len(lit) // _MAX_PIXELS)]
    if len(lit) < 10 * _COMPONENTS:
        return np.zeros((1, 3)), np.zeros(1)
    logs = np.log(lit + _DARK)
    mixture = GaussianMixture(
        _COMPONENTS, tol=0.01, reg_covar=1e-3, init_params="k-means++", random_state=0
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        labels = mixture.fit_predict(logs[:, ::2] - logs[:, 1:2])
    used, counts = np.unique(labels, return_counts=True)
    return np.array([lit[labels == each].mean(axis=0) for each in used]), counts / len(lit)


def _is_green(colors: Array, hues: tuple[float, float]) -> Array:
    hue, saturation, _ = cv2.cvtColor(colors[None].astype(np.float32), cv2.COLOR_BGR2HSV)[0].T
    return (hue > hues[0]) & (hue < hues[1]) & (saturation > _MIN_SATURATION)


def _saturation_floor(carpets: list[Carpet]) -> float:
    """Return how pale the carpet gets in the paler frames, as in glare, relative to its median."""
    floors = []
    for carpet in carpets:
        # Walls and trousers may be greenish too, but they hardly lie in the middle of the carpet.
        is_inner = cv2.erode(carpet.bare.view(np.uint8), _INNER, borderValue=1) > 0
        saturations = cv2.cvtColor(carpet.small, cv2.COLOR_BGR2HSV)[..., 1][is_inner]
        if len(saturations) > 0.15 * is_inner.size:
            low, median = np.quantile(saturations, [0.04, 0.5])
            floors.append(low / (median + 1))
    return round(float(np.clip(0.8 * np.quantile(floors or [0], 0.25), 0.35, 0.6)), 3)


def _paint_direction(images: Sequence[Image], carpets: list[Carpet], color: Triple) -> Triple:
    """Return the median direction of the ridges' contrast, or white if there are too few."""
    found = map(ridge_contrasts, images, carpets)
    contrasts, widths = (np.concatenate(parts) for parts in zip(*found, strict=True))
    strengths = np.linalg.norm(contrasts, axis=1) + 1e-9
    directions = contrasts / strengths[:, None]
    is_paint = directions @ color < np.cos(_SUNLIGHT_ANGLE) * np.linalg.norm(color)
    if np.count_nonzero(is_paint) < _MIN_PAINT_POINTS:
        return _WHITE
    # Chroma is stored at a lower resolution, so only wide lines show their true color.
    weights = widths * strengths * is_paint
    # Beside white lines, the colored ridges are streaks of warm sunlight.
    if weights @ is_white(contrasts) > _WHITE_SHARE * weights.sum():
        weights *= is_white(contrasts)
    median = np.quantile(directions, 0.5, 0, method="inverted_cdf", weights=weights)
    median = np.maximum(median, 0.01)
    return _triple(median / np.linalg.norm(median))


def _triple(values: Array) -> Triple:
    blue, green, red = values.round(4).tolist()
    return blue, green, red
