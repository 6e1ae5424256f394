"""Merges the background models of a venue's recordings into one mosaic without holes."""

from collections.abc import Sequence
from dataclasses import dataclass
from dataclasses import field as default

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.interpolation.background.carpet_texture import complete_texture
from realitysim_server.interpolation.background.depth_fit import DEFAULT_GAPS
from realitysim_server.interpolation.background.grain import grain_tile, noise_tile
from realitysim_server.interpolation.background.line_paint import complete_paint
from realitysim_server.interpolation.background.model import (
    BackgroundModel,
    backdrop_nodes,
    carpet_cell,
    carpet_points,
)
from realitysim_server.interpolation.background.photometry import SHEEN_TERMS
from realitysim_server.interpolation.background.proxy_geometry import (
    BACKDROP_SIZE,
    BACKDROP_STEP,
    ProxyGeometry,
)
from realitysim_server.interpolation.background.standing_robots import NO_ROBOTS
from realitysim_server.interpolation.warp.line_strips import summed_area_table
from realitysim_server.interpolation.warp.mesh import NEIGHBORS, nodes_to_pixels
from realitysim_server.interpolation.warp.mixing import match_exposure, mix_colors, normalized

_CARPET_IF_UNSEEN = (55.0, 120.0, 60.0)  # BGR
_WALL_IF_UNSEEN = (150.0, 150.0, 150.0)  # BGR
_HEIGHT_BAND = 0.25  # in square roots of meters, so that low bands are thinner
GRAIN_MEAN = 128  # gray levels
# Each entry has the signs of x, y and z of a mirror image, and its weight.
_REFLECTIONS = (((1, 1, 1), 1.0), ((1, -1, 1), 1e-3), ((-1, 1, 1), 1e-6), ((-1, -1, 1), 1e-9))
_DETAIL_CUTOFF = 0.8  # a layer needs more than this share of the largest weight


@dataclass(frozen=True, slots=True)
class Mosaic:
    """A whole venue without dynamic objects.

    `carpet` and `coarse_backdrop` (rows, columns, 4) float32 hold a color, and then 1 where a frame
    saw the place. `coarse_backdrop` is given at the backdrop's nodes. `backdrop` and `grain` are
    BGRA. The grain repeats, varies around `GRAIN_MEAN`, and has `texel` meters per pixel. `paint`
    and `posts` (3,) are the colors of the lines and the goals.

    `texture` holds the mip levels from `complete_texture`, and `strips` is the summed-area table of
    the lines' paint. `noise` is from `noise_tile`. The other fields are
    as in a `BackgroundModel`.
    """

    proxy: ProxyGeometry
    carpet: Array
    backdrop: Array
    coarse_backdrop: Array
    grain: Array
    texel: float
    paint: Array
    posts: Array
    vignette: Array
    texture: tuple[Array, ...] = ()
    strips: Array | None = None
    sheen: Array = default(default_factory=lambda: np.zeros((SHEEN_TERMS, 3)))
    exposures: Array = default(default_factory=lambda: np.empty((0, 12)))
    robots: Array = default(default_factory=lambda: NO_ROBOTS)
    beside_paint: Array | None = None
    noise: Array | None = None

    @property
    def nbytes(self) -> int:
        arrays = self.carpet, self.backdrop, self.coarse_backdrop, self.grain, *self.texture
        return sum(each.nbytes for each in arrays)


def build_mosaic(background_models: Sequence[BackgroundModel], field: Field) -> Mosaic:
    """Merge background models. Without any, the mosaic has default colors."""
    proxy = _proxy(background_models, field)
    carpet, gains = _carpet(background_models, field)
    backdrop, coarse = _backdrop(background_models, gains, proxy)
    white = np.full(3, min(1.7 * carpet[..., 1].mean() + 40, 245))
    paint = _mean_color([each.paint for each in background_models], gains, white)
    posts = _mean_color([each.posts for each in background_models], gains, paint)
    # Lines that overexposed the frames stay white in a dark corner.
    paint = paint * np.interp(paint.mean(), [220, 245], [1.0, 1.4])
    vignettes = np.array([[0, 0, 0, 1e-3], *(each.vignette for each in background_models)])
    vignette = np.average(vignettes[:, :3], axis=0, weights=vignettes[:, 3])
    _lay_carpet(backdrop, coarse, carpet, proxy)
    carpet[..., :3], texture = complete_texture(
        background_models, gains, carpet[..., :3].copy(), carpet_cell(field)
    )
    grain, texel = grain_tile(background_models)
    tile = np.pad(grain, (0, 1), "wrap")[..., None] * carpet.mean(axis=(0, 1))
    tile = np.clip(np.rint(tile + GRAIN_MEAN), 0, 255).astype(np.uint8)
    strips = summed_area_table(complete_paint(background_models, field))
    sheen, exposures, robots = np.zeros((SHEEN_TERMS, 3)), [np.empty((0, 12))], [NO_ROBOTS]
    for each, gain in zip(background_models, gains, strict=True):
        if each.sheen is not None and each.exposures is not None and each.robots is not None:
            sheen += each.sheen * gain * each.vignette[3] / vignettes[:, 3].sum()
            exposures.append(each.exposures / np.r_[np.ones(6), gain, np.ones(3)])
            robots.append(each.robots)
    besides = [np.zeros(4) if m.beside_paint is None else m.beside_paint for m in background_models]
    beside = _mean_color(besides, gains, paint) if np.any(besides) else None
    noise = noise_tile(background_models)
    parts = texture, strips, sheen, np.vstack(exposures), np.vstack(robots), beside, noise
    return Mosaic(proxy, carpet, backdrop, coarse, tile, texel, paint, posts, vignette, *parts)


def _proxy(background_models: Sequence[BackgroundModel], field: Field) -> ProxyGeometry:
    """Return the weighted mean of the models' walls, and of the depths of those that have any."""
    gap_weights = np.array([np.full(5, 1e-3), *(each.gap_weights for each in background_models)])
    gaps = np.array([DEFAULT_GAPS, *(each.gaps for each in background_models)])
    gaps = np.exp(np.average(np.log(gaps), axis=0, weights=gap_weights))
    depths = [
        (each.inverse_ranges, (cv2.blur(each.depth_weights, (9, 9)) + 1e-3) ** 2)
        for each in background_models
        if each.inverse_ranges is not None and each.depth_weights is not None
    ]
    if not depths:
        return ProxyGeometry(field, gaps)
    inverse_ranges, weights = np.swapaxes(depths, 0, 1)
    return ProxyGeometry(field, gaps, np.average(inverse_ranges, axis=0, weights=weights))


def fill_holes(colors: Array, weights: Array, nominal: Array) -> Array:
    """Return the colors with holes filled from nearby colors, fading to `nominal`.

    A hole is where `weights` (rows, columns) are below 1.
    """
    known = np.dstack([(colors - nominal) * weights[..., None], weights]).astype(np.float32)
    levels: list[Array] = [known]
    while min(levels[-1].shape[:2]) > 24:
        levels.append(cv2.pyrDown(levels[-1]))
    filled: Array = np.zeros_like(levels[-1][..., :3])
    for level in levels[::-1]:
        filled = cv2.GaussianBlur(cv2.resize(filled, level.shape[1::-1]), (3, 3), 0)
        confidence = np.minimum(level[..., 3:] * (1 if level is known else 2), 1)
        filled += confidence * (level[..., :3] / (level[..., 3:] + 1e-6) - filled)
    return (filled + nominal).astype(np.float32)


def _carpet(background_models: Sequence[BackgroundModel], field: Field) -> tuple[Array, Array]:
    """Return the merged carpet, and each recording's gain (k, 3) to their common exposure."""
    shape = carpet_points(field).shape[:2]
    count = shape[0] * shape[1]
    colors = (
        np.array([each.carpet for each in background_models], np.float32)
        .reshape(-1, count, 3)
        .transpose(2, 0, 1)
    )
    weights = np.array([each.carpet_weights for each in background_models], np.float32).reshape(
        -1, count
    )
    overlap = (weights[:, ::7] > 1e-3).astype(np.float32)
    gains = match_exposure(colors[..., ::7], overlap, np.ones(len(background_models)))
    merged = mix_colors(colors, normalized(weights), gains)
    best = weights.max(axis=0, initial=0)
    good = best >= max(np.quantile(best, 0.8), 1e-6)
    nominal = np.median(merged[good], axis=0) if good.any() else np.array(_CARPET_IF_UNSEEN)
    # Carpet seen from afar is mixed with what lies behind it.
    confidence = np.minimum(best / 0.3, 1).reshape(shape)
    filled = fill_holes(merged.reshape(*shape, 3), confidence, nominal)
    seen = cv2.morphologyEx(
        (best > 1e-4).reshape(shape).view(np.uint8), cv2.MORPH_CLOSE, np.ones((7, 7))
    )
    return np.dstack([filled, seen]).astype(np.float32), gains


def _backdrop(
    background_models: Sequence[BackgroundModel], gains: Array, proxy: ProxyGeometry
) -> tuple[Array, Array]:
    """Return the merged backdrop, and its coarse version at the nodes."""
    nodes = backdrop_nodes()
    shape, size = nodes.shape[:2], (BACKDROP_SIZE, BACKDROP_SIZE)
    points = proxy.from_backdrop(nodes.reshape(-1, 2))
    # A recording without depth has its own walls, and is most accurate from its own viewpoint.
    # Where no recording saw a wall, a mirror image of another wall looks more real than a blur.
    layers = [
        (each, gain, *reflection)
        for reflection in _REFLECTIONS
        for each, gain in zip(background_models, gains, strict=True)
    ]
    places, weights = [], np.zeros((len(layers), *shape), np.float32)
    for (each, _, signs, priority), own in zip(layers, weights, strict=True):
        shown = points * signs
        if each.inverse_ranges is None:
            shown = ProxyGeometry(proxy.field, each.gaps).hit(
                each.viewpoint, shown - each.viewpoint
            )
        places.append(proxy.to_backdrop(shown).reshape(*shape, 2))
        at_nodes = (places[-1] + 0.5) / BACKDROP_STEP + 0.5
        own[:] = cv2.remap(each.backdrop_weights, at_nodes, None, cv2.INTER_NEAREST)
        own[:] = cv2.erode(priority * np.sqrt(own), NEIGHBORS)
    best = weights.max(axis=0, initial=0)
    seen, known = (weights[: len(background_models)] > 0).any(axis=0), (best > 0).astype(np.float32)
    shares = normalized(np.maximum(weights - _DETAIL_CUTOFF * best, 0))

    coarse = np.zeros((*shape, 3), np.float32)
    merged = np.zeros((*size, 3), np.float32)
    fade = cv2.GaussianBlur(cv2.erode(known, NEIGHBORS, iterations=2), (5, 5), 1.5)
    for (each, gain, *_), where, share in zip(layers, places, shares, strict=True):
        if not share.any():
            continue
        picture = cv2.transform(each.backdrop, np.diag(gain))
        blurred = cv2.blur(picture, (BACKDROP_STEP + 1, BACKDROP_STEP + 1))
        coarse += share[..., None] * cv2.remap(blurred, where, None, cv2.INTER_NEAREST)
        lookup = nodes_to_pixels(where, BACKDROP_STEP, size)
        moved = cv2.remap(picture, lookup, None, cv2.INTER_CUBIC)
        merged += nodes_to_pixels(share * fade, BACKDROP_STEP, size)[..., None] * moved
    filled = fill_holes(coarse, known, _by_height(points, coarse, known, proxy))
    merged += nodes_to_pixels(filled * (1 - fade[..., None]), BACKDROP_STEP, size)
    backdrop = cv2.cvtColor(cv2.convertScaleAbs(merged), cv2.COLOR_BGR2BGRA)
    return backdrop, np.dstack([filled, seen]).astype(np.float32)


def _lay_carpet(backdrop: Array, coarse: Array, carpet: Array, proxy: ProxyGeometry) -> None:
    """Paint the carpet over the field in the backdrop, whose lines would double the drawn ones."""
    field, nodes = proxy.field, backdrop_nodes()
    points = proxy.from_backdrop(nodes.reshape(-1, 2)).reshape(*nodes.shape[:2], 3)
    cells = points[..., :2] / carpet_cell(field) + (np.array(carpet.shape[1::-1]) - 1) / 2
    colors = cv2.remap(
        carpet, cells.astype(np.float32), None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
    )
    corners = np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]]) * [*field.half_carpet, 0]
    edge = np.linspace(corners, np.roll(corners, -1, axis=0), 100, axis=1).reshape(-1, 3)
    off_carpet = np.zeros(backdrop.shape[:2], np.uint8)
    outline = np.rint(16 * proxy.to_backdrop(edge)).astype(np.int32)
    cv2.fillPoly(off_carpet, [outline], 255, cv2.LINE_AA, 4)
    backdrop_share = cv2.blur(off_carpet, (2, 2)).astype(np.float32) / 255
    carpet_image = nodes_to_pixels(
        colors.round().astype(np.uint8), BACKDROP_STEP, backdrop_share.shape[::-1]
    )
    backdrop[:] = cv2.blendLinear(backdrop, carpet_image, backdrop_share, 1 - backdrop_share)
    is_carpet = np.all(np.abs(points) <= [*field.half_carpet, 1e-6], axis=2)
    coarse[is_carpet] = colors[is_carpet]


def _by_height(points: Array, colors: Array, seen: Array, proxy: ProxyGeometry) -> Array:
    """Return for each node the median color of the surroundings at the node's height."""
    is_outside = np.any(np.abs(points[:, :2]) > proxy.field.half_carpet, axis=1) | (
        points[:, 2] > 0.01
    )
    bands = np.ceil(np.sqrt(np.maximum(points[:, 2] - 0.01, 0)) / _HEIGHT_BAND).astype(int)
    known, flat = is_outside & (seen.ravel() > 0), colors.reshape(-1, 3)
    present = [band for band in np.unique(bands[known]) if np.sum(known & (bands == band)) > 10]
    if not present:
        return np.array(_WALL_IF_UNSEEN)
    medians = np.array([np.median(flat[known & (bands == band)], axis=0) for band in present])
    heights = np.sqrt(np.maximum(points[:, 2], 0)) / _HEIGHT_BAND + 0.5 * (bands > 0)
    return np.dstack([np.interp(heights, present, own).reshape(seen.shape) for own in medians.T])


def _mean_color(weighted: Sequence[Array], gains: Array, otherwise: Array) -> Array:
    """Return the weighted mean (3,) of colors with weights (4,), or `otherwise` if all are 0."""
    table = np.array(weighted).reshape(-1, 4)
    if not table[:, 3].any():
        return otherwise
    return np.average(table[:, :3] * gains, axis=0, weights=table[:, 3]).clip(0, 255)
