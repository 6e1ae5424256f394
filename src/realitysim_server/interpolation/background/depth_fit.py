"""Fits the depth of the surroundings to the posed frames, by a sweep and semi-global matching.

The swept surfaces are boxes that lie further and further outside the carpet. Each direction of the
backdrop takes the box on which the frames agree best, and neighbors prefer similar boxes.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.interpolation.background.model import backdrop_nodes
from realitysim_server.interpolation.background.proxy_geometry import (
    LOW_WALL_HEIGHT,
    ProxyGeometry,
    backdrop_directions,
)
from realitysim_server.interpolation.background.thumbnail import Thumbnail
from realitysim_server.interpolation.warp.cameras import Cameras

DEFAULT_GAPS = np.array([1.0, 1.0, 1.0, 1.0, 2.0])
_LAYERS, _MAX_GAP = 16, 10.0  # meters
_MIN_BASELINE = 0.15  # meters
_WINDOW_SIGMA, _SMOOTHING_SIGMA = 2.5, 4.0  # nodes
# These costs are in units of correlation: of a step to the next box, of any larger jump, and of
# each box between this one and the default.
_STEP_COST, _JUMP_COST, _PRIOR_COST = 0.25, 3.0, 0.004
_MIN_ENERGY = 2.0  # With less contrast than a few frames have, a correlation counts less.


def fit_depth(
    thumbnails: Sequence[Thumbnail], masks: Sequence[Array], field: Field
) -> tuple[ProxyGeometry, Array]:
    """Return the fitted geometry, and how clearly the frames determine it at the backdrop's nodes.

    `masks` mark the pixels that do not show the static venue.
    """
    directions = backdrop_directions(backdrop_nodes())
    default, shape = ProxyGeometry(field, DEFAULT_GAPS), directions.shape[:2]
    if np.ptp([each.pose.position for each in thumbnails], axis=0).max() < _MIN_BASELINE:
        return default, np.zeros(shape, np.float32)
    # Equal steps in inverse distance are equal steps in the image.
    near = float(field.half_carpet.min())
    gaps = 1 / np.linspace(1 / (near + 0.02), 1 / (near + _MAX_GAP), _LAYERS) - near
    correlation = _correlations(thumbnails, masks, default, gaps, directions)

    heights = default.eye[2] + directions[..., 2] / _inverse_ranges(default, 1.0, directions)
    expected = 1 + DEFAULT_GAPS[4] * np.clip(heights - LOW_WALL_HEIGHT, 0, 1)
    layers = np.arange(_LAYERS, dtype=np.float32)
    prior = np.abs(layers - np.interp(expected, gaps, layers).astype(np.float32)[..., None])
    costs = _aggregated((_PRIOR_COST * prior - correlation)[::2, ::2])
    likelihood = np.exp((costs.min(axis=2, keepdims=True) - costs) / _STEP_COST)
    chosen = cv2.medianBlur(likelihood @ layers / likelihood.sum(axis=2), 3)
    # A view interpolates between nodes, so a sharp step in depth would tear and bend what is near.
    chosen = cv2.GaussianBlur(chosen, (0, 0), _SMOOTHING_SIGMA / 2)
    gap = np.interp(cv2.pyrUp(chosen, dstsize=shape[::-1]), layers, gaps)

    # The mosaic of a recording without depth still needs one distance for each wall.
    x, y = np.moveaxis(directions[..., :2] / field.half_carpet, -1, 0)
    sides, is_low = np.argmax([-x, x, -y, y], axis=0), (heights > 0) & (heights < LOW_WALL_HEIGHT)
    walls = [np.median(gap[is_low & (sides == side)]) for side in range(4)]
    inverse_ranges = _inverse_ranges(default, gap, directions)
    proxy = ProxyGeometry(field, np.array([*walls, DEFAULT_GAPS[4]]), inverse_ranges)
    return proxy, correlation.max(axis=2) - np.median(correlation, axis=2)


def _inverse_ranges(proxy: ProxyGeometry, gap: Array | float, directions: Array) -> Array:
    """Return the inverse distances from the eye to a box without a floor, `gap` off the carpet."""
    (half_x, half_y), (x, y, z) = proxy.field.half_carpet, np.moveaxis(directions, -1, 0)
    headroom = np.maximum(3 + gap / 3 - proxy.eye[2], 1)
    walls = np.maximum(np.abs(x) / (half_x + gap), np.abs(y) / (half_y + gap))
    return np.maximum(walls, z / headroom).astype(np.float32)


def _correlations(
    thumbnails: Sequence[Thumbnail],
    masks: Sequence[Array],
    proxy: ProxyGeometry,
    gaps: Array,
    directions: Array,
) -> Array:
    """Return the mean correlation (rows, columns, gaps) of all pairs of frames around each node."""
    floor = -directions[..., 2] / proxy.eye[2]
    is_outside = floor < _inverse_ranges(proxy, 0.0, directions)
    rays = directions[is_outside]
    inverse = np.maximum(_inverse_ranges(proxy, gaps, rays[:, None]), floor[is_outside, None])
    points = proxy.eye + rays[:, None] / inverse[..., None]
    # These are the sums of the contrasts, of their squares, and of the frames that see a point.
    sums = np.zeros((*inverse.shape, 3), np.float32)
    for thumbnail, mask in zip(thumbnails, masks, strict=True):
        camera = Cameras.of([(thumbnail.lens, thumbnail.pose)])
        ends = np.ascontiguousarray(points[:, [0, -1]]).reshape(-1, 3)
        in_view = np.flatnonzero((camera.project(ends)[1] > 0).reshape(-1, 2).any(axis=1))
        if len(in_view):
            pixels = camera.project(points[in_view].reshape(-1, 3))[0].reshape(len(in_view), -1, 2)
            samples = cv2.remap(_contrast(thumbnail, mask), pixels, None, cv2.INTER_LINEAR)
            samples[..., 1] = samples[..., 0] ** 2
            sums[in_view] += samples[..., :3]
    total, squares, count = np.moveaxis(sums, -1, 0)
    products, energy = np.zeros((2, *floor.shape, len(gaps)), np.float32)
    products[is_outside] = (total**2 - squares) / np.maximum(count, 1)
    energy[is_outside] = squares * np.maximum(count - 1, 0) / np.maximum(count, 1)
    products, energy = (cv2.GaussianBlur(a, (0, 0), _WINDOW_SIGMA) for a in (products, energy))
    return products / (energy + _MIN_ENERGY)


def _contrast(thumbnail: Thumbnail, mask: Array) -> Array:
    """Return four channels: twice the normalized band-pass image, and twice where it is valid."""
    gray = cv2.cvtColor(thumbnail.image, cv2.COLOR_BGR2GRAY).astype(np.float32)
    detail = cv2.GaussianBlur(gray, (0, 0), 0.8) - cv2.GaussianBlur(gray, (0, 0), 3)
    detail /= np.sqrt(cv2.GaussianBlur(detail * detail, (0, 0), 3) + 25)
    valid = (~(thumbnail.is_goal | (mask > 0))).astype(np.float32)
    return cv2.merge([detail * valid] * 2 + [valid] * 2)


def _aggregated(costs: Array) -> Array:
    """Return costs (rows, columns, layers), summed along four paths as by Hirschmüller (2008)."""
    total = np.zeros_like(costs)
    for turns in range(4):
        rows, sums = np.rot90(costs, turns), np.rot90(total, turns)
        path = np.zeros_like(rows[0])
        for row, own in zip(rows, sums, strict=True):
            path -= path.min(axis=1, keepdims=True)
            best = np.minimum(path, _JUMP_COST)
            best[:, 1:] = np.minimum(best[:, 1:], path[:, :-1] + _STEP_COST)
            best[:, :-1] = np.minimum(best[:, :-1], path[:, 1:] + _STEP_COST)
            path = best + row
            own += path
    return total
