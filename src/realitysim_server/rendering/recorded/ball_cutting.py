"""Finds the exact outline of a detected ball, measures the ball, and cuts it out.

A sphere's outline is a circle for a camera that looks at its center, whatever lens took the frame.
So the outline is fitted in such a view, and whatever is not round there is no ball.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.rendering.objects.shadows import ball_darkness_at
from realitysim_server.rendering.recorded.cutout import (
    BALL_MARGIN,
    Cutout,
    Sighting,
    carpet_distance,
    looking_along,
    sample_frame,
)
from realitysim_server.vision.percepts import BALL, Box

_SPOKES = np.linspace(0, math.tau, 48, endpoint=False)
_UNIT_CIRCLE = np.column_stack([np.cos(_SPOKES), np.sin(_SPOKES)])
_RADII = np.linspace(0.5, 1.7, 61)  # along a spoke, in radii of the ball
_STEP = float(_RADII[1] - _RADII[0])
_IS_AROUND = _RADII >= 1.3
_MIN_PIXELS = 3.5  # the smallest radius in the frame
_MAX_HALF_ANGLE = 0.6  # radians
_MIN_DEPRESSION = 0.03  # radians; nearer to the horizon, the distance is unknown
_NOT_CARPET = 0.25  # a `carpet_distance`
_MIN_ROUND_SHARE = 0.55
_MAX_SIDE = 192  # pixels


@dataclass(frozen=True, slots=True)
class _Cone:
    """The rays that meet a ball: a field-frame unit `axis` (3,), and the half angle's tangent."""

    axis: Array
    tangent: float

    def rays(self, points: Array) -> Array:
        """Return the rays (..., 3) through points (..., 2): right and down, in radii."""
        return self.axis - self.tangent * points @ looking_along(self.axis)[:, 1:].T


def cut_ball(frame: PosedImage, box: Box, carpet: Array, trusted: bool = False) -> Cutout | None:
    """Return the ball in a box, or None if it is not whole, round and on the ground.

    `carpet` (3,) is the carpet's color there. A `trusted` box holds a ball for sure, so its outline
    may be unclear. The quality is the share of the outline that is round and free.
    """
    if (cone := _cone_in(frame, box)) is None:
        return None
    round_share = 0.0
    for reach in (0.35, 0.15):
        fitted, round_share = _fit_outline(frame, cone, reach)
        if round_share >= _MIN_ROUND_SHARE or not trusted:
            cone = fitted
    lens, pose = frame.lens, frame.pose
    outline = lens.project(cone.rays(_UNIT_CIRCLE) @ pose.field_from_camera)
    depression, sine = math.asin(-cone.axis[2]), cone.tangent / math.hypot(1, cone.tangent)
    if not lens.contains(outline, -1.5).all() or depression < _MIN_DEPRESSION:
        return None
    pixels = float(np.linalg.norm(outline - outline.mean(axis=0), axis=1).mean())
    spokes = _spokes(frame, cone)
    distances = carpet_distance(spokes, np.median(spokes[:, _IS_AROUND], axis=(0, 1)))
    is_carpet = carpet_distance(spokes[:, _IS_AROUND], carpet) < 2 * _NOT_CARPET
    is_free = is_carpet & (distances[:, _IS_AROUND] < _NOT_CARPET)
    is_solid = np.mean(distances[:, _RADII < 0.85] > _NOT_CARPET) > 0.6
    if pixels < _MIN_PIXELS or not (trusted or (is_solid and round_share >= _MIN_ROUND_SHARE)):
        return None
    # The center lies one radius above the ground.
    reach = pose.z / (math.sin(depression) + sine)
    sighting = Sighting(
        BALL,
        (*outline.min(axis=0).tolist(), *outline.max(axis=0).tolist()),
        size=reach * sine,
        distance=reach * math.cos(depression),
        direction=math.atan2(-cone.axis[1], -cone.axis[0]),
        elevation=depression,
        pixels=pixels,
        blur=max(_edge_blur(spokes, pixels) * pixels, 0.4),
        quality=float(is_free.mean() * math.sqrt(round_share)),
        carpet=tuple(carpet.tolist()),
        shadow=_shadow(spokes, is_free, cone, sine),
        halo=_halo(spokes, pixels),
    )
    return Cutout(sighting, _image(frame, cone, pixels))


def _cone_in(frame: PosedImage, box: Box) -> _Cone | None:
    """Return the cone of the ellipse in a box, or None if the lens has no rays there."""
    low, high = np.reshape(box, (2, 2))
    rays = frame.lens.unproject((low + high) / 2 + _UNIT_CIRCLE * (high - low) / 2)
    axis = frame.pose.field_from_camera @ rays.mean(axis=0)
    cosine = float(np.linalg.norm(axis))
    if not math.cos(_MAX_HALF_ANGLE) < cosine < 1:
        return None
    return _Cone(axis / cosine, math.sqrt(1 - cosine**2) / cosine)


def _spokes(frame: PosedImage, cone: _Cone) -> Array:
    """Return the colors (spokes, radii, 3) along lines from the ball's center."""
    rays = cone.rays(_UNIT_CIRCLE[:, None] * _RADII[:, None])
    return sample_frame(frame.image, frame.lens, frame.pose, rays).astype(np.float32)


def _fit_outline(frame: PosedImage, cone: _Cone, reach: float) -> tuple[_Cone, float]:
    """Fit a circle to the edges within `reach` radii of the outline, and give their share on it."""
    spokes = _spokes(frame, cone)
    distances = carpet_distance(spokes, np.median(spokes[:, _IS_AROUND], axis=(0, 1)))
    # Without the limit, the edges between a ball's panels would be stronger than its outline.
    limit = max(float(np.quantile(distances[:, _RADII < 0.85], 0.6)), _NOT_CARPET)
    falls = -np.gradient(cv2.GaussianBlur(np.minimum(distances, limit), (7, 1), 1.5), axis=1)
    falls *= np.abs(_RADII - 1) <= reach
    radii, weights = _RADII[falls.argmax(axis=1)], np.sqrt(falls.max(axis=1).clip(0) + 1e-9)
    terms = np.column_stack([_UNIT_CIRCLE, np.ones(len(radii))])
    tolerance = 0.04 + 0.5 / (cone.tangent * frame.lens.focal)
    errors = radii - np.median(radii)
    for scale in (4, 3, 2, 1.5, 1, 1, 1):
        own = weights / (1 + (errors / (scale * tolerance)) ** 2)
        circle = np.linalg.lstsq(terms * own[:, None], radii * own)[0]
        errors = radii - terms @ circle
    axis = cone.rays(circle[:2])
    fitted = _Cone(axis / np.linalg.norm(axis), cone.tangent * float(np.clip(circle[2], 0.5, 1.5)))
    return fitted, float(np.mean(np.abs(errors) < tolerance))


def _edge_blur(spokes: Array, pixels: float) -> float:
    """Return the outline's Gaussian sigma in radii, along the direction with the most blur."""
    is_near = np.abs(_RADII - 1) <= max(0.15, 3 / pixels)
    edges = spokes[:, is_near]
    rises = np.linalg.norm(edges - edges[:, -1:], axis=2).max(axis=1)
    slopes = np.linalg.norm(np.diff(edges, axis=1), axis=2).max(axis=1) / _STEP
    # Opposite spokes share their motion blur. Strong edges count most.
    rise, slope = (
        (each * rises**2).reshape(2, 4, -1).sum(axis=(0, 2)) + 1e-6 for each in (rises, slopes)
    )
    return float((rise / slope).max() / math.sqrt(math.tau))


def _halo(spokes: Array, pixels: float) -> float:
    """Return the depth of the dark ring just outside the outline, as a share of the carpet."""
    levels, outside = spokes.sum(axis=2) + 1, (_RADII - 1) * pixels
    ring, beyond = (outside > 0) & (outside <= 3), (outside > 3) & (outside <= 6)
    if not (ring.any() and beyond.any()):
        return 0.0
    depths = 1 - levels[:, ring].min(axis=1) / levels[:, beyond].min(axis=1)
    return float(np.clip(np.median(depths), 0, 1))


def _shadow(spokes: Array, is_free: Array, cone: _Cone, sine: float) -> float:
    """Return how dark the carpet is beside the ball, as a multiple of the modelled shadow."""
    rays = cone.rays(_UNIT_CIRCLE[:, None] * _RADII[:, None])
    eye = np.array([0.0, 0.0, 1.0]) - cone.axis / sine
    ground = eye[:2] + rays[..., :2] * eye[2] / np.maximum(-rays[..., 2:], 1e-3)
    is_used = is_free.min(axis=1, keepdims=True) & (_RADII >= 1.12)
    darkness = ball_darkness_at(np.linalg.norm(ground[is_used], axis=1))
    if len(darkness) < len(_SPOKES) or darkness.std() < 0.005:
        return 1.0
    slope, lit = np.polyfit(darkness, spokes[is_used].sum(axis=1), 1)
    return float(np.clip(-slope / max(lit, 1.0), 0.0, 2.0))


def _image(frame: PosedImage, cone: _Cone, pixels: float) -> Array:
    # With twice the frame's pixels, resampling the cutout later loses next to nothing.
    side = min(2 * math.ceil(2 * BALL_MARGIN * pixels), _MAX_SIDE)
    steps = 2 if 2 * BALL_MARGIN * pixels > side else 1
    across = ((np.arange(steps * side) + 0.5) / (steps * side) * 2 - 1) * BALL_MARGIN
    points = np.dstack(np.meshgrid(across, across))
    colors = sample_frame(frame.image, frame.lens, frame.pose, cone.rays(points))
    inside = (1 - np.linalg.norm(points, axis=2)) * side / (2 * BALL_MARGIN) + 0.5
    image = np.dstack([colors, (255 * inside.clip(0, 1)).astype(np.uint8)])
    return cv2.resize(image, (side, side), interpolation=cv2.INTER_AREA)
