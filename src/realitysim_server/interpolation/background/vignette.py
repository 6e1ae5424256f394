"""Models a lens's darkening toward its corners, which would otherwise outline every frame."""

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.interpolation.warp.mixing import match_exposure, normalized

_MAX_LOG_DARKENING = 1.0  # at a corner of the image


def off_center(pixels: Array, sizes: Array) -> Array:
    """Return the squared radii (k, n) of pixels (k, n, 2) in images of `sizes` (k, 2).

    The radius is 0 at the image's center and 1 at a corner.
    """
    half = (sizes / 2).astype(np.float32)
    u, v = pixels[..., 0] - half[:, :1], pixels[..., 1] - half[:, 1:]
    return np.minimum((u * u + v * v) / np.vecdot(half, half)[:, None], 1)


def shading(vignette: Array, radii: Array) -> Array:
    """Return the factors (3, ...) on blue, green and red at the squared `radii`."""
    return np.exp(np.multiply.outer(vignette.astype(np.float32), radii))


def fit_vignette(colors: Array, overlap: Array, radii: Array) -> Array:
    """Return the logarithms (3,) of the shading at a corner, for blue, green and red.

    `colors` (3, k, n) show the same n places in k frames, with the weights `overlap` (k, n) and at
    the squared `radii` (k, n).
    """
    weights, vignette = normalized(overlap), np.zeros(3)
    centered_radii = radii - np.sum(weights * radii, axis=0)
    # This alternates with exposure matching, which can explain part of the same differences.
    for _ in range(4):
        corrected = colors / shading(vignette, radii)
        gains = match_exposure(corrected, overlap, np.ones(len(overlap)))
        logs = np.log(corrected * gains.T[..., None] + 8)
        errors = (logs - np.sum(weights * logs, axis=1, keepdims=True)).clip(-0.4, 0.4)
        vignette += np.sum(overlap * centered_radii * errors, axis=(1, 2)) / (
            np.sum(overlap * centered_radii**2) + 5
        )
    return vignette.clip(-_MAX_LOG_DARKENING, 0.2)
