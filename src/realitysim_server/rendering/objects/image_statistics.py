"""Measures an image's light, blur and noise, so that placed objects can match them.

The light is estimated by means with smooth weights and a prior, so that it changes gradually as
lines and carpet enter the view.
"""

import math
from functools import cached_property, lru_cache

import cv2
import numpy as np
from scipy.special import ndtr

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel, ray_to_ground

_COLOR_GRID = (32, 24)  # columns and rows
_NOMINAL_CARPET = np.array([0.55, 1.0, 0.65])  # BGR, relative to green
_WHITE_OVER_CARPET = 2.8  # the expected ratio of white to the carpet's green
_ACROSS_LINE = np.linspace(-1, 1, 5)  # sample offsets, in line widths
_SCAN_LINES = 40
_BLUR_SIGMAS = np.linspace(0.3, 3.0, 28)  # pixels


class Light:
    """The colors of the carpet and of white paint in an image."""

    def __init__(self, image: Image, lens: Lens, pose: Pose, field: Field) -> None:
        sparse = cv2.resize(
            image, (4 * _COLOR_GRID[0], 4 * _COLOR_GRID[1]), interpolation=cv2.INTER_LINEAR
        )
        colors = cv2.resize(sparse, _COLOR_GRID, interpolation=cv2.INTER_AREA).reshape(-1, 3) + 1.0
        rays = _cell_rays(lens)
        ground = np.nan_to_num(ray_to_ground(pose, rays), nan=1e3)
        inside = np.clip(2 * (field.half_carpet - np.abs(ground)).min(axis=1), 0, 1)
        greenness = colors[:, 1] / np.sqrt(colors[:, 0] * colors[:, 2])
        weights = inside * np.clip(4 * (greenness - 1.1), 0.02, 1)
        # Without carpet in view, only the brightness of the rest of the image is known.
        guess = _NOMINAL_CARPET * 0.7 * colors[np.isfinite(rays[:, 0]), 1].mean()
        self._ground, self._weights, self._logs = ground, weights, np.log(colors)
        self._carpet = np.exp(_mean(self._logs, weights, np.log(guess), 2.0))
        self._frame = image, lens, pose, field

    @cached_property
    def _white(self) -> Array:
        return _white(*self._frame, self._carpet)

    def at(self, x: float, y: float) -> Array:
        """Return the colors (2, 3) of white and of the carpet near a place, in sun or shade."""
        carpet = self.carpet_at(x, y)
        # A carpet's brightness depends on the direction, so only part of a difference is light.
        gain = np.clip(carpet[1] / self._carpet[1], 0.5, 1.5) ** 0.5
        return np.array([self._white * gain, carpet])

    def carpet_at(self, x: float, y: float) -> Array:
        """Return the color (3,) of the carpet near a place."""
        squared = ((self._ground - [x, y]) ** 2).sum(axis=1)
        weights = self._weights / (1 + squared / 0.3**2) ** 2
        return np.exp(_mean(self._logs, weights, np.log(self._carpet), 0.5))


def softness(image: Image) -> tuple[float, float]:
    """Return the Gaussian sigmas in pixels along u and v that match a drawn edge to the image."""
    rows, columns = _scans(image)
    return _blur_of(rows), _blur_of(columns)


def noise_level(image: Image) -> float:
    """Return the noise's standard deviation in gray levels, from the image's smoother half."""
    rows = _scans(image)[0]
    length = (rows.shape[1] - 4) // 16 * 16
    if length <= 0:
        return 0.0
    # The samples are two pixels apart, because demosaicing and JPEG correlate neighbors.
    second_differences = (rows[:, :-4] - 2 * rows[:, 2:-2] + rows[:, 4:])[:, :length].reshape(
        -1, 16
    )
    variances = np.einsum("ij,ij->i", second_differences, second_differences) / (6 * 16)
    # Where the image is black or blown out, the noise is clipped away.
    levels = rows[:, 2 : 2 + length].reshape(-1, 16)[:, 8]
    variances = np.sort(variances[(levels > 2) & (levels < 253)])
    return (
        min(math.sqrt(variances[: len(variances) // 2 + 1].mean()), 8.0) if len(variances) else 0.0
    )


def _mean(values: Array, weights: Array, prior: Array, prior_weight: float) -> Array:
    total = np.einsum("n,nc->c", weights, values) + prior_weight * prior
    return total / (weights.sum() + prior_weight)


@lru_cache(maxsize=4)
def _cell_rays(lens: Lens) -> Array:
    sides = zip(_COLOR_GRID, (lens.width, lens.height), strict=True)
    u, v = np.meshgrid(*[(np.arange(cells) + 0.5) * side / cells - 0.5 for cells, side in sides])
    return lens.unproject(np.column_stack([u.ravel(), v.ravel()]))


@lru_cache(maxsize=4)
def _line_edges(field: Field) -> Array:
    """Return pairs of points (2, n, 3) that face each other across the markings."""
    points, tangents, _ = field.sample_markings(0.1)
    across = np.column_stack([-tangents[:, 1], tangents[:, 0], np.zeros(len(points))])
    return points + np.array([-0.5, 0.5])[:, None, None] * field.line_width * across


def _white(image: Image, lens: Lens, pose: Pose, field: Field, carpet: Array) -> Array:
    """Return the color (3,) of a white surface that faces up."""
    one, other = field_to_pixel(lens, pose, _line_edges(field))
    seen = lens.contains(one) & lens.contains(other)
    middles, spans = (one[seen] + other[seen]) / 2, other[seen] - one[seen]
    # The pose is never exact, so the brightest samples across the line are taken as paint.
    last = np.array([lens.width - 1, lens.height - 1])
    pixels = (
        np.rint(middles[:, None] + _ACROSS_LINE[:, None] * spans[:, None]).astype(int).clip(0, last)
    )
    colors = image[pixels[..., 1], pixels[..., 0]] + 1.0
    brightness = colors[..., 0] + colors[..., 1] + colors[..., 2]
    colors = np.einsum("nk,nkc->nc", brightness**8, colors) / (brightness**8).sum(axis=1)[:, None]

    weights = np.clip((np.hypot(*spans.T) - 1) / 3, 0, 1)
    weights *= np.clip(2 * (colors.sum(axis=1) / carpet.sum() - 1.3), 0, 1)
    weights *= np.clip(np.minimum(middles, last - middles).min(axis=1) / (0.1 * lens.height), 0, 1)
    minimum = min(_WHITE_OVER_CARPET * carpet[1], 0.3 * carpet[1] + 200)
    warmth = 0.12 * math.log(carpet[2] / carpet[0])
    paint = np.exp(
        _mean(np.log(colors), weights, math.log(minimum) + warmth * np.array([-1, 0, 1]), 3.0)
    )
    # Sprayed or worn lines let the carpet through: they are dimmer and greener than true white.
    paint[1] = min(paint[1], 0.75 * paint[[0, 2]].max() + 0.25 * paint[[0, 2]].min())
    return paint * max(1.0, minimum / paint[1]) ** 0.5 + max(
        minimum - math.sqrt(minimum * paint[1]), 0
    )


def _scans(image: Image) -> tuple[Array, Array]:
    """Return the green channel of some rows, and of some columns."""
    rows, columns = (max(side // _SCAN_LINES, 1) for side in image.shape[:2])
    return image[::rows, :, 1].astype(np.float32), image[:, ::columns, 1].T.astype(np.float32)


def _steepness(lines: Array) -> float:
    """Return a measure of how much of strong edges' rise over three pixels happens within one."""
    near, far = np.square(lines[:, 2:-1] - lines[:, 1:-2]), np.square(lines[:, 3:] - lines[:, :-3])
    return float((np.einsum("ij,ij", near, near) + 1) / (np.einsum("ij,ij", far, far) + 1))


_EDGE_PLACES = np.arange(-16, 17) + np.linspace(0, 1, 8, endpoint=False)[:, None]
_STEEPNESSES = np.array([_steepness(255 * ndtr(_EDGE_PLACES / blur)) for blur in _BLUR_SIGMAS])


def _blur_of(lines: Array) -> float:
    blur = np.interp(-_steepness(lines), -_STEEPNESSES, _BLUR_SIGMAS)
    # A drawn edge has the blur of a pixel's area already.
    return math.sqrt(max(blur**2 - 1 / 12, 0.4**2))
