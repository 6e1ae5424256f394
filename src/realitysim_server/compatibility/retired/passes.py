"""The released second pass of the tagger, which `localization.offline.second_pass` replaced."""

from collections.abc import Sequence

import numpy as np

from realitysim_server.localization.core.belief import Belief
from realitysim_server.localization.core.mount_prior import MountPrior
from realitysim_server.localization.core.tracker import Tracker, margin
from realitysim_server.localization.offline.feature_cache import FeatureCache
from realitysim_server.localization.offline.trajectory import FrameState
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING, PassParameters

_KEEP_QUALITY = 0.8


def drop_outliers(
    trajectory: Sequence[FrameState],
    start: Belief | None,
    parameters: PassParameters = DEFAULT_TAGGING.passes,
) -> None:
    """Remove the fits of short, mediocre runs that do not continue the fits before them.

    Such fits are often wrong, because one corner of the field looks like the three others.
    """
    runs: list[list[FrameState]] = [[]]
    predicted = start
    for index, state in enumerate(trajectory):
        if index and predicted and state.step:
            predicted = predicted.moved(state.step)
        if state.fit and state.belief:
            is_same_segment = bool(runs[-1]) and runs[-1][-1].segment == state.segment
            if not is_same_segment and not (
                predicted and _continues(predicted, state.belief, parameters)
            ):
                runs.append([])
            runs[-1].append(state)
            predicted = state.belief
    for run in runs[1:]:
        if len(run) < min(parameters.min_run_length, len(trajectory)) and not any(
            state.fit and state.fit.quality >= _KEEP_QUALITY for state in run
        ):
            for state in run:
                state.fit = None


def _continues(predicted: Belief, found: Belief, parameters: PassParameters) -> bool:
    """Return whether `found`, or its mirror image, agrees with the prediction."""
    expected = Belief(predicted.pose, predicted.covariance + found.covariance).as_constraint()
    costs = expected.cost(np.array([found.pose, found.mirrored().pose]))
    return bool(costs.min() < parameters.max_continuation_cost)


def follow_backward(
    trajectory: Sequence[FrameState], cache: FeatureCache, tracker: Tracker, mount_prior: MountPrior
) -> None:
    """Track backward from each segment, for as long as this explains the frames better.

    The states are changed in place. `mount_prior` is the prior of the whole recording.
    """
    parameters = tracker.measurement_model.parameters.tracker
    source: FrameState | None = None
    is_tracking = False
    for index in range(len(trajectory) - 1, -1, -1):
        state = trajectory[index]
        step = trajectory[index + 1].step if source else None
        if source and step and (state.fit is None or state.segment != source.segment):
            if not is_tracking:
                tracker.reset(source.belief)
            found = tracker.advance(
                cache[index], mount_prior.expect(state.sensors), step.reversed(), may_search=False
            )
            is_tracking = found.belief is not None
            if found.fit and (
                state.fit is None
                or found.fit.score > state.fit.score + margin(state.fit.score, parameters)
            ):
                state.belief, state.fit, state.segment = found.belief, found.fit, source.segment
                continue
            if not is_tracking:
                source = None
        if state.fit:
            source, is_tracking = state, False
