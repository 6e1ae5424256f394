"""A coarse grid over an image. Warps are smooth, so geometry is worked out at its nodes only."""

from functools import lru_cache

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.lens import Lens

_CELLS_ON_THE_LONG_SIDE = 40


class Mesh:
    """Nodes every `step` pixels, row by row, with a ring of them outside the image.

    `pixels` (n, 2) and `rays` (n, 3) are the nodes'; `inside` (n,) tells those on the image.
    """

    def __init__(self, lens: Lens) -> None:
        self.lens = lens
        self.step = -(-max(lens.width, lens.height) // _CELLS_ON_THE_LONG_SIDE)
        # The nodes lie where cv2.resize takes the centers of a small image's pixels to be.
        u, v = (
            (np.arange(-1, -(-side // self.step) + 1) + 0.5) * self.step - 0.5
            for side in (lens.width, lens.height)
        )
        self.shape = len(v), len(u)
        self.pixels = np.stack(np.meshgrid(u, v), axis=-1).reshape(-1, 2)
        self.rays = lens.unproject(self.pixels)
        self.inside = lens.contains(self.pixels)

    def grid(self, values: Array) -> Array:
        """Node values (n, channels) as (rows, columns, channels)."""
        return values.reshape(*self.shape, -1)

    def to_pixels(self, values: Array) -> Array:
        """Node values (n, channels), bilinear at every pixel: (height, width, channels)."""
        step = self.step
        full = cv2.resize(self.grid(values), None, fx=step, fy=step, interpolation=cv2.INTER_LINEAR)
        return full[step : step + self.lens.height, step : step + self.lens.width]


@lru_cache(maxsize=64)
def mesh_of(lens: Lens) -> Mesh:
    return Mesh(lens)
