"""Finds the distances of the walls at which frames from different places agree best."""

from collections.abc import Sequence

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import pose_difference
from realitysim_server.interpolation.background.proxy_geometry import LOW_WALL_HEIGHT, ProxyGeometry
from realitysim_server.interpolation.background.thumbnail import Thumbnail
from realitysim_server.interpolation.warp.cameras import Cameras

DEFAULT_GAPS = np.array([1.0, 1.0, 1.0, 1.0, 2.0])
# These gaps are tried, in meters.
_LOW_WALL_GAPS = np.array([0.05, 0.3, 0.6, 1.0, 1.5, 2.1, 2.9, 4.0, 5.5, 8.0, 12.0])
_OUTER_WALL_GAPS = np.geomspace(0.2, 30, len(_LOW_WALL_GAPS))
_MIN_BASELINE = 0.15  # meters between two frames that are compared
_MAX_BASELINE = 2.5  # meters
_PARTNERS_PER_FRAME = 3
_SAMPLES_PER_FRAME = 700
# How much better the frames must agree than at the default gap, in samples.
_PRIOR_WEIGHT = 8.0


def fit_proxy_geometry(
    thumbnails: Sequence[Thumbnail], dynamic_masks: Sequence[Array], field: Field
) -> tuple[Array, Array]:
    """Return the gaps (5,) of the `ProxyGeometry`, and how clearly (5,) each is determined."""
    contrasts = [
        _contrast(thumbnail, mask)
        for thumbnail, mask in zip(thumbnails, dynamic_masks, strict=True)
    ]
    gaps, gap_weights = DEFAULT_GAPS.copy(), np.zeros(5)
    # The low walls are fitted first, because the outer walls are measured from them.
    for sides, tried in ((np.s_[:4], _LOW_WALL_GAPS), (np.s_[4:], _OUTER_WALL_GAPS)):
        trials = np.tile(np.append(gaps[:4], 0), (len(tried), 1))
        trials[:, sides] = tried[:, None]
        proxies = [ProxyGeometry(field, trial) for trial in trials]
        agreement = _agreement(thumbnails, contrasts, proxies, ProxyGeometry(field, gaps), sides)
        scores = agreement - _PRIOR_WEIGHT * np.abs(
            np.log((tried[:, None] + 1) / (gaps[sides] + 1))
        )
        gaps[sides] = tried[np.argmax(scores, axis=0)]
        gap_weights[sides] = agreement.max(axis=0) - np.median(agreement, axis=0)
    return gaps, gap_weights


def _agreement(
    thumbnails: Sequence[Thumbnail],
    contrasts: list[Array],
    proxies: list[ProxyGeometry],
    nominal: ProxyGeometry,
    sides: slice,
) -> Array:
    """Return how well (proxies, sides) the frames correlate on each side of each proxy."""
    cameras = Cameras.of([(thumbnail.lens, thumbnail.pose) for thumbnail in thumbnails])
    poses = np.array([thumbnail.pose.as_array() for thumbnail in thumbnails])
    columns, rng = np.eye(5)[:, sides], np.random.default_rng(0)
    agreement = np.zeros((len(proxies), columns.shape[1]))
    for thumbnail, contrast, pose in zip(thumbnails, contrasts, poses, strict=True):
        textured = rng.permutation(np.flatnonzero(np.abs(contrast) > 0.5))[:_SAMPLES_PER_FRAME]
        rays = thumbnail.rays.reshape(3, -1)[:, textured].T
        weights = contrast.ravel()[textured, None] * columns[_sides(nominal, pose[:3], rays)]
        rays, weights = rays[weights.any(axis=1)], weights[weights.any(axis=1)]
        if len(rays) == 0:
            continue
        points = np.concatenate([proxy.hit_behind(pose[:3], rays) for proxy in proxies])
        partners = _partners(pose_difference(poses, pose))
        for partner, pixels in zip(partners, cameras[partners].project(points)[0], strict=True):
            where = pixels.reshape(len(proxies), -1, 2)
            agreement += cv2.remap(contrasts[partner], where, None, cv2.INTER_LINEAR) @ weights
    return agreement


def _contrast(thumbnail: Thumbnail, dynamic_mask: Array) -> Array:
    """Return the band-passed surroundings with a variance near 1, and 0 on all other pixels."""
    gray = cv2.cvtColor(thumbnail.image, cv2.COLOR_BGR2GRAY).astype(np.float32)
    detail = cv2.GaussianBlur(gray, (0, 0), 0.8) - cv2.GaussianBlur(gray, (0, 0), 3)
    detail /= np.sqrt(cv2.GaussianBlur(detail * detail, (0, 0), 3) + 25)
    return detail * ~(thumbnail.carpet.inside | thumbnail.is_goal | (dynamic_mask > 0))


def _partners(differences: Array) -> Array:
    """Return the indices of frames that look the same way from another place.

    `differences` (k, 6) are all frames' poses minus the pose of one frame.
    """
    baselines, rotations = np.hypot(differences[:, 0], differences[:, 1]), np.abs(differences[:, 3])
    eligible = np.flatnonzero(
        (baselines > _MIN_BASELINE) & (baselines < _MAX_BASELINE) & (rotations < 1.2)
    )
    return eligible[np.argsort(rotations[eligible] + 0.5 * np.abs(baselines[eligible] - 0.8))][
        :_PARTNERS_PER_FRAME
    ]


def _sides(proxy: ProxyGeometry, origin: Array, rays: Array) -> Array:
    """Return for each ray the index (n,) of the gap that decides where the ray ends."""
    points = proxy.hit(origin, rays)
    (x, y, _), ((back, front), (right, left), _) = points.T, proxy.bounds(origin)
    return np.where(
        points[:, 2] < LOW_WALL_HEIGHT,
        np.argmin([x - back, front - x, y - right, left - y], axis=0),
        4,
    )
