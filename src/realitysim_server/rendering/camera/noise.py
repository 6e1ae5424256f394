"""Measures a camera's noise by brightness, and adds to an image as much of it as is missing."""

import math
from collections.abc import Sequence
from functools import lru_cache

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image

NOISE_LEVELS = (16, 48, 80, 112, 144, 176, 208, 240)
"""The gray levels at which the noise is measured."""

_BLOCK, _TILE = 16, 512  # pixels
# The samples are two pixels apart, because demosaicing and JPEG correlate neighbors.
_SECOND_DIFFERENCE = np.array([1, 0, -2, 0, 1], np.float32) / math.sqrt(6)
_CLIPPED = 8, 247  # gray levels
# A block holds an edge or a texture if its smoothed levels vary by more than this many gray levels,
# and by more than this share of its noise.
_MAX_RELIEF, _RELIEF_OF_NOISE = 2.5, 0.6
_MIN_BLOCKS = 20
# Texture only adds to a block's variance, so a low quantile is taken. Pure noise gives this share
# of its sigma there.
_QUANTILE, _SIGMA_AT_QUANTILE = 0.25, 0.94
_TILE_SIGMA, _SIGMA_UNIT = 64, 64  # the fixed-point scales of the tile and of the sigmas


def flat_blocks(image: Image) -> Array:
    """Return the gray level and the noise's sigma (n, 2) of an image's blocks without edges."""
    gray = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
    levels, variances = _block_statistics(gray)
    smooth = cv2.blur(gray.astype(np.float32), (4, 4))
    relief = _block_means(smooth * smooth) - _block_means(smooth) ** 2
    is_flat = relief < np.maximum(_MAX_RELIEF**2, _RELIEF_OF_NOISE**2 * variances)
    is_flat &= (levels > _CLIPPED[0]) & (levels < _CLIPPED[1])
    return np.column_stack([levels[is_flat], np.sqrt(variances[is_flat])])


def noise_by_level(blocks: Array) -> tuple[float | None, ...]:
    """Return the sigma at each of the `NOISE_LEVELS`, or None if too few `flat_blocks` have it."""
    bins = np.abs(blocks[:, :1] - NOISE_LEVELS).argmin(axis=1)
    groups = (blocks[bins == number, 1] for number in range(len(NOISE_LEVELS)))
    return tuple(
        float(np.quantile(own, _QUANTILE)) / _SIGMA_AT_QUANTILE if len(own) >= _MIN_BLOCKS else None
        for own in groups
    )


def add_missing_noise(
    image: Image, sigmas: Sequence[float | None], scale: float, rng: np.random.Generator
) -> Image:
    """Return the image with at least `scale` times the noise of `noise_by_level` everywhere."""
    known = [each for each in zip(NOISE_LEVELS, sigmas, strict=True) if each[1] is not None]
    if not known:
        return image
    (height, width), (at, measured) = image.shape[:2], np.array(known).T
    levels, variances = _block_statistics(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY))
    missing = np.sqrt(np.maximum((scale * np.interp(levels, at, measured)) ** 2 - variances, 0))
    amounts = cv2.resize((_SIGMA_UNIT * missing).astype(np.int16), (width, height))
    top, left = rng.integers(_TILE, size=2).tolist()
    tiled = _tiled(-(-height // _TILE) + 1, -(-width // _TILE) + 1)
    unit = tiled[top : top + height, left : left + width]
    noise = cv2.multiply(unit, amounts, scale=1 / (_TILE_SIGMA * _SIGMA_UNIT))
    return cv2.add(image, cv2.merge([noise.astype(np.int8)] * 3), dtype=cv2.CV_8U)


def _block_statistics(gray: Array) -> tuple[Array, Array]:
    """Return the blocks' mean levels, and the variances of their finest detail."""
    detail = cv2.sepFilter2D(gray, cv2.CV_32F, _SECOND_DIFFERENCE, _SECOND_DIFFERENCE)
    return _block_means(gray), _block_means(cv2.multiply(detail, detail, detail))


def _block_means(values: Array) -> Array:
    rows, columns = (max(side // _BLOCK, 1) for side in values.shape)
    whole = values[: rows * _BLOCK, : columns * _BLOCK]
    return cv2.resize(whole, (columns, rows), interpolation=cv2.INTER_AREA)


@lru_cache(maxsize=4)
def _tiled(rows: int, columns: int) -> Array:
    """Return copies of a square of noise whose grain is a little coarser than a pixel."""
    grain = cv2.GaussianBlur(np.random.default_rng(0).standard_normal((_TILE, _TILE)), (0, 0), 0.5)
    detail = cv2.sepFilter2D(grain, -1, _SECOND_DIFFERENCE, _SECOND_DIFFERENCE)
    return np.tile(np.rint(grain * _TILE_SIGMA / detail.std()).astype(np.int16), (rows, columns))
