"""Checks the pairs of pixels and ground points that both image-to-ground mappings need."""

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import MAX_SIZE
from realitysim_server.geometry.lens import MAX_SIDE

UNIT_ADVICE = "x and y are in meters, unless the columns are named x_cm, y_cm or x_mm, y_mm"
_MIN_ASPECT_RATIO = 0.005
_SAMPLED_TRIANGLES = 300


def check_size(width: int, height: int) -> None:
    """Raise InputError unless both sides of the image are between 2 and MAX_SIDE pixels."""
    if min(width, height) < 2 or max(width, height) > MAX_SIDE:
        raise InputError(
            f"the image size {width}×{height} is impossible; sides are 2 to {MAX_SIDE} px"
        )


def check_positions(width: int, height: int, pixels: Array, points: Array) -> None:
    """Raise InputError unless pixels (n, 2) lie on the image and points (n, 2) fit a field."""
    check_size(width, height)
    if not (np.isfinite(pixels).all() and np.isfinite(points).all()):
        raise InputError("a pair holds a value that is not a finite number")
    # The tolerance of one pixel is for tools that count from 1 or from the image's corner.
    for u, v in pixels[((pixels < -1) | (pixels > (width, height))).any(axis=1)]:
        raise InputError(f"the pixel ({u:g}, {v:g}) lies outside the {width}×{height} image")
    for x, y in points[(np.abs(points) > MAX_SIZE).any(axis=1)]:
        raise InputError(f"the point ({x:g}, {y:g}) is too far away for a field; {UNIT_ADVICE}")


def check_pairs(width: int, height: int, pixels: Array, points: Array, minimum: int) -> None:
    """Raise InputError unless the pairs cover an area and fit a camera above the ground.

    At least `minimum` different pairs are needed.
    """
    check_positions(width, height, pixels, points)
    if (count := min(len(np.unique(each, axis=0)) for each in (pixels, points))) < minimum:
        raise InputError(f"at least {minimum} different pairs are needed, but there are {count}")
    if np.ptp(pixels, axis=0).max() <= 2:
        raise InputError("u and v span 2 px at most; they must be pixels, not shares of the image")
    for name, each in (("ground points", points), ("pixels", pixels)):
        long, short = np.linalg.svd(each - each.mean(axis=0), compute_uv=False)
        if short < _MIN_ASPECT_RATIO * long:
            raise InputError(f"the {name} lie on one line; spread the pairs over an area")
    # Since v runs down, a triangle on the ground has the opposite orientation in the image.
    rng = np.random.default_rng(0)
    triples = rng.integers(len(pixels), size=(_SAMPLED_TRIANGLES, 3))
    orientations = _signed_areas(pixels[triples]) * _signed_areas(points[triples])
    if np.sum(orientations > 0) > 2 * np.sum(orientations < 0):
        raise InputError(
            "the pairs are mirrored, so the camera would lie below the ground; "
            "u must run right and v down, and y must point to the left of x"
        )


def distance_and_bearing(points: Array, viewpoint: tuple[float, float, float]) -> Array:
    """Return the distance and bearing (n, 2) of ground points (n, 2) from a viewpoint.

    `viewpoint` is x, y and yaw. The bearing is in radians, and is not wrapped.
    """
    x, y = (points - viewpoint[:2]).T
    return np.column_stack([np.hypot(x, y), np.arctan2(y, x) - viewpoint[2]])


def _signed_areas(corners: Array) -> Array:
    """Return twice the signed areas (n,) of triangles (n, 3, 2)."""
    a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
