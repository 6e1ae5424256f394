"""The tuning values for matching the surroundings of two frames."""

from dataclasses import dataclass

from realitysim_server.localization.parameters.motion import VisualOdometryParameters
from realitysim_server.parameters import Parameters, parameter

_LOWE = "Lowe, Distinctive Image Features from Scale-Invariant Keypoints (2004)"
# The walls of a hall may be far behind the carpet's edge, and the two frames far apart.
_WIDE_BASELINE = VisualOdometryParameters(
    scales=(12.0, 8.0, 4.0, 2.0, 1.0),
    scale_growth=1.0,
    background_distance_factor=1.8,
    background_depth_sigma=0.5,
    translation_scale_sigma=0.5,
    position_sigma=0.04,
    angle_sigma=0.015,
)


@dataclass(frozen=True)
class KeypointParameters(Parameters):
    """How keypoints are found and matched, and when their matches decide a side or a pose."""

    max_keypoints: int = parameter(300, "", "A frame keeps this many keypoints.", low=1, high=5000)
    min_contrast: float = parameter(0.03, "", "This is SIFT's contrast threshold.", source=_LOWE)
    max_ratio: float = parameter(
        0.8, "", "A match is at most this share as far as the second best.", source=_LOWE, high=1
    )
    sigma: float = parameter(
        0.004, "rad", "A keypoint's direction has this sigma.", low=1e-5, high=1
    )
    angle_tolerance: float = parameter(
        0.035, "rad", "An inlier lies this close to its epipolar line.", high=1
    )
    chance_inliers: int = parameter(5, "", "Unrelated views have up to this many inliers.", low=1)
    nats_per_log_inliers: float = parameter(
        8.0, "nats", "A side's log odds are this times the log of its inliers over the other's."
    )
    views_per_segment: int = parameter(
        6, "frames", "This many frames stand for a track segment.", low=1, high=100
    )
    references: int = parameter(
        60, "frames", "A frame is matched with this many tracked ones.", low=1, high=400
    )
    references_per_frame: int = parameter(
        4, "frames", "There are at most this many for each frame that needs them.", low=1
    )
    best_references: int = parameter(
        4, "frames", "Of those, this many with the most matches give it a pose.", low=1, high=50
    )
    min_inliers: int = parameter(14, "", "A frame is placed only by this many inliers.", low=3)
    min_inlier_share: float = parameter(
        0.6, "", "A fit must have this share of the inliers of the matches' own pose.", high=1
    )
    contradiction_share: float = parameter(
        0.2, "", "A reference votes against a fit with less than this share of those.", high=1
    )
    max_baseline: float = parameter(
        1.0, "m", "Two frames that match lie apart with this sigma.", low=0.01, high=100
    )
    solver: VisualOdometryParameters = _WIDE_BASELINE
