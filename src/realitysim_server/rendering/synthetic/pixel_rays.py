"""Computes the rays of a camera's pixels, and how much of a pixel a shape covers.

Rays come as a bundle (3, 3, n): x, y and z, each with its value at the pixel's center and its
derivatives in u and v. A function that is linear in the ray then has its image gradient too. That
makes an edge exact and one pixel soft, at any distance and through any lens.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose

_TILE_SIDE = 8  # pixels
_SPHERE_SPACING = 0.15  # meters between the spheres that enclose a tube


@dataclass(frozen=True)
class PixelRays:
    """A lens's camera-frame rays, in tiles so that a thin shape visits only the pixels near it."""

    rays: Array  # (height, width, 3); forward where the lens has no ray
    valid: Array  # (height, width)
    tile_pixels: Array  # (tiles, pixels in a tile): flat indices
    tile_bundles: Array  # (3, 3, tiles, pixels in a tile)
    tile_centers: Array  # (3, tiles)
    tile_radius: float  # radians
    widest_angle: float  # radians from the optical axis

    def near(self, pose: Pose, start_to_end: Array, radius: float) -> tuple[Array, Array]:
        """Return flat indices (n,) and field-frame bundles of the pixels that may show a tube.

        `start_to_end` (m, 3) are points on the tube's axis, at the shares from `axis_shares`.
        """
        centers = pose.to_camera(start_to_end)
        distance = np.maximum(np.linalg.norm(centers, axis=1), 1e-9)
        sine = (radius + _SPHERE_SPACING / 2) / distance
        max_angles = np.where(sine < 1, np.arcsin(np.minimum(sine, 1)) + self.tile_radius, math.pi)
        directions = centers / distance[:, None]
        seen = np.arccos(np.clip(directions[:, 0], -1, 1)) < self.widest_angle + max_angles
        cosines = transform(directions[seen], self.tile_centers)
        minimum = np.cos(max_angles[seen, None]).astype(np.float32)
        tiles = np.flatnonzero((cosines >= minimum).any(axis=0))
        in_field = transform(pose.field_from_camera, self.tile_bundles.take(tiles, axis=2))
        return self.tile_pixels[tiles].ravel(), in_field.reshape(3, 3, len(tiles) * _TILE_SIDE**2)


def transform(matrix: Array, vectors: Array) -> Array:
    """Multiply a matrix (m, k) by float32 vectors (k, ...).

    With `@`, BLAS would keep every core spinning between these small products.
    """
    return np.einsum("ij,j...->i...", matrix.astype(np.float32), vectors)


def axis_shares(length: float) -> Array:
    """Return shares (m,) of a tube's length that are dense enough for `PixelRays.near`."""
    return np.linspace(0, 1, math.ceil(length / _SPHERE_SPACING) + 1)


@lru_cache(maxsize=4)
def pixel_rays(lens: Lens) -> PixelRays:
    """Return the rays and tiles of a lens, which are cached."""
    valid = np.isfinite(lens.rays[..., 0])
    rays = np.where(valid[..., None], lens.rays, np.array([1, 0, 0], np.float32))
    # Tiles that overhang the image repeat its last row or column.
    pixels = np.arange(valid.size).reshape(valid.shape)
    pixels = np.pad(pixels, [(0, -side % _TILE_SIDE) for side in valid.shape], mode="edge")
    tiles: Array = pixels.reshape(len(pixels) // _TILE_SIDE, _TILE_SIDE, -1, _TILE_SIDE).swapaxes(
        1, 2
    )
    tiles = tiles.reshape(-1, _TILE_SIDE**2)
    tiles = tiles[valid.ravel()[tiles].any(axis=1)]

    steps = [np.gradient(lens.rays, axis=axis) for axis in (1, 0)]
    parts = np.stack([cv2.patchNaNs(part, 0) for part in (lens.rays.copy(), *steps)])
    bundles = np.ascontiguousarray(parts.reshape(3, -1, 3).transpose(2, 0, 1)).take(tiles, axis=2)
    centers = bundles[:, 0].sum(axis=-1)
    centers /= np.linalg.norm(centers, axis=0)
    chords = np.linalg.norm(bundles[:, 0] - centers[..., None], axis=0)[valid.ravel()[tiles]]
    step = max(float(np.abs(parts[1:]).max()), 1 / lens.focal)
    tile_radius = 2 * math.asin(chords.max() / 2) + 2 * step
    widest = math.acos(rays[..., 0].min())
    return PixelRays(rays, valid, tiles, bundles, centers, tile_radius, widest)


def cover_where_positive(function: Array) -> Array:
    """Return the share (n,) of each pixel in which a function (3, n) of its bundle is positive.

    The pixel filter is a tent, which preserves the weight and the center of even a thin line.
    """
    slope = np.sqrt(function[1] ** 2 + function[2] ** 2)
    pixels = np.clip(function[0] / (slope + 1e-12), -1, 1)
    return 0.5 + pixels * (1 - 0.5 * np.abs(pixels))


def cover_within(function: Array, limit: Array) -> Array:
    """Return the share (n,) of each pixel where `−limit < function < limit`; both are (3, n)."""
    cover = cover_where_positive(limit - function) + cover_where_positive(limit + function) - 1
    return np.maximum(cover, 0)
