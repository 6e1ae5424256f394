"""A Rauch–Tung–Striebel smoother: each frame's pose from all frames before and after it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.geometry.pose import pose_difference, wrap_angle
from realitysim_server.localization.core.belief import Belief, Constraint, Step
from realitysim_server.localization.core.global_search import is_same_pose
from realitysim_server.localization.core.mount_prior import MountPrior
from realitysim_server.localization.core.tracker import FIELD_WIDE
from realitysim_server.localization.offline.trajectory import FrameState

# Squared Mahalanobis distances in six dimensions: the usual one, and one that chance never gives.
_USUAL, _SURPRISING = 6.0, 30.0
# A line fit knows only its points' noise, and nothing of a rolling shutter or of blur.
_LINE_TRUST = 0.2


@dataclass(frozen=True, slots=True)
class Smoothed:
    """A belief for each frame, and the share of the fits that jumped against measured steps."""

    beliefs: list[Belief]
    jumps: float


def smooth(
    trajectory: Sequence[FrameState], mount_prior: MountPrior, start: Belief | None
) -> Smoothed:
    """Where nothing is known, a belief is as wide as the field."""
    steps = [point.step or Step(np.zeros(6), FIELD_WIDE, False) for point in trajectory]
    first_fit = next((point.fit for point in trajectory if point.fit), None)
    initial = start or Belief(first_fit.pose if first_fit else np.zeros(6), FIELD_WIDE)
    predicted: list[Belief] = []
    filtered: list[Belief] = []

    def advance(index: int) -> Belief:
        del predicted[index:], filtered[index:]
        predicted.append(filtered[-1].moved(steps[index]) if index else initial)
        filtered.append(predicted[-1].updated(mount_prior.expect(trajectory[index].sensors)))
        return filtered[-1]

    last_fit, jumps = -1, 0
    for index, point in enumerate(trajectory):
        belief = advance(index)
        if point.fit is None:
            continue
        if (surprise := _surprise(belief, point.fit.lines)) > _SURPRISING:
            # The robot was carried, or frames are missing. The image is right and the steps wrong.
            gap = range(last_fit + 1, index + 1)
            is_far = not is_same_pose(belief.pose, point.fit.pose)
            jumps += is_far and last_fit >= 0 and all(steps[each].is_measured for each in gap)
            if last_fit < 0 and start:
                initial = Belief(start.pose, FIELD_WIDE)
            else:
                _loosen(steps, gap, surprise / _USUAL)
            for again in gap:
                belief = advance(again)
        lines = Constraint(point.fit.lines.pose, _LINE_TRUST * point.fit.lines.information)
        filtered[index], last_fit = belief.updated(lines), index
    # One or two may be a real kidnapping, or a gap in the recording.
    share = max(jumps - 2, 0) / max(sum(point.fit is not None for point in trajectory), 1)
    return Smoothed(_backward(steps, predicted, filtered), share)


def _surprise(belief: Belief, lines: Constraint) -> float:
    after = belief.updated(lines).pose
    return 2 * float(belief.as_constraint().cost(after) + lines.cost(after))


def _loosen(steps: list[Step], gap: range, factor: float) -> None:
    """Blame the steps that were only assumed, or else all."""
    for index in [index for index in gap if not steps[index].is_measured] or gap:
        step = steps[index]
        steps[index] = replace(step, covariance=step.covariance * factor**2)


def _backward(steps: list[Step], predicted: list[Belief], filtered: list[Belief]) -> list[Belief]:
    smoothed = filtered[-1:]
    for index in range(len(filtered) - 2, -1, -1):
        own, ahead, later = filtered[index], predicted[index + 1], smoothed[-1]
        transition = steps[index + 1].linearized(own.pose[3])[1]
        gain = np.linalg.solve(ahead.covariance, transition @ own.covariance).T
        pose = own.pose + gain @ pose_difference(later.pose, ahead.pose)
        pose[3] = wrap_angle(pose[3])
        covariance = own.covariance + gain @ (later.covariance - ahead.covariance) @ gain.T
        smoothed.append(Belief(pose, covariance))
    return smoothed[::-1]
