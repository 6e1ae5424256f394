"""Matches the surroundings of a recording's frames on demand, since most frames never need it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import mirror_poses
from realitysim_server.localization.offline.feature_cache import FeatureCache
from realitysim_server.localization.offline.keypoints import (
    Keypoints,
    KeyView,
    count_inliers,
    detect_keypoints,
    match_keypoints,
)
from realitysim_server.localization.parameters.keypoints import KeypointParameters

_KEPT_FRAMES = 400


class FrameMatcher:
    """Gives the keypoints of the frames in a cache, and compares posed frames by them."""

    def __init__(
        self, cache: FeatureCache, lens: Lens, field: Field, parameters: KeypointParameters
    ) -> None:
        self.field, self.lens, self.parameters, self._cache = field, lens, parameters, cache
        self.keypoints = lru_cache(_KEPT_FRAMES)(self._detect)

    def _detect(self, index: int) -> Keypoints:
        gray = self._cache.surroundings(index)
        return detect_keypoints(gray, self._cache[index], self.lens, self.parameters)

    def spread(self, indices: Sequence[int], count: int) -> list[int]:
        """Return up to `count` of these frames that show surroundings, evenly spaced."""
        showing = [index for index in indices if self._cache.has_surroundings(index)]
        places = np.linspace(0, len(showing) - 1, min(count, len(showing))).round().astype(int)
        return [showing[place] for place in places]

    def side_support(self, views: Sequence[KeyView], known: Sequence[KeyView]) -> Array:
        """Return the most inliers (2,) that any pair has, with `views` as they are and mirrored."""
        support = np.zeros(2)
        for view in views:
            for other in known:
                # Only the side on which the two face roughly the same way can give inliers.
                is_mirrored = bool(np.cos(view.pose[3] - other.pose[3]) < 0)
                pose = mirror_poses(view.pose) if is_mirrored else view.pose
                matches = match_keypoints(other.keypoints, view.keypoints, self.parameters)
                if matches.shape[1] > max(support[+is_mirrored], self.parameters.chance_inliers):
                    inliers = count_inliers(matches, other.pose, pose, self.field, self.parameters)
                    support[+is_mirrored] = max(support[+is_mirrored], inliers)
        return support

    def side_odds(self, support: Array) -> float:
        """Return the log odds against mirroring, from a `side_support`."""
        as_is, mirrored = np.maximum(support, self.parameters.chance_inliers)
        return float(self.parameters.nats_per_log_inliers * np.log(as_is / mirrored))
