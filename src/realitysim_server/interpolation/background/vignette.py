"""A lens's darkening toward its corners. Left in, it would show every frame's outline."""

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.interpolation.warp.mixing import match_exposure, normalized

_MAX_LOG_DARKENING = 1.0  # at a corner of the image


def off_center(pixels: Array, sizes: Array) -> Array:
    """The squared radii (k, n), 1 at a corner, of pixels (k, n, 2) in images of `sizes` (k, 2)."""
    half = (sizes / 2).astype(np.float32)
    u, v = pixels[..., 0] - half[:, :1], pixels[..., 1] - half[:, 1:]
    return np.minimum((u * u + v * v) / np.vecdot(half, half)[:, None], 1)


def shading(vignette: Array, radii: Array) -> Array:
    """The factors (3, ...) on blue, green and red at squared `radii`."""
    return np.exp(np.multiply.outer(vignette.astype(np.float32), radii))


def fit_vignette(colors: Array, overlap: Array, radii: Array) -> Array:
    """The logarithms (3,) of the corners' shading, from colors (3, k, n) of the same places."""
    parts, vignette = normalized(overlap), np.zeros(3)
    apart = radii - np.sum(parts * radii, axis=0)
    # By turns with the exposures, which could explain part of the same.
    for _ in range(4):
        flat = colors / shading(vignette, radii)
        gains = match_exposure(flat, overlap, np.ones(len(overlap)))
        logs = np.log(flat * gains.T[..., None] + 8)
        errors = (logs - np.sum(parts * logs, axis=1, keepdims=True)).clip(-0.4, 0.4)
        vignette += np.sum(overlap * apart * errors, axis=(1, 2)) / (np.sum(overlap * apart**2) + 5)
    return vignette.clip(-_MAX_LOG_DARKENING, 0.2)
