"""Models a lens's darkening toward its corners, which would otherwise outline every frame."""

import numpy as np

from realitysim_server.arrays import Array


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
