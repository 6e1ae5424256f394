"""A frame's status and confidence."""

import math
from dataclasses import dataclass

from realitysim_server.geometry.pose import Pose, Status
from realitysim_server.localization.belief import Belief, Constraint
from realitysim_server.localization.hypothesis import Hypothesis
from realitysim_server.localization.tracker import belief_from

_PINNED_POSITION, _PINNED_YAW = 0.15, math.radians(2.5)
_LOST_POSITION, _LOST_YAW = 0.75, 0.6
_CLOSE_POSITION, _CLOSE_YAW = 0.25, math.radians(5)


@dataclass(frozen=True, slots=True)
class Verdict:
    """A tracked frame's confidence lies above 0.5, and a predicted one's below."""

    pose: Pose | None
    status: Status
    confidence: float


LOST = Verdict(None, Status.LOST, 0.0)


def is_pinned(fit: Hypothesis, rig: Constraint) -> bool:
    """Whether the frame's own lines leave no direction open, as one line alone would."""
    alone = belief_from(fit, rig)
    return alone.position_deviation < _PINNED_POSITION and alone.yaw_deviation < _PINNED_YAW


def give_verdict(belief: Belief | None, fit: Hypothesis | None, rig: Constraint) -> Verdict:
    if belief is None or not (
        belief.position_deviation < _LOST_POSITION and belief.yaw_deviation < _LOST_YAW
    ):
        return LOST
    doubt = math.hypot(
        belief.position_deviation / _CLOSE_POSITION, belief.yaw_deviation / _CLOSE_YAW
    )
    certainty = 1 / (1 + doubt**2)
    # Freshly compiled code and cached code differ in the last bit, and a seed must give one answer.
    pose = Pose.from_array(belief.pose.round(6))
    if fit and is_pinned(fit, rig):
        return Verdict(
            pose, Status.TRACKED, round(0.5 + 0.5 * certainty * min(fit.quality, 1.0), 4)
        )
    return Verdict(pose, Status.PREDICTED, round(0.499 * certainty, 4))
