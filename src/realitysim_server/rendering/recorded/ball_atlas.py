"""Arranges the images of a ball around a sphere, so that the ball can be seen in any rotation.

The images are registered one after another: each direction gets the image and the rotation that
best continue the pattern so far. Where the ball never showed a side, this repeats a side that
fits. A view then shows the image that is nearest to its own direction, turned by the small rest
(view-dependent texture mapping; Debevec et al., 1996). The shading does not turn with the pattern,
so it is divided out first.

A view's axes are those of a camera that looks at the center, so the point (a, b) of the unit disc,
right and down, has the normal (−√(1 − a² − b²), −a, −b).
"""

import math
from collections.abc import Sequence

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import rotation_from_angles
from realitysim_server.rendering.recorded.cutout import BALL_MARGIN, Cutout, Sighting, looking_along

_MAX_IMAGES = 64
_DIRECTIONS = 48
_COMPARED_POINTS, _COMPARED_RADIUS = 240, 0.88
_CELLS = 40  # across the grid that holds the pattern during the registration
_TWISTS, _SWING, _FINE_STEP = 30, 0.16, 0.06  # the search's steps; the last two in radians
_BLUR_PENALTY = 0.6  # A blurred image resembles anything, so its error counts more.
_CROSS_FADE = 0.025  # radians, over which a view passes from one image to the next
_RIM = 1.2  # in sigmas of the blur; nearer to the outline, an image is mixed with the carpet
_TINY = 2.4  # pixels; a ball of this radius has no color of its own, as JPEG halves the chroma
_RIGID_FROM = 0.7  # Where the surface faces the camera less, the rest of the rotation fades out.
_MAX_SHADING = 0.5  # the steepest slope of the shading's logarithm over the normal


class BallAtlas:
    """A ball's pattern and shading, from its cutouts.

    `carpet` (3,) is the carpet's color in the light that the atlas shows the ball in, and `halo` is
    that of its typical sighting.
    """

    def __init__(self, cutouts: Sequence[Cutout]) -> None:
        cutouts = sorted(cutouts, key=lambda each: -each.sighting.sharpness)[:_MAX_IMAGES]
        self._sightings = sightings = [each.sighting for each in cutouts]
        self.halo = float(np.median([each.halo for each in sightings]))
        side = int(np.median([len(each.image) for each in cutouts]))
        across = ((np.arange(side) + 0.5) / side * 2 - 1) * BALL_MARGIN
        points = np.dstack(np.meshgrid(across, across)).astype(np.float32)
        images = [_without_carpet(each, points) for each in cutouts]

        compared = _disc_points(_COMPARED_POINTS) * _COMPARED_RADIUS
        colors = np.array([_sample(image, compared[None])[0] for image in images]).clip(0) + 4
        rotations = np.array([_field_from_view(each) for each in sightings])
        self._shading, whites = _fit_shading(colors, normals_at(compared) @ rotations.mT)
        white = np.median(whites, axis=0)
        self.carpet = np.median([each.carpet for each in sightings] * white / whites, axis=0)
        self._patterns = [
            image * (white / own / self._light(points, rotation)).astype(np.float32)
            for image, own, rotation in zip(images, whites, rotations, strict=True)
        ]
        sharpness = np.array([each.sharpness for each in sightings])
        grays = [cv2.GaussianBlur(each.sum(axis=2), (0, 0), side / 50) for each in self._patterns]
        self._shown, self._ball_from_views = _register(grays, sharpness / sharpness.max())

    def colors(
        self, points: Array, field_from_view: Array, field_from_ball: Array, blur: float
    ) -> Array:
        """Return the colors (rows, columns, 3) at points (rows, columns, 2) of a view's unit disc.

        `blur` is the Gaussian sigma that the result should have, in radii of the ball.
        """
        rotations = self._ball_from_views.mT @ (field_from_ball.T @ field_from_view)
        angles = np.arccos(rotations[:, 0, 0].clip(-1, 1))
        weights = (1 - (angles - angles.min()) / _CROSS_FADE).clip(0)
        normals = normals_at(points)
        rigid = np.minimum(-normals[..., :1] / _RIGID_FROM, 1)
        colors = np.zeros((*points.shape[:2], 3), np.float32)
        for view in np.flatnonzero(weights):
            rotation, number = rotations[view], self._shown[view]
            twist = math.atan2(rotation[2, 1] - rotation[1, 2], rotation[1, 1] + rotation[2, 2])
            # The outline must stay the outline, since an image shows nothing beyond it.
            twisted = cv2.transform(points, rotation_from_angles(twist, 0, 0)[:2, :2])
            where = twisted + rigid * (cv2.transform(normals, -rotation[1:]) - twisted)
            pattern = self._patterns[number]
            missing = math.sqrt(max(blur**2 - self._sightings[number].sharpness ** -2, 0))
            pattern = _blurred(pattern, missing * len(pattern) / (2 * BALL_MARGIN))
            colors += float(weights[view] / weights.sum()) * _sample(pattern, where)
        return colors * self._light(points, field_from_view)

    def _light(self, points: Array, field_from_view: Array) -> Array:
        return np.asarray(
            np.exp(cv2.transform(normals_at(points), self._shading @ field_from_view))
        )


def normals_at(points: Array) -> Array:
    """Return the normals (..., 3) at points (..., 2) of the unit disc, or at its nearest point."""
    a, b = points[..., 0], points[..., 1]
    squared = a * a + b * b
    scale = -1 / np.sqrt(np.maximum(squared, 1))
    return np.stack([-np.sqrt(np.maximum(1 - squared, 0)), a * scale, b * scale], axis=-1)


def _field_from_view(sighting: Sighting) -> Array:
    return rotation_from_angles(sighting.direction + math.pi, sighting.elevation, 0)


def _sample(image: Array, points: Array) -> Array:
    where = (points / BALL_MARGIN + 1) * (len(image) / 2) - 0.5
    return cv2.remap(
        image, where.astype(np.float32), None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE
    )


def _blurred(image: Array, sigma: float) -> Array:
    while sigma > 2 and len(image) >= 16:
        side = len(image) // 2
        sigma = math.sqrt(sigma**2 - 0.25) * side / len(image)
        image = cv2.resize(image, (side, side), interpolation=cv2.INTER_AREA)
    return cv2.GaussianBlur(image, (0, 0), sigma) if sigma > 0.3 else image


def _without_carpet(cutout: Cutout, points: Array) -> Array:
    """Return the cutout's colors at the points, with the ball's own colors continued outward."""
    seen = cutout.sighting
    limit = max(1 - _RIM / seen.sharpness - (_TINY / seen.pixels) ** 2, 0.45)
    radii = np.linalg.norm(points, axis=2, keepdims=True)
    image = cutout.image[..., :3].astype(np.float32)
    return _sample(image, points * limit / np.maximum(radii, limit)).clip(0)


def _disc_points(count: int) -> Array:
    """Return points (count, 2) that are evenly spread over the unit disc, from its center on."""
    numbers = np.arange(count)
    angles = numbers * math.pi * (3 - math.sqrt(5))
    return np.sqrt(numbers / count)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def _fit_shading(colors: Array, normals: Array) -> tuple[Array, Array]:
    """Fit the light to the bright panels among colors and field-frame normals, both (n, points, 3).

    Return the slopes (3 channels, 3 axes) of its logarithm, and each image's bright color (n, 3).
    """
    logs, slopes = np.log(colors), np.zeros((3, 3))
    for _ in range(3):
        levels = (logs - normals @ slopes.T).mean(axis=2, keepdims=True)
        is_bright = levels >= np.quantile(levels, 0.8, axis=1, keepdims=True) - 0.2
        shares = is_bright / is_bright.sum(axis=1, keepdims=True)
        mean_log, mean_normal = ((shares * x).sum(axis=1, keepdims=True) for x in (logs, normals))
        x, y = (normals - mean_normal)[is_bright[..., 0]], (logs - mean_log)[is_bright[..., 0]]
        # Along the direction that all images share, the slope is hardly known.
        slopes = np.linalg.solve(x.T @ x + 0.02 * len(x) * np.eye(3), x.T @ y).T
        slopes = slopes.clip(-_MAX_SHADING, _MAX_SHADING)
    return slopes, np.exp(mean_log - mean_normal @ slopes.T)[:, 0]


def _register(grays: Sequence[Array], sharpness: Array) -> tuple[list[int], Array]:
    """Return for each direction the number of its image, and its `ball_from_view` (n, 3, 3)."""
    compared = _disc_points(_COMPARED_POINTS) * _COMPARED_RADIUS
    normals = normals_at(compared).astype(np.float32)
    values = np.array([_sample(gray, compared[None])[0] for gray in grays], float)
    penalties = 1 + _BLUR_PENALTY * (1 / sharpness - 1)
    cells = (np.indices((_CELLS,) * 3).reshape(3, -1).T + 0.5) / _CELLS * 2 - 1
    shell = np.flatnonzero(np.abs(np.linalg.norm(cells, axis=1) - 1) < 2 / _CELLS)
    on_sphere = cells[shell] / np.linalg.norm(cells[shell], axis=1, keepdims=True)
    pattern, facing = np.zeros((2, len(cells)))

    def best_of(rotations: Array) -> tuple[int, Array]:
        points = (normals @ rotations.astype(np.float32).mT + 1) * (_CELLS / 2)
        x, y, z = np.moveaxis(points.astype(np.int32).clip(0, _CELLS - 1), 2, 0)
        at = (x * _CELLS + y) * _CELLS + z
        known, weights = pattern[at], facing[at] * -normals[:, 0]
        errors = weights @ (values**2).T - 2 * (weights * known) @ values.T
        errors += np.vecdot(weights, known**2)[:, None]
        errors = (errors / (weights.sum(axis=1, keepdims=True) + 1e-9) + 1) * penalties
        # Rounding keeps a tie from depending on the processor.
        rotation, image = np.unravel_index(errors.round(3).argmin(), errors.shape)
        return int(image), rotations[rotation]

    around = np.linspace(0, math.tau, 6, endpoint=False)
    swings = _SWING * np.array([(0, 0, 0), *((0, math.cos(a), math.sin(a)) for a in around)])
    twists = np.linspace(0, math.tau, _TWISTS, endpoint=False)[:, None] * [1, 0, 0]
    coarse = Rotation.from_rotvec(swings).as_matrix()[:, None] @ (
        Rotation.from_rotvec(twists).as_matrix()
    )
    fine = Rotation.from_rotvec(_FINE_STEP * (np.indices((3, 3, 3)).reshape(3, -1).T - 1))
    shown, ball_from_views = list[int](), list[Array]()
    # The disc's spiral, wrapped around the sphere with equal areas, puts neighbors in a row.
    for a, b in _disc_points(_DIRECTIONS).tolist():
        scale = 2 * math.sqrt(1 - a * a - b * b)
        image, rotation = (
            0,
            looking_along(np.array([1 - 2 * (a * a + b * b), a * scale, b * scale])),
        )
        if shown:
            _, rotation = best_of(rotation @ coarse.reshape(-1, 3, 3))
            image, rotation = best_of(rotation @ fine.as_matrix())
        shown.append(image)
        ball_from_views.append(rotation)
        seen = on_sphere @ rotation
        is_new = -seen[:, 0] > np.maximum(facing[shell], math.sqrt(1 - _COMPARED_RADIUS**2))
        if is_new.any():
            pattern[shell[is_new]] = _sample(grays[image], -seen[None, is_new, 1:])[0]
            facing[shell[is_new]] = -seen[is_new, 0]
    return shown, np.array(ball_from_views)
