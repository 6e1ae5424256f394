"""What both image-to-ground mappings ask of their pairs of pixels and ground points."""

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import MAX_SIZE
from realitysim_server.geometry.lens import MAX_SIDE

UNIT_ADVICE = "x and y are in meters, unless the columns are named x_cm, y_cm or x_mm, y_mm"
_THINNEST = 0.005
_TRIPLES = 300


def check_size(width: int, height: int) -> None:
    if min(width, height) < 2 or max(width, height) > MAX_SIDE:
        raise InputError(
            f"the image size {width}×{height} is impossible; sides are 2 to {MAX_SIDE} px"
        )


def check_positions(width: int, height: int, pixels: Array, points: Array) -> None:
    """Pixels (n, 2) must lie on the image, and ground points (n, 2) on some field."""
    check_size(width, height)
    if not (np.isfinite(pixels).all() and np.isfinite(points).all()):
        raise InputError("a pair holds a value that is not a finite number")
    # A pixel of slack, for tools that count from 1 or from the image's corner.
    for u, v in pixels[((pixels < -1) | (pixels > (width, height))).any(axis=1)]:
        raise InputError(f"the pixel ({u:g}, {v:g}) lies outside the {width}×{height} image")
    for x, y in points[(np.abs(points) > MAX_SIZE).any(axis=1)]:
        raise InputError(f"the point ({x:g}, {y:g}) is too far away for a field; {UNIT_ADVICE}")


def check_pairs(width: int, height: int, pixels: Array, points: Array, minimum: int) -> None:
    """Raise InputError unless a camera above the ground can have seen an area in these pairs."""
    check_positions(width, height, pixels, points)
    if (count := min(len(np.unique(each, axis=0)) for each in (pixels, points))) < minimum:
        raise InputError(f"at least {minimum} different pairs are needed, but there are {count}")
    if np.ptp(pixels, axis=0).max() <= 2:
        raise InputError("u and v span 2 px at most; they must be pixels, not shares of the image")
    for name, each in (("ground points", points), ("pixels", pixels)):
        long, short = np.linalg.svd(each - each.mean(axis=0), compute_uv=False)
        if short < _THINNEST * long:
            raise InputError(f"the {name} lie on one line; spread the pairs over an area")
    # As v runs down, a triangle seen from above turns the other way in the image.
    rng = np.random.default_rng(0)
    triples = rng.integers(len(pixels), size=(_TRIPLES, 3))
    turns = _signed_areas(pixels[triples]) * _signed_areas(points[triples])
    if np.sum(turns > 0) > 2 * np.sum(turns < 0):
        raise InputError(
            "the pairs are mirrored, so the camera would lie below the ground; "
            "u must run right and v down, and y must point to the left of x"
        )


def distance_and_bearing(points: Array, viewpoint: tuple[float, float, float]) -> Array:
    """Of ground points (n, 2), seen from x, y and yaw: (n, 2). The bearing is not wrapped."""
    x, y = (points - viewpoint[:2]).T
    return np.column_stack([np.hypot(x, y), np.arctan2(y, x) - viewpoint[2]])


def _signed_areas(corners: Array) -> Array:
    """Twice those of triangles (n, 3, 2)."""
    a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
