"""Mixes frames in two bands: color from all that see a place, and detail from the best of them.

An average alone would blur the grain and double what is a little out of place.
"""

from collections.abc import Sequence

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.interpolation.parameters import DEFAULT_INTERPOLATION, BlendingParameters
from realitysim_server.interpolation.warp.canvas import Canvas
from realitysim_server.interpolation.warp.source_image import SourceImage

_TINY = np.float32(1e-30)


def ramp(values: Array, zero: float, one: float) -> Array:
    """From 0 at `zero` to 1 at `one`."""
    return np.clip((values - np.float32(zero)) * np.float32(1 / (one - zero)), 0, 1)


def match_exposure(
    colors: Array,
    overlap: Array,
    anchors: Array,
    parameters: BlendingParameters = DEFAULT_INTERPOLATION.blending,
) -> Array:
    """The gains (k, 3) that bring colors (3, k, n) together where their `overlap` (k, n) is not 0.

    Least squares on logarithms. The gains' mean, weighted by `anchors` (k,), is 1.
    """
    max_mismatch, max_gain = parameters.max_exposure_mismatch, parameters.max_exposure_gain
    shares = overlap / (overlap.sum(axis=0) + _TINY)
    logs = np.log(colors + np.float32(parameters.dark_level))
    system = np.diag(overlap.sum(axis=1) + 1e-3 * overlap.shape[1]) - shares @ overlap.T
    # Clipped, for a mismatch that large is another thing, not another exposure.
    errors = logs - np.einsum("kn,ckn->cn", shares, logs)[:, None]
    errors = np.clip(errors, -max_mismatch, max_mismatch)
    gains = -np.linalg.solve(system, np.einsum("kn,ckn->kc", overlap, errors))
    gains -= anchors @ gains / (anchors.sum() + 1e-30)
    return np.exp(gains).clip(1 / max_gain, max_gain).astype(np.float32)


def normalized(weights: Array) -> Array:
    """Weights (k, n) that sum to 1, or to 0 where all are 0."""
    return weights / (weights.sum(axis=0) + _TINY)


def add_frames(
    canvas: Canvas,
    sources: Sequence[SourceImage],
    pixels: Array,
    colors: Array,
    relit: Array,
    parts: Array,
    gains: Array,
    share: Array,
    cutoff: float,
) -> tuple[Array, Array]:
    """Add the frames' detail. Returns their mixed colors (n, 3), and those to shift the canvas by.

    `pixels` (k, rows, columns, 2), `colors` (3, k, n) and the frames' `parts` (k, n) are at the
    nodes, `relit` are the colors under the canvas's own vignette, and `share` (n,) is the frames'
    of the whole. Detail comes only from those whose part is at least `cutoff` times the largest.
    """
    detail = normalized(np.maximum(parts - cutoff * parts.max(axis=0), 0)) * share * gains[:, 1:2]
    for source, where, own in zip(sources, pixels, detail, strict=True):
        if own.any():
            canvas.add(source.bgra, where, own.reshape(where.shape[:2]))
    mixed = mix_colors(relit, parts, gains)
    return mixed, mixed * share[:, None] - np.einsum("kn,ckn->cn", detail, colors).T


def mix_colors(colors: Array, parts: Array, gains: Array) -> Array:
    """The mean (n, 3) of colors (3, k, n) in these parts (k, n), after their gains (k, 3)."""
    return np.ascontiguousarray((gains.T[:, None] @ (colors * parts))[:, 0].T)
