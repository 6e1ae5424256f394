"""Mixes frames in two frequency bands: color from all frames, and detail from the best ones.

A plain average would blur the grain, and show slightly misaligned edges twice.
"""

from collections.abc import Sequence

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.interpolation.parameters import DEFAULT_INTERPOLATION, BlendingParameters
from realitysim_server.interpolation.warp.canvas import Canvas
from realitysim_server.interpolation.warp.source_image import SourceImage

_TINY = np.float32(1e-30)


def ramp(values: Array, zero: float, one: float) -> Array:
    """Map values linearly from 0 at `zero` to 1 at `one`, and clip them to that range."""
    return np.clip((values - np.float32(zero)) * np.float32(1 / (one - zero)), 0, 1)


def match_exposure(
    colors: Array,
    overlap: Array,
    anchors: Array,
    parameters: BlendingParameters = DEFAULT_INTERPOLATION.blending,
) -> Array:
    """Return the gains (k, 3) that make k frames' colors (3, k, n) agree.

    This is least squares on logarithms, weighted by `overlap` (k, n). The gains' geometric mean,
    weighted by `anchors` (k,), is 1.
    """
    max_mismatch, max_gain = parameters.max_exposure_mismatch, parameters.max_exposure_gain
    shares = overlap / (overlap.sum(axis=0) + _TINY)
    logs = np.log(colors + np.float32(parameters.dark_level))
    system = np.diag(overlap.sum(axis=1) + 1e-3 * overlap.shape[1]) - shares @ overlap.T
    # A very large mismatch comes from a different object and not from the exposure.
    errors = logs - np.einsum("kn,ckn->cn", shares, logs)[:, None]
    errors = np.clip(errors, -max_mismatch, max_mismatch)
    gains = -np.linalg.solve(system, np.einsum("kn,ckn->kc", overlap, errors))
    gains -= anchors @ gains / (anchors.sum() + 1e-30)
    return np.exp(gains).clip(1 / max_gain, max_gain).astype(np.float32)


def normalized(weights: Array) -> Array:
    """Scale weights (k, n) so that each column sums to 1. A column of zeros stays zero."""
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
    """Add the frames' detail, and return their mixed colors (n, 3) and those for `Canvas.shift`.

    `pixels` (k, rows, columns, 2), `colors` (3, k, n) and the normalized weights `parts` (k, n) are
    given at the nodes. `relit` are the colors with the canvas's vignetting instead of the frames'.
    `share` (n,) is the weight of all frames together. Detail comes only from frames whose weight
    exceeds `cutoff` times the largest.
    """
    detail = normalized(np.maximum(parts - cutoff * parts.max(axis=0), 0)) * share * gains[:, 1:2]
    for source, own_pixels, own_detail in zip(sources, pixels, detail, strict=True):
        if own_detail.any():
            canvas.add(source.bgra, own_pixels, own_detail.reshape(own_pixels.shape[:2]))
    mixed = mix_colors(relit, parts, gains)
    return mixed, mixed * share[:, None] - np.einsum("kn,ckn->cn", detail, colors).T


def mix_colors(colors: Array, parts: Array, gains: Array) -> Array:
    """Return the mean (n, 3) of colors (3, k, n) times `gains` (k, 3), weighted by `parts`."""
    return np.ascontiguousarray((gains.T[:, None] @ (colors * parts))[:, 0].T)
