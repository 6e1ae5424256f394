"""A Rauch–Tung–Striebel smoother, which estimates each pose from all earlier and later frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.geometry.pose import pose_difference, wrap_angle
from realitysim_server.localization.core.belief import Belief, Constraint, Step
from realitysim_server.localization.core.global_search import is_same_pose
from realitysim_server.localization.core.mount_prior import MountPrior
from realitysim_server.localization.core.tracker import FIELD_WIDE
from realitysim_server.localization.offline.trajectory import FrameState
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING, TaggingParameters


@dataclass(frozen=True, slots=True)
class Smoothed:
    """The smoother's result, with a belief for each frame.

    `jumps` is the share of the fits that lie far from where the measured steps lead.
    """

    beliefs: list[Belief]
    jumps: float


def smooth(
    trajectory: Sequence[FrameState],
    mount_prior: MountPrior,
    start: Belief | None,
    parameters: TaggingParameters = DEFAULT_TAGGING,
) -> Smoothed:
    """Return the smoothed beliefs. Where nothing is known, a belief is as wide as the field."""
    steps = [state.step or Step(np.zeros(6), FIELD_WIDE, False) for state in trajectory]
    first_fit = next((state.fit for state in trajectory if state.fit), None)
    initial = start or Belief(first_fit.pose if first_fit else np.zeros(6), FIELD_WIDE)
    predicted: list[Belief] = []
    filtered: list[Belief] = []

    def advance(index: int) -> Belief:
        del predicted[index:], filtered[index:]
        predicted.append(filtered[-1].moved(steps[index]) if index else initial)
        filtered.append(predicted[-1].updated(mount_prior.expect(trajectory[index].sensors)))
        return filtered[-1]

    last_fit, jumps, smoother = -1, 0, parameters.smoother
    for index, state in enumerate(trajectory):
        belief = advance(index)
        if state.fit is None:
            continue
        if (innovation := _innovation(belief, state.fit.lines)) > smoother.max_innovation:
            # The robot was carried, or frames are missing, so the image overrules the steps.
            gap = range(last_fit + 1, index + 1)
            is_far = not is_same_pose(
                belief.pose, state.fit.pose, parameters.tracking.global_search
            )
            jumps += is_far and last_fit >= 0 and all(steps[each].is_measured for each in gap)
            if last_fit < 0 and start:
                initial = Belief(start.pose, FIELD_WIDE)
            else:
                _inflate_noise(steps, gap, innovation / smoother.nominal_innovation)
            for repeated in gap:
                belief = advance(repeated)
        lines = Constraint(state.fit.lines.pose, smoother.line_weight * state.fit.lines.information)
        filtered[index], last_fit = belief.updated(lines), index
    # A few jumps may be a real kidnapping, or a gap in the recording.
    fit_count = sum(state.fit is not None for state in trajectory)
    share = max(jumps - smoother.allowed_jumps, 0) / max(fit_count, 1)
    return Smoothed(_backward(steps, predicted, filtered), share)


def _innovation(belief: Belief, lines: Constraint) -> float:
    """Return the squared Mahalanobis distance between a belief and a line fit."""
    after = belief.updated(lines).pose
    return 2 * float(belief.as_constraint().cost(after) + lines.cost(after))


def _inflate_noise(steps: list[Step], gap: range, factor: float) -> None:
    """Multiply the sigmas of the gap's assumed steps by `factor`, or of all if none is assumed."""
    for index in [index for index in gap if not steps[index].is_measured] or gap:
        step = steps[index]
        steps[index] = replace(step, covariance=step.covariance * factor**2)


def _backward(steps: list[Step], predicted: list[Belief], filtered: list[Belief]) -> list[Belief]:
    smoothed = filtered[-1:]
    for index in range(len(filtered) - 2, -1, -1):
        current, ahead, later = filtered[index], predicted[index + 1], smoothed[-1]
        transition = steps[index + 1].linearized(current.pose[3])[1]
        gain = np.linalg.solve(ahead.covariance, transition @ current.covariance).T
        pose = current.pose + gain @ pose_difference(later.pose, ahead.pose)
        pose[3] = wrap_angle(pose[3])
        covariance = current.covariance + gain @ (later.covariance - ahead.covariance) @ gain.T
        smoothed.append(Belief(pose, covariance))
    return smoothed[::-1]
