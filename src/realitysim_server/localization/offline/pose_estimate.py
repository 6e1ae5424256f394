"""A frame's status and confidence."""

import math
from dataclasses import dataclass

from realitysim_server.geometry.pose import Pose, Status
from realitysim_server.localization.core.belief import Belief, Constraint
from realitysim_server.localization.core.measurement_model import Hypothesis
from realitysim_server.localization.core.tracker import belief_from

_PINNED_POSITION, _PINNED_YAW = 0.15, math.radians(2.5)
_LOST_POSITION, _LOST_YAW = 0.75, 0.6
_CLOSE_POSITION, _CLOSE_YAW = 0.25, math.radians(5)


@dataclass(frozen=True, slots=True)
class PoseEstimate:
    """A tracked frame's confidence lies above 0.5, and a predicted one's below."""

    pose: Pose | None
    status: Status
    confidence: float


LOST = PoseEstimate(None, Status.LOST, 0.0)


def is_pinned(fit: Hypothesis, mount_prior: Constraint) -> bool:
    """Whether the frame's own lines leave no direction open, as one line alone would."""
    alone = belief_from(fit, mount_prior)
    return alone.position_sigma < _PINNED_POSITION and alone.yaw_sigma < _PINNED_YAW


def estimate_pose(
    belief: Belief | None, fit: Hypothesis | None, mount_prior: Constraint
) -> PoseEstimate:
    if belief is None or not (
        belief.position_sigma < _LOST_POSITION and belief.yaw_sigma < _LOST_YAW
    ):
        return LOST
    doubt = math.hypot(belief.position_sigma / _CLOSE_POSITION, belief.yaw_sigma / _CLOSE_YAW)
    certainty = 1 / (1 + doubt**2)
    # Freshly compiled code and cached code differ in the last bit, and a seed must give one answer.
    pose = Pose.from_array(belief.pose.round(6))
    if fit and is_pinned(fit, mount_prior):
        return PoseEstimate(
            pose, Status.TRACKED, round(0.5 + 0.5 * certainty * min(fit.quality, 1.0), 4)
        )
    return PoseEstimate(pose, Status.PREDICTED, round(0.499 * certainty, 4))
