"""Finds the walls' distances at which frames from different places agree."""

from collections.abc import Sequence

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import pose_difference
from realitysim_server.interpolation.cameras import Cameras
from realitysim_server.interpolation.glance import Glance
from realitysim_server.interpolation.hall import Hall, is_low

USUAL_GAPS = np.array([1.0, 1.0, 1.0, 1.0, 2.0])
_WALLS = np.array([0.05, 0.3, 0.6, 1.0, 1.5, 2.1, 2.9, 4.0, 5.5, 8.0, 12.0])
_HALLS = np.geomspace(0.2, 30, len(_WALLS))
_SHORTEST, _LONGEST, _PARTNERS = 0.15, 2.5, 3
_SAMPLES = 500
# How much better than at the usual gap the frames must agree, in samples.
_PRIOR = 8.0


def fit_hall(
    glances: Sequence[Glance], movers: Sequence[Array], field: Field
) -> tuple[Array, Array]:
    """The `Hall`'s gaps (5,), and the evidence (5,) for each."""
    contrasts = [_contrast(glance, mask) for glance, mask in zip(glances, movers, strict=True)]
    cameras = Cameras.of([(glance.lens, glance.pose) for glance in glances])
    poses = np.array([glance.pose.as_array() for glance in glances])
    trials = np.column_stack([*[_WALLS] * 4, _HALLS])
    halls = [Hall(field, gaps) for gaps in trials]
    agreement, rng = np.zeros_like(trials), np.random.default_rng(0)
    for glance, contrast, pose in zip(glances, contrasts, poses, strict=True):
        partners = _partners(pose_difference(poses, pose))
        telling = np.flatnonzero(np.abs(contrast) > 0.5)
        if len(partners) == 0 or len(telling) == 0:
            continue
        telling = rng.choice(telling, min(_SAMPLES, len(telling)), replace=False)
        rays, own = glance.rays.reshape(3, -1)[:, telling].T, contrast.ravel()[telling]
        sides = _sides(Hall(field, USUAL_GAPS), pose[:3], rays)
        points = np.concatenate([hall.hit_behind(pose[:3], rays) for hall in halls])
        for partner, pixels in zip(partners, cameras[partners].project(points)[0], strict=True):
            where = pixels.reshape(len(trials), -1, 2)
            alike = own * cv2.remap(contrasts[partner], where, None, cv2.INTER_LINEAR)
            agreement += alike @ np.eye(5)[sides]
    preferred = agreement - _PRIOR * np.abs(np.log((trials + 1) / (USUAL_GAPS + 1)))
    best = np.argmax(preferred, axis=0), np.arange(5)
    gaps = trials[best]
    # The low walls moved along with the hall's in each trial.
    gaps[4] = max(gaps[4] + trials[best[0][4], 0] - gaps[:4].mean(), _HALLS[0])
    return gaps, np.maximum(agreement[best] - np.median(agreement, axis=0), 0)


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
        is_low(points), np.argmin([x - back, front - x, y - right, left - y], axis=0), 4
    )
