"""Lays a coarse grid over an image. Warps are smooth, so geometry is computed at nodes only."""

from functools import cached_property, lru_cache

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.lens import Lens

NEIGHBORS = np.ones((3, 3), np.uint8)
"""The structuring element of the nodes that share a cell with a node."""


class Mesh:
    """A grid of nodes every `step` pixels, with a ring of nodes outside the image.

    `step` is even, and the nodes are numbered row by row. `pixels` (n, 2) and camera-frame `rays`
    (n, 3) belong to the nodes, and `inside` (n,) marks the nodes on the image.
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
        """The `rays`, where a node beyond the lens's range has the nearest direction within it."""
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
        """Evenly spaced points (rows, columns, 2) of the image, in units of nodes."""
        u, v = ((np.arange(64) + 0.5) / 64 * side for side in (self.lens.width, self.lens.height))
        return (np.dstack(np.meshgrid(u, v)) / self.step + 0.5).astype(np.float32)

    def mean(self, shares: Array) -> float:
        """Return the mean of the nodes' shares (n,) over the image."""
        own = shares[self.inside] if self.inside.any() else shares
        return min(round(float(own.mean()), 6), 1.0)

    def every(self, stride: int) -> Array:
        """Return the indices of the nodes in every `stride`-th row and column."""
        rows, columns = (np.arange(min(1, side - 1), side, stride) for side in self.shape)
        return (rows[:, None] * self.shape[1] + columns).ravel()

    def grid(self, values: Array) -> Array:
        """Reshape node values (n, channels) to (rows, columns, channels)."""
        return values.reshape(*self.shape, -1)


def node_pixels(width: int, height: int, step: int) -> Array:
    """Return the nodes' pixels (rows, columns, 2), placed as cv2.resize places pixel centers."""
    u, v = ((np.arange(-1, -(-side // step) + 1) + 0.5) * step - 0.5 for side in (width, height))
    return np.stack(np.meshgrid(u, v), axis=-1)


def nodes_to_pixels(grid: Array, step: int, size: tuple[int, int]) -> Array:
    """Interpolate node values (rows, columns, ...) bilinearly to an image of this size."""
    full = cv2.resize(grid, None, fx=step, fy=step, interpolation=cv2.INTER_LINEAR)
    return full[step : step + size[1], step : step + size[0]]


@lru_cache(maxsize=64)
def coarse_mesh_of(lens: Lens) -> Mesh:
    """Return a mesh with about 12 cells along the image's long side."""
    return Mesh(lens, 2 * -(-max(lens.width, lens.height) // 24))


@lru_cache(maxsize=64)
def mesh_of(lens: Lens) -> Mesh:
    """Return a mesh with about 28 cells along the image's long side."""
    return Mesh(lens, 2 * -(-max(lens.width, lens.height) // 56))


@lru_cache(maxsize=64)
def fine_mesh_of(lens: Lens) -> Mesh:
    """Return a mesh with about 46 cells along the image's long side."""
    return Mesh(lens, 2 * -(-max(lens.width, lens.height) // 92))
