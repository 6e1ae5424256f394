"""Records the carpet's texture, and synthesizes it where no frame resolved it.

The texture is an orthophoto of the carpet without its mean color. It holds stains, stripes and
seams in their places.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.interpolation.background.key_frame import KeyFrame
from realitysim_server.interpolation.background.model import TEXELS_PER_CELL, BackgroundModel
from realitysim_server.interpolation.warp.canvas import Canvas
from realitysim_server.interpolation.warp.mesh import NEIGHBORS, nodes_to_pixels
from realitysim_server.interpolation.warp.mixing import normalized

TEXTURE_MEAN = 128  # gray levels
MIP_RATIO, _MIP_LEVELS = 4, 2
_DETAIL_CUTOFF = 0.7  # a frame needs more than this share of the largest weight
_COLOR_SIGMA = 2.0  # cells; all that is finer comes from one frame, since a mean would weaken it
_ENERGY_SIGMA = 4.0  # texels of an octave, over which its local strength is measured
# Resampling twice and mixing frames weaken the octaves by about these factors, the finest first.
_RESAMPLING_LOSS = (1.6, 1.45, 1.3, 1.2, 1.1)
_BEST_SHARE = 0.15  # of the seen carpet; it tells how strong each band is


def record_texture(
    keys: Sequence[KeyFrame],
    pixels: Array,
    colors: Array,
    usable: Array,
    footprints: Array,
    light: Array,
) -> tuple[Image, Array]:
    """Return the texture, and the size in meters of the pixels behind it at each carpet cell.

    `pixels` (k, rows, columns, 2) are the cells in each key frame. There the frames have the
    blurred `colors` (3, k, n), the weights `usable` (k, n), pixels of `footprints` (k, n) meters,
    and the factor `light` (k, n) on the common exposure. An unseen cell's size is infinite.
    """
    shape = pixels.shape[1:3]
    inner = [cv2.erode((own > 0).view(np.uint8).reshape(shape), NEIGHBORS) for own in usable]
    sharpness = np.array([[key.sharpness] for key in keys], np.float32)
    weights = np.reshape(inner, usable.shape) * usable * (sharpness / footprints) ** 2
    # Poses are a little off, so a mean of several frames would blur the texture.
    shares = normalized(np.maximum(weights - _DETAIL_CUTOFF * weights.max(axis=0), 0))
    detail = np.minimum(shares / light, 1.9 * shares)
    size = TEXELS_PER_CELL * (shape[1] - 2), TEXELS_PER_CELL * (shape[0] - 2)
    canvas = Canvas(*size, TEXELS_PER_CELL)
    offsets = np.full((*shape, 3), TEXTURE_MEAN, np.float32)
    for k in np.flatnonzero(detail.any(axis=1)).tolist():
        canvas.add(keys[k].source.bgra, pixels[k], detail[k].reshape(shape))
        known = np.vstack([colors[:, k] * usable[k], usable[k]]).T.reshape(*shape, 4)
        known = cv2.GaussianBlur(known, (0, 0), _COLOR_SIGMA)
        offsets -= known[..., :3] * (detail[k].reshape(*shape, 1) / (known[..., 3:] + 1e-6))
    canvas.shift(offsets)
    sizes = np.where(shares.any(axis=0), (shares * footprints).sum(axis=0), np.inf)
    return canvas.image(), sizes.reshape(shape).astype(np.float32)


def complete_texture(
    models: Sequence[BackgroundModel], gains: Array, carpet: Array, cell: float
) -> tuple[Array, tuple[Array, ...]]:
    """Return the carpet's smooth color, and the BGRA mip levels of the rest around `TEXTURE_MEAN`.

    `carpet` (rows, columns, 3) is the models' merged color. In each octave, noise makes up for
    what the frames did not resolve, until the octave is as strong as in the best-seen places.
    """
    recorded = [
        (each.texture, each.footprints, gain)
        for each, gain in zip(models, gains, strict=True)
        if each.texture is not None and each.footprints is not None
    ]
    if not recorded:
        return carpet, ()
    size = recorded[0][0].shape[1::-1]
    footprints, photo = np.full(carpet.shape[:2], np.inf, np.float32), np.zeros(0, np.float32)
    for texture, own, gain in recorded:
        detail = (texture.astype(np.float32) - TEXTURE_MEAN) * gain.astype(np.float32)
        is_better = nodes_to_pixels((own < footprints).view(np.uint8), TEXELS_PER_CELL, size) > 0
        photo = np.where(is_better[..., None], detail, photo) if photo.size else detail
        footprints = np.minimum(footprints, own)
    photo += nodes_to_pixels(cv2.GaussianBlur(carpet, (0, 0), _COLOR_SIGMA), TEXELS_PER_CELL, size)

    rng, bands = np.random.default_rng(0), []
    seen = footprints[np.isfinite(footprints)]
    best = float(np.quantile(seen, _BEST_SHARE)) if len(seen) else 0.0
    resolution = 1 / np.maximum(footprints[1:-1, 1:-1], 1e-6)
    noise: Array = rng.standard_normal(photo.shape[:2], np.float32)
    tint = carpet.mean(axis=(0, 1)) / (carpet[..., 1].mean() + 1e-6)
    for octave, loss in enumerate(_RESAMPLING_LOSS):
        (photo, band), (noise, synthetic) = _split(photo), _split(noise)
        texel = cell / TEXELS_PER_CELL * 2**octave
        own = cv2.resize(resolution, band.shape[1::-1], interpolation=cv2.INTER_LINEAR)
        trust = np.clip(own * max(texel, best) * 2 - 0.7, 0, 1)
        is_best = own * best >= 1
        level = np.median(np.abs(band[is_best, 1])) if is_best.any() else 0
        band *= trust[..., None]
        # For normal noise, the mean magnitude is 1.18 times the median.
        local = cv2.GaussianBlur(np.abs(band[..., 1]), (0, 0), _ENERGY_SIGMA) / 1.18
        missing = np.sqrt(np.maximum(level**2 - local**2, 0))
        synthetic *= missing / np.median(np.abs(synthetic[::3, ::3]))
        bands.append(loss * (band + synthetic[..., None] * tint))
    texture = bands.pop()
    smooth = cv2.pyrUp(photo, dstsize=texture.shape[1::-1])
    for band in bands[::-1]:
        texture = cv2.pyrUp(texture, dstsize=band.shape[1::-1]) + band
        smooth = cv2.pyrUp(smooth, dstsize=band.shape[1::-1])
    smooth = cv2.resize(smooth, resolution.shape[::-1], interpolation=cv2.INTER_AREA)
    levels = [
        cv2.cvtColor(cv2.add(texture, (TEXTURE_MEAN,) * 3, dtype=cv2.CV_8U), cv2.COLOR_BGR2BGRA)
    ]
    for _ in range(_MIP_LEVELS - 1):
        scale = 1 / MIP_RATIO
        levels.append(
            cv2.resize(levels[-1], None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        )
    return np.pad(smooth, ((1, 1), (1, 1), (0, 0)), "edge"), tuple(levels)


def _split(image: Array) -> tuple[Array, Array]:
    """Return one step of a Laplacian pyramid: the halved image, and the detail that it lacks."""
    half = cv2.pyrDown(image)
    return half, image - cv2.pyrUp(half, dstsize=image.shape[1::-1])
