"""The passes over a recording: forward as frames arrive, and backward into what that missed."""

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

_SHORTEST_RUN, _CONVINCING = 5, 0.8


def follow_forward(
    frames: Iterable[tuple[Image, FrameFeatures, Sensors]],
    tracker: Tracker,
    mount: Mount,
    start: Belief | None,
) -> list[FrameState]:
    mount_prior, motion = (
        MountPrior.from_mount(mount),
        MotionModel(tracker.measurement_model.lens, mount),
    )
    tracker.reset(start)
    trajectory: list[FrameState] = []
    last: Belief | None = None
    segment = 0
    for image, features, sensors in frames:
        step = motion.step_to(
            image, features, sensors, last.pose[MOUNT_AXES] if last else mount_prior.nominal
        )
        estimate = tracker.advance(
            features, mount_prior.expect(sensors), step if trajectory else None
        )
        # Across a step that was only assumed, the mirrored pose may be the true one.
        segment += estimate.is_fresh or not step.is_measured
        trajectory.append(
            FrameState(sensors, step, features.amount, segment, estimate.belief, estimate.fit)
        )
        if last and estimate.belief and not estimate.is_fresh:
            motion.learn(last, estimate.belief)
        last = estimate.belief
    return trajectory


def drop_outliers(trajectory: Sequence[FrameState], start: Belief | None) -> None:
    """Forget a middling fit that lies far from those before and after it: a corner looks like
    three others.
    """
    runs: list[list[FrameState]] = [[]]
    carried = start
    for index, point in enumerate(trajectory):
        if index and carried and point.step:
            carried = carried.moved(point.step)
        if point.fit and point.belief:
            is_followed = bool(runs[-1]) and runs[-1][-1].segment == point.segment
            if not is_followed and not (carried and _is_within(carried, point.belief)):
                runs.append([])
            runs[-1].append(point)
            carried = point.belief
    for run in runs[1:]:
        if len(run) < min(_SHORTEST_RUN, len(trajectory)) and not any(
            point.fit and point.fit.quality >= _CONVINCING for point in run
        ):
            for point in run:
                point.fit = None


def _is_within(carried: Belief, found: Belief) -> bool:
    expected = Belief(carried.pose, carried.covariance + found.covariance).as_constraint()
    return bool(expected.cost(np.array([found.pose, found.mirrored().pose])).min() < 12)


def follow_backward(
    trajectory: Sequence[FrameState], cache: FeatureCache, tracker: Tracker, mount_prior: MountPrior
) -> None:
    """From each stretch, go back for as long as that explains frames better than before."""
    source: FrameState | None = None
    is_carrying = False
    for index in range(len(trajectory) - 1, -1, -1):
        point = trajectory[index]
        step = trajectory[index + 1].step if source else None
        if source and step and (point.fit is None or point.segment != source.segment):
            if not is_carrying:
                tracker.reset(source.belief)
            found = tracker.advance(
                cache[index], mount_prior.expect(point.sensors), step.reversed(), may_search=False
            )
            is_carrying = found.belief is not None
            if found.fit and (
                point.fit is None or found.fit.score > point.fit.score + margin(point.fit.score)
            ):
                point.belief, point.fit, point.segment = found.belief, found.fit, source.segment
                continue
            if not is_carrying:
                source = None
        if point.fit:
            source, is_carrying = point, False


def locate_still(
    features: FrameFeatures,
    sensors: Sensors,
    number: int,
    tracker: Tracker,
    mount_prior: MountPrior,
) -> FrameState:
    tracker.reset(None)
    estimate = tracker.advance(features, mount_prior.expect(sensors), None)
    return FrameState(sensors, None, features.amount, number, estimate.belief, estimate.fit)
