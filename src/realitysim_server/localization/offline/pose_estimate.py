"""Gives each frame its status and its confidence."""

import math
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.geometry.pose import Pose, Status
from realitysim_server.localization.core.belief import Belief, Constraint
from realitysim_server.localization.core.measurement_model import Hypothesis
from realitysim_server.localization.core.tracker import belief_from
from realitysim_server.localization.parameters.tagging import (
    DEFAULT_TAGGING,
    PoseEstimateParameters,
)


@dataclass(frozen=True, slots=True)
class PoseEstimate:
    """The tagger's result for one frame.

    The confidence of a tracked frame lies above 0.5, and that of a predicted frame below.
    """

    pose: Pose | None
    status: Status
    confidence: float

    def doubted(self, factor: float) -> "PoseEstimate":
        """Return this estimate with its certainty scaled, and its status unchanged."""
        floor = 0.5 if self.status is Status.TRACKED else 0.0
        return replace(self, confidence=round(floor + factor * (self.confidence - floor), 4))


LOST = PoseEstimate(None, Status.LOST, 0.0)


def is_fully_constrained(
    fit: Hypothesis,
    mount_prior: Constraint,
    parameters: PoseEstimateParameters = DEFAULT_TAGGING.pose_estimate,
) -> bool:
    """Return whether the frame's own lines fix the position and the yaw. One line does not.

    `mount_prior` is the constraint on this frame's height and tilt.
    """
    alone = belief_from(fit, mount_prior)
    return (
        alone.position_sigma < parameters.tracked_position_sigma
        and alone.yaw_sigma < parameters.tracked_yaw_sigma
    )


def estimate_pose(
    belief: Belief | None,
    fit: Hypothesis | None,
    mount_prior: Constraint,
    parameters: PoseEstimateParameters = DEFAULT_TAGGING.pose_estimate,
    is_doubted: bool = False,
) -> PoseEstimate:
    """Return a frame's pose, status and confidence from its belief and its line fit.

    `mount_prior` is the constraint on this frame's height and tilt. If the field or the lens
    `is_doubted`, only a frame that fits more markings than its pose needs is tracked.
    """
    if belief is None or not (
        belief.position_sigma < parameters.lost_position_sigma
        and belief.yaw_sigma < parameters.lost_yaw_sigma
    ):
        return LOST
    uncertainty = math.hypot(
        belief.position_sigma / parameters.confidence_position_sigma,
        belief.yaw_sigma / parameters.confidence_yaw_sigma,
    )
    certainty = 1 / (1 + uncertainty**2)
    # Freshly compiled and cached code differ in the last bit, so rounding keeps runs repeatable.
    pose = Pose.from_array(belief.pose.round(6))
    if is_doubted:
        certainty *= parameters.doubted_certainty
        if not (
            fit
            and fit.quality >= parameters.doubted_quality
            and fit.markings >= parameters.doubted_markings
        ):
            # The pose stays, so that an overlay can show what is wrong.
            return replace(LOST, pose=pose)
    if fit and _is_confirmed(fit, belief, mount_prior, parameters):
        return PoseEstimate(
            pose, Status.TRACKED, round(0.5 + 0.5 * certainty * min(fit.quality, 1.0), 4)
        )
    return PoseEstimate(pose, Status.PREDICTED, round(0.499 * certainty, 4))


def _is_confirmed(
    fit: Hypothesis, belief: Belief, mount_prior: Constraint, parameters: PoseEstimateParameters
) -> bool:
    """Return whether the image fixes the pose, on its own or nearly so. One line never does."""
    limits = np.array([parameters.tracked_position_sigma, parameters.tracked_yaw_sigma])
    own, smoothed = (
        [b.position_sigma, b.yaw_sigma] / limits for b in (belief_from(fit, mount_prior), belief)
    )
    return bool(own.max() < (parameters.supported_sigma_factor if smoothed.max() < 1 else 1))
