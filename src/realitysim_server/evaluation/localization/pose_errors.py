"""Measures one robot's pose errors frame by frame, and the time that it took to converge."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import wrap_angle
from realitysim_server.simulation.loop import FrameRecord, LocalizationRun
from realitysim_server.simulation.simulator import EventKind

CLOSE_DISTANCE, CLOSE_ANGLE, FRAMES_IN_A_ROW = 0.25, math.radians(10), 5


@dataclass(frozen=True, slots=True)
class Wait:
    """The time until something was achieved, such as convergence.

    If it was never achieved, `is_over` is false, and the time is all that was available.
    """

    frames: int
    seconds: float
    is_over: bool

    @classmethod
    def in_vain(cls, run: LocalizationRun, frames: int) -> "Wait":
        """Return a wait that lasted `frames` frames without success."""
        return cls(frames, frames * run.run_setup.frame_time, False)


@dataclass(frozen=True, slots=True)
class PoseErrors:
    """One robot's errors, as arrays (n,) over the `records` that have a true pose.

    `position` is in meters, and `heading` in radians. `sides` is −1 where the answers are mirrored,
    and 1 elsewhere. `counts` marks the frames that enter the figures. Each of the `waits` comes
    with the event that caused it, or with None for the run's start.
    """

    records: list[FrameRecord]
    position: Array
    heading: Array
    sides: Array
    counts: Array
    waits: list[tuple[EventKind | None, Wait]]


def worst_error(field: Field) -> float:
    """Return the error in meters that a missing answer counts as: the carpet's diagonal.

    Larger errors are cut to this value, so a localizer never gains by not answering.
    """
    return 2 * math.hypot(*field.half_carpet)


def is_close(position: Array, heading: Array) -> Array:
    """Return a mask of the errors, in meters and radians, that count as converged."""
    return (position <= CLOSE_DISTANCE) & (heading <= CLOSE_ANGLE)


def pose_errors(run: LocalizationRun, robot: str) -> PoseErrors:
    """Return the robot's errors. After a kidnapping or an unknown start, they may be mirrored."""
    records = [each for each in run.records[robot] if each.truth]
    frames = np.array([each.frame for each in records], int)
    has_start = run.run_setup.setups[robot].start is not None
    causes: list[tuple[int, EventKind | None]] = [(0, None)]
    causes += [(event.frame, event.kind) for event in run.events if event.robot == robot]

    both = np.array([_errors(records, side, worst_error(run.field)) for side in (1, -1)])
    sides = np.ones(len(records), int)
    kidnappings = [frame for frame, cause in causes if cause is EventKind.KIDNAPPING]
    for first, end in pairwise([*([] if has_start else [0]), *kidnappings, run.planned_frames]):
        within = (first <= frames) & (frames < end)
        plain, mirrored = (_side_cost(*errors[:, within]) for errors in both)
        sides[within] = -1 if mirrored < plain else 1
    position, heading = np.where(sides == 1, *both)

    close, counts = is_close(position, heading), np.ones(len(records), bool)
    waits: list[tuple[EventKind | None, Wait]] = []
    needed = min(FRAMES_IN_A_ROW, len(records))
    for (first, cause), (end, _) in pairwise([*causes, (run.planned_frames, None)]):
        segment = np.flatnonzero((first <= frames) & (frames < end))
        if cause is EventKind.FALL:
            counts[segment] = False
        elif (found := _first_streak(close[segment], needed)) is not None:
            record = records[segment[found]]
            since = records[segment[0]].t if cause else 0.0
            waits.append((cause, Wait(record.frame - first, record.t - since, True)))
            counts[segment[:found]] = cause is None and has_start
        elif len(segment):
            waits.append((cause, Wait.in_vain(run, end - first)))
    return PoseErrors(records, position, heading, sides, counts, waits)


def _errors(records: list[FrameRecord], side: int, worst: float) -> Array:
    """Return the errors (2, n) of position and heading. A `side` of −1 mirrors the answers."""
    errors = np.tile([[worst], [math.pi]], len(records))
    for number, record in enumerate(records):
        if (pose := record.answer.pose) is not None and (true := record.truth):
            distance = math.dist(side * pose[:2], (true.x, true.y))
            angle = wrap_angle(pose[2] + (side < 0) * math.pi - true.yaw)
            errors[:, number] = min(distance, worst), abs(angle)
    return errors


def _side_cost(position: Array, heading: Array) -> tuple[int, float]:
    """Return a key that is lower for the side that fits better.

    Frames that are far off say little about the side, so the number of close frames comes first.
    """
    return -int(is_close(position, heading).sum()), float(position @ position + heading @ heading)


def _first_streak(flags: Array, needed: int) -> int | None:
    """Return the index at which the first `needed` consecutive true flags begin."""
    streak = 0
    for number, flag in enumerate(flags):
        if (streak := streak + 1 if flag else 0) == needed:
            return number + 1 - needed
    return None
