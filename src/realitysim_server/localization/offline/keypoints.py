"""Matches SIFT keypoints of the surroundings between frames, and tests poses against the matches.

A keypoint's depth is unknown. But it lies beyond the carpet or high above it, which leaves only a
short piece of its epipolar line in another frame.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose, mirror_poses
from realitysim_server.imaging.resizing import shrink
from realitysim_server.localization.core.features import CellClass, FrameFeatures
from realitysim_server.localization.parameters.keypoints import KeypointParameters

_LONG_SIDE, _MIN_SHARE = 320, 0.08
# Inverse depths, as shares of the largest that a keypoint can have.
_INVERSE_DEPTHS = np.linspace(0, 1, 16)[:, None, None]


@dataclass(frozen=True, slots=True)
class Keypoints:
    """Holds the camera-frame rays (n, 3) and the unit RootSIFT descriptors (n, 128) of a frame."""

    rays: Array
    descriptors: Array


@dataclass(frozen=True, slots=True)
class KeyView:
    """The keypoints of a frame whose pose (6,) is known."""

    pose: Array
    keypoints: Keypoints

    def mirrored(self) -> "KeyView":
        return KeyView(mirror_poses(self.pose), self.keypoints)


def surroundings_image(image: Image, features: FrameFeatures) -> Array | None:
    """Return a small gray copy of the image, or None if it shows hardly anything but the field."""
    if np.count_nonzero(features.ground == CellClass.OUTSIDE) < _MIN_SHARE * features.ground.size:
        return None
    scale = min(1.0, _LONG_SIDE / max(image.shape))
    size = max(1, round(image.shape[1] * scale)), max(1, round(image.shape[0] * scale))
    gray = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
    return shrink(gray, size) if scale <= 0.5 else cv2.resize(gray, size)


def detect_keypoints(
    gray: Array | None, features: FrameFeatures, lens: Lens, parameters: KeypointParameters
) -> Keypoints:
    """Return the keypoints beyond the field boundary. `gray` comes from `surroundings_image`."""
    nothing = Keypoints(np.empty((0, 3)), np.empty((0, 128), np.float32))
    if gray is None:
        return nothing
    is_outside = (features.ground == CellClass.OUTSIDE).view(np.uint8)
    mask = cv2.resize(is_outside, gray.shape[::-1], interpolation=cv2.INTER_NEAREST)
    # The ground holds no keypoints, so the rows below the surroundings need not be searched.
    rows = int(np.flatnonzero(mask.any(axis=1)).max(initial=0)) + 16
    sift = cv2.SIFT.create(parameters.max_keypoints, contrastThreshold=parameters.min_contrast)
    found, descriptors = sift.detectAndCompute(gray[:rows], mask[:rows])
    if not found:
        return nothing
    pixels = (np.array([each.pt for each in found]) + 0.5) * lens.width / gray.shape[1] - 0.5
    rays = lens.unproject(pixels)
    descriptors = np.sqrt(descriptors / (descriptors.sum(axis=1, keepdims=True) + 1e-6))
    return Keypoints(rays[np.isfinite(rays[:, 0])], descriptors[np.isfinite(rays[:, 0])])


def match_keypoints(one: Keypoints, other: Keypoints, parameters: KeypointParameters) -> Array:
    """Return the rays (2, n, 3) of the mutual best matches that pass Lowe's ratio test."""
    if min(len(one.rays), len(other.rays)) < 2:
        return np.empty((2, 0, 3))
    similarity, rows = one.descriptors @ other.descriptors.T, np.arange(len(one.rays))
    best = similarity.argmax(axis=1)
    nearest = similarity[rows, best]
    is_mutual = nearest >= similarity.max(axis=0)[best]
    similarity[rows, best] = -1
    kept = is_mutual & (1 - nearest < parameters.max_ratio**2 * (1 - similarity.max(axis=1)))
    return np.array([one.rays[kept], other.rays[best[kept]]])


def count_inliers(
    matches: Array, first: Array, second: Array, field: Field, parameters: KeypointParameters
) -> int:
    """Return how many matches (2, n, 3) agree with the poses (6,) of their two frames."""
    one, other = Pose.from_array(first), Pose.from_array(second)
    rays, seen = matches[0] @ one.field_from_camera.T, matches[1] @ other.field_from_camera.T
    inverse_depths = _INVERSE_DEPTHS / min_depths(one, rays, field)[:, None]
    predicted = rays - inverse_depths * (other.position - one.position)
    cosines = np.sum(predicted * seen, axis=2) / np.linalg.norm(predicted, axis=2)
    is_inlier = cosines.max(axis=0) > np.cos(parameters.angle_tolerance)
    return int(np.count_nonzero(is_inlier & ~_shows_goal(one, rays, field)))


def min_depths(pose: Pose, rays: Array, field: Field) -> Array:
    """Return how far field-frame rays (n, 3) run before they leave the field or rise 3 m."""
    limits = np.array([field.length / 2, field.width / 2, 3.0])
    room = np.where(rays > 0, limits - pose.position, [*limits[:2] + pose.position[:2], np.inf])
    return np.maximum(np.min(room / np.maximum(np.abs(rays), 1e-6), axis=1), 1.0)


def _shows_goal(pose: Pose, rays: Array, field: Field) -> Array:
    """Return which rays (n, 3) pass through a goal, since the two goals look the same."""
    if field.goal is None:
        return np.zeros(len(rays), bool)
    ahead = np.copysign(field.length / 2, rays[:, 0]) - pose.x
    _, y, z = (pose.position + rays * (ahead / (rays[:, 0] + 1e-12))[:, None]).T
    margin = 2 * field.goal.post_diameter
    return (np.abs(y) < field.goal.width / 2 + margin) & (z < field.goal.height + margin)
