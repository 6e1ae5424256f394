"""Groups pixels into tiles, so that an object is tested only against the rays near it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.lens import Lens

TILE = 8  # pixels a side


@dataclass(frozen=True, slots=True)
class Tiles:
    """Squares of pixels, with top-left `corners` (n, 2) and `cones` (4, n) that hold their rays.

    A cone is a camera-frame unit vector, and then the longest chord from that vector to a ray.
    `border` (height, width) marks the outermost pixels that have a ray.
    """

    corners: Array
    cones: Array
    border: Array


@lru_cache(maxsize=4)
def tiles_of(lens: Lens) -> Tiles:
    """Return the tiles of a lens, which are cached."""
    padding = ((0, -lens.height % TILE), (0, -lens.width % TILE), (0, 0))
    rays = np.pad(lens.rays, padding, constant_values=np.nan)
    rays = rays.reshape(len(rays) // TILE, TILE, -1, TILE, 3).swapaxes(1, 2)
    rows, columns = np.nonzero(np.isfinite(rays[..., 0]).any(axis=(2, 3)))
    rays = rays[rows, columns].reshape(-1, TILE**2, 3)
    centers = np.nansum(rays, axis=1, dtype=float)
    centers /= np.linalg.norm(centers, axis=1, keepdims=True)
    chords = np.nanmax(np.linalg.norm(rays - centers[:, None].astype(np.float32), axis=2), axis=1)
    valid = np.isfinite(lens.rays[..., 0]).view(np.uint8)
    inner = cv2.erode(valid, np.ones((3, 3)), borderType=cv2.BORDER_CONSTANT, borderValue=(0,))
    corners = np.column_stack([columns, rows]) * TILE
    return Tiles(corners, np.array([*centers.T, chords + 1e-6]), valid > inner)


def tiles_near(tiles: Tiles, middles: Array, reaches: Array) -> Array:
    """Return the indices of the tiles that may see any of these camera-frame spheres.

    The spheres have the centers `middles` (n, 3) and the radii `reaches` (n,).
    """
    center = middles.mean(axis=0)
    radius = (np.linalg.norm(middles - center, axis=1) + reaches).max()
    distance = math.hypot(*center)
    if distance <= radius:
        return np.arange(len(tiles.corners))
    # A ray meets the sphere if the center lies at least the length of a tangent along it.
    along = np.einsum("in,i->n", tiles.cones, np.append(center, distance))
    return np.flatnonzero(along >= math.sqrt(distance**2 - radius**2))
