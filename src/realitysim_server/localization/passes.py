"""The passes over a recording: forward as frames arrive, and backward into what that missed."""

from collections.abc import Iterable, Sequence

import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.geometry.pose import Mount
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.belief import Belief
from realitysim_server.localization.evidence import Evidence
from realitysim_server.localization.motion import MotionModel
from realitysim_server.localization.rig import RIG_AXES, Rig
from realitysim_server.localization.spool import EvidenceSpool
from realitysim_server.localization.tracker import Tracker, margin
from realitysim_server.localization.trail import Waypoint

_SHORTEST_RUN, _CONVINCING = 5, 0.8


def follow_forward(
    frames: Iterable[tuple[Image, Evidence, Sensors]],
    tracker: Tracker,
    mount: Mount,
    start: Belief | None,
) -> list[Waypoint]:
    rig, motion = Rig.from_mount(mount), MotionModel(tracker.judge.lens, mount)
    tracker.reset(start)
    trail: list[Waypoint] = []
    last: Belief | None = None
    stretch = 0
    for image, evidence, sensors in frames:
        step = motion.step_to(image, evidence, sensors, last.pose[RIG_AXES] if last else rig.usual)
        estimate = tracker.advance(evidence, rig.expect(sensors), step if trail else None)
        # Across a step that was only assumed, the mirrored pose may be the true one.
        stretch += estimate.is_fresh or not step.is_measured
        trail.append(
            Waypoint(sensors, step, evidence.amount, stretch, estimate.belief, estimate.fit)
        )
        if last and estimate.belief and not estimate.is_fresh:
            motion.learn(last, estimate.belief)
        last = estimate.belief
    return trail


def drop_strays(trail: Sequence[Waypoint], start: Belief | None) -> None:
    """Forget a middling fit that lies far from those before and after it: a corner looks like
    three others.
    """
    runs: list[list[Waypoint]] = [[]]
    carried = start
    for index, point in enumerate(trail):
        if index and carried and point.step:
            carried = carried.moved(point.step)
        if point.fit and point.belief:
            is_followed = bool(runs[-1]) and runs[-1][-1].stretch == point.stretch
            if not is_followed and not (carried and _is_within(carried, point.belief)):
                runs.append([])
            runs[-1].append(point)
            carried = point.belief
    for run in runs[1:]:
        if len(run) < min(_SHORTEST_RUN, len(trail)) and not any(
            point.fit and point.fit.quality >= _CONVINCING for point in run
        ):
            for point in run:
                point.fit = None


def _is_within(carried: Belief, found: Belief) -> bool:
    expected = Belief(carried.pose, carried.covariance + found.covariance).as_constraint()
    return bool(expected.cost(np.array([found.pose, found.mirrored().pose])).min() < 12)


def follow_backward(
    trail: Sequence[Waypoint], spool: EvidenceSpool, tracker: Tracker, rig: Rig
) -> None:
    """From each stretch, go back for as long as that explains frames better than before."""
    source: Waypoint | None = None
    is_carrying = False
    for index in range(len(trail) - 1, -1, -1):
        point = trail[index]
        step = trail[index + 1].step if source else None
        if source and step and (point.fit is None or point.stretch != source.stretch):
            if not is_carrying:
                tracker.reset(source.belief)
            found = tracker.advance(
                spool[index], rig.expect(point.sensors), step.reversed(), may_search=False
            )
            is_carrying = found.belief is not None
            if found.fit and (
                point.fit is None or found.fit.score > point.fit.score + margin(point.fit.score)
            ):
                point.belief, point.fit, point.stretch = found.belief, found.fit, source.stretch
                continue
            if not is_carrying:
                source = None
        if point.fit:
            source, is_carrying = point, False


def locate_still(
    evidence: Evidence, sensors: Sensors, number: int, tracker: Tracker, rig: Rig
) -> Waypoint:
    tracker.reset(None)
    estimate = tracker.advance(evidence, rig.expect(sensors), None)
    return Waypoint(sensors, None, evidence.amount, number, estimate.belief, estimate.fit)
