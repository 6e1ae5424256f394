"""Finds the walls' distances at which frames from different places agree."""

from collections.abc import Sequence

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import pose_difference
from realitysim_server.interpolation.cameras import Cameras
from realitysim_server.interpolation.glance import Glance
from realitysim_server.interpolation.hall import LOW, Hall

USUAL_GAPS = np.array([1.0, 1.0, 1.0, 1.0, 2.0])
_WALLS = np.array([0.05, 0.3, 0.6, 1.0, 1.5, 2.1, 2.9, 4.0, 5.5, 8.0, 12.0])
_HALLS = np.geomspace(0.2, 30, len(_WALLS))
_SHORTEST, _LONGEST, _PARTNERS = 0.15, 2.5, 3
_SAMPLES = 700
# How much better than at the usual gap the frames must agree, in samples.
_PRIOR = 8.0


def fit_hall(
    glances: Sequence[Glance], movers: Sequence[Array], field: Field
) -> tuple[Array, Array]:
    """The `Hall`'s gaps (5,), and the evidence (5,) for each."""
    contrasts = [_contrast(glance, mask) for glance, mask in zip(glances, movers, strict=True)]
    gaps, evidence = USUAL_GAPS.copy(), np.zeros(5)
    # The low walls first, for the hall's lie behind them.
    for sides, tried in ((np.s_[:4], _WALLS), (np.s_[4:], _HALLS)):
        trials = np.tile(np.append(gaps[:4], 0), (len(tried), 1))
        trials[:, sides] = tried[:, None]
        halls = [Hall(field, trial) for trial in trials]
        agreement = _agreement(glances, contrasts, halls, Hall(field, gaps), sides)
        preferred = agreement - _PRIOR * np.abs(np.log((tried[:, None] + 1) / (gaps[sides] + 1)))
        gaps[sides] = tried[np.argmax(preferred, axis=0)]
        evidence[sides] = agreement.max(axis=0) - np.median(agreement, axis=0)
    return gaps, evidence


def _agreement(
    glances: Sequence[Glance], contrasts: list[Array], halls: list[Hall], usual: Hall, sides: slice
) -> Array:
    """For each hall and each of the sides, how alike the frames look on it."""
    cameras = Cameras.of([(glance.lens, glance.pose) for glance in glances])
    poses = np.array([glance.pose.as_array() for glance in glances])
    columns, rng = np.eye(5)[:, sides], np.random.default_rng(0)
    agreement = np.zeros((len(halls), columns.shape[1]))
    for glance, contrast, pose in zip(glances, contrasts, poses, strict=True):
        telling = rng.permutation(np.flatnonzero(np.abs(contrast) > 0.5))[:_SAMPLES]
        rays = glance.rays.reshape(3, -1)[:, telling].T
        weights = contrast.ravel()[telling, None] * columns[_sides(usual, pose[:3], rays)]
        rays, weights = rays[weights.any(axis=1)], weights[weights.any(axis=1)]
        if len(rays) == 0:
            continue
        points = np.concatenate([hall.hit_behind(pose[:3], rays) for hall in halls])
        partners = _partners(pose_difference(poses, pose))
        for partner, pixels in zip(partners, cameras[partners].project(points)[0], strict=True):
            where = pixels.reshape(len(halls), -1, 2)
            agreement += cv2.remap(contrasts[partner], where, None, cv2.INTER_LINEAR) @ weights
    return agreement


def _contrast(glance: Glance, movers: Array) -> Array:
    """The surroundings' detail, of a variance near 1; 0 elsewhere."""
    gray = cv2.cvtColor(glance.image, cv2.COLOR_BGR2GRAY).astype(np.float32)
    detail = cv2.GaussianBlur(gray, (0, 0), 0.8) - cv2.GaussianBlur(gray, (0, 0), 3)
    detail /= np.sqrt(cv2.GaussianBlur(detail * detail, (0, 0), 3) + 25)
    return detail * ~(glance.carpet.inside | glance.is_goal | (movers > 0))


def _partners(differences: Array) -> Array:
    """Frames that look the same way from another place."""
    apart, turned = np.hypot(differences[:, 0], differences[:, 1]), np.abs(differences[:, 3])
    suited = np.flatnonzero((apart > _SHORTEST) & (apart < _LONGEST) & (turned < 1.2))
    return suited[np.argsort(turned[suited] + 0.5 * np.abs(apart[suited] - 0.8))][:_PARTNERS]


def _sides(hall: Hall, origin: Array, rays: Array) -> Array:
    """Which gap (n,) each ray's end depends on."""
    points = hall.hit(origin, rays)
    (x, y, _), ((back, front), (right, left), _) = points.T, hall.bounds(origin)
    return np.where(
        points[:, 2] < LOW, np.argmin([x - back, front - x, y - right, left - y], axis=0), 4
    )
