"""The tracker's passes over a recording: forward, and then backward into the frames it missed."""

from collections.abc import Iterable, Sequence

import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.geometry.pose import Mount
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.core.belief import Belief
from realitysim_server.localization.core.features import FrameFeatures
from realitysim_server.localization.core.motion_model import MotionModel
from realitysim_server.localization.core.mount_prior import MOUNT_AXES, MountPrior
from realitysim_server.localization.core.tracker import Tracker, margin
from realitysim_server.localization.offline.feature_cache import FeatureCache
from realitysim_server.localization.offline.trajectory import FrameState
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING, PassParameters


def follow_forward(
    frames: Iterable[tuple[Image, FrameFeatures, Sensors]],
    tracker: Tracker,
    mount: Mount,
    start: Belief | None,
) -> list[FrameState]:
    """Track the frames in their order, and return the state of each."""
    parameters = tracker.measurement_model.parameters
    mount_prior = MountPrior.from_mount(mount, parameters.mount_prior)
    motion = MotionModel(tracker.measurement_model.lens, mount, parameters)
    tracker.reset(start)
    trajectory: list[FrameState] = []
    last: Belief | None = None
    segment = 0
    for image, features, sensors in frames:
        step = motion.step_to(
            image, features, sensors, last.pose[MOUNT_AXES] if last else mount_prior.nominal
        )
        output = tracker.advance(
            features, mount_prior.expect(sensors), step if trajectory else None
        )
        # Across a step that was only assumed, the mirrored pose may be the true one.
        segment += output.is_fresh or not step.is_measured
        trajectory.append(
            FrameState(sensors, step, features.amount, segment, output.belief, output.fit)
        )
        if last and output.belief and not output.is_fresh:
            motion.learn(last, output.belief)
        last = output.belief
    return trajectory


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
            state.fit and state.fit.quality >= parameters.keep_quality for state in run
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


def locate_still(
    features: FrameFeatures,
    sensors: Sensors,
    number: int,
    tracker: Tracker,
    mount_prior: MountPrior,
) -> FrameState:
    """Localize a frame on its own, as the track segment `number`.

    `mount_prior` is the prior of the whole recording.
    """
    tracker.reset(None)
    output = tracker.advance(features, mount_prior.expect(sensors), None)
    return FrameState(sensors, None, features.amount, number, output.belief, output.fit)
