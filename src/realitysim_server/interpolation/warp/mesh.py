"""A coarse grid over an image. Warps are smooth, so geometry is worked out at its nodes only."""

from functools import cached_property, lru_cache

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.lens import Lens

NEIGHBORS = np.ones((3, 3), np.uint8)
"""The nodes that share a cell with a node."""


class Mesh:
    """Nodes every `step` pixels, an even number, row by row, with a ring of them outside the image.

    `pixels` (n, 2) and `rays` (n, 3) are the nodes'; `inside` (n,) tells those on the image.
    """

    def __init__(self, lens: Lens, step: int) -> None:
        self.lens, self.step = lens, step
        nodes = node_pixels(lens.width, lens.height, step)
        self.shape = nodes.shape[0], nodes.shape[1]
        self.pixels = nodes.reshape(-1, 2)
        self.rays = lens.unproject(self.pixels)
        self.inside = lens.contains(self.pixels)

    @cached_property
    def extended_rays(self) -> Array:
        """As `rays`, but a node beyond the lens's range takes the nearest direction within it."""
        lens, rays = self.lens, self.rays.copy()
        beyond = np.isnan(rays[:, 0])
        away = ((lens.cx, lens.cy) - self.pixels[beyond]) / (lens.fx, lens.fy)
        away *= np.sin(lens.max_angle) / np.linalg.norm(away, axis=1, keepdims=True)
        rays[beyond] = np.insert(away, 0, np.cos(lens.max_angle), axis=1)
        return rays

    @cached_property
    def insets(self) -> Array:
        """Each node's distance (n,) from the image's edge, as a share of its long side."""
        size = np.array([self.lens.width, self.lens.height])
        inside = np.minimum(self.pixels + 0.5, size - self.pixels - 0.5)
        return (inside.min(axis=1) / size.max()).astype(np.float32)

    @cached_property
    def probes(self) -> Array:
        """An even sample (rows, columns, 2) of the image's pixels, counted in nodes."""
        u, v = ((np.arange(64) + 0.5) / 64 * side for side in (self.lens.width, self.lens.height))
        return (np.dstack(np.meshgrid(u, v)) / self.step + 0.5).astype(np.float32)

    def mean(self, shares: Array) -> float:
        """Of shares (n,) over the image."""
        own = shares[self.inside] if self.inside.any() else shares
        return min(round(float(own.mean()), 6), 1.0)

    def every(self, stride: int) -> Array:
        """The numbers of the nodes in every `stride`-th row and column."""
        rows, columns = (np.arange(min(1, side - 1), side, stride) for side in self.shape)
        return (rows[:, None] * self.shape[1] + columns).ravel()

    def grid(self, values: Array) -> Array:
        """Node values (n, channels) as (rows, columns, channels)."""
        return values.reshape(*self.shape, -1)


def node_pixels(width: int, height: int, step: int) -> Array:
    """The nodes (rows, columns, 2) lie where cv2.resize takes a small image's pixels to be."""
    u, v = ((np.arange(-1, -(-side // step) + 1) + 0.5) * step - 0.5 for side in (width, height))
    return np.stack(np.meshgrid(u, v), axis=-1)


def nodes_to_pixels(grid: Array, step: int, size: tuple[int, int]) -> Array:
    """Node values (rows, columns, ...), bilinear at every pixel of an image of this size."""
    full = cv2.resize(grid, None, fx=step, fy=step, interpolation=cv2.INTER_LINEAR)
    return full[step : step + size[1], step : step + size[0]]


@lru_cache(maxsize=64)
def coarse_mesh_of(lens: Lens) -> Mesh:
    return Mesh(lens, 2 * -(-max(lens.width, lens.height) // 24))


@lru_cache(maxsize=64)
def mesh_of(lens: Lens) -> Mesh:
    return Mesh(lens, 2 * -(-max(lens.width, lens.height) // 56))


@lru_cache(maxsize=64)
def fine_mesh_of(lens: Lens) -> Mesh:
    return Mesh(lens, 2 * -(-max(lens.width, lens.height) // 92))
