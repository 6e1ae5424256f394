"""One robot's errors frame by frame, and how long it took to find itself."""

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
    """Until something was achieved. If it never was, this is all the time that there was for it."""

    frames: int
    seconds: float
    is_over: bool

    @classmethod
    def in_vain(cls, run: LocalizationRun, frames: int) -> "Wait":
        return cls(frames, frames * run.briefing.frame_time, False)


@dataclass(frozen=True, slots=True)
class PoseErrors:
    """Arrays (n,) for the `records` that have a truth. `sides` is −1 where answers are mirrored.

    `counts` marks the frames that enter the figures. `waits` come with their cause; None is the
    run's start.
    """

    records: list[FrameRecord]
    position: Array
    heading: Array
    sides: Array
    counts: Array
    waits: list[tuple[EventKind | None, Wait]]


def worst_error(field: Field) -> float:
    """What a missing answer counts as. No answer counts as more, so silence never pays."""
    return 2 * math.hypot(*field.half_carpet)


def is_close(position: Array, heading: Array) -> Array:
    return (position <= CLOSE_DISTANCE) & (heading <= CLOSE_ANGLE)


def pose_errors(run: LocalizationRun, robot: str) -> PoseErrors:
    records = [each for each in run.records[robot] if each.truth]
    frames = np.array([each.frame for each in records], int)
    has_start = run.briefing.setups[robot].start is not None
    causes: list[tuple[int, EventKind | None]] = [(0, None)]
    causes += [(event.frame, event.kind) for event in run.events if event.robot == robot]

    both = np.array([_errors(records, side, worst_error(run.field)) for side in (1, -1)])
    sides = np.ones(len(records), int)
    anew = [frame for frame, cause in causes if cause is EventKind.KIDNAPPING]
    for first, end in pairwise([*([] if has_start else [0]), *anew, run.planned_frames]):
        within = (first <= frames) & (frames < end)
        plain, mirrored = (_misfit(*errors[:, within]) for errors in both)
        sides[within] = -1 if mirrored < plain else 1
    position, heading = np.where(sides == 1, *both)

    close, counts = is_close(position, heading), np.ones(len(records), bool)
    waits: list[tuple[EventKind | None, Wait]] = []
    needed = min(FRAMES_IN_A_ROW, len(records))
    for (first, cause), (end, _) in pairwise([*causes, (run.planned_frames, None)]):
        stretch = np.flatnonzero((first <= frames) & (frames < end))
        if cause is EventKind.FALL:
            counts[stretch] = False
        elif (found := _first_of_a_row(close[stretch], needed)) is not None:
            record = records[stretch[found]]
            since = records[stretch[0]].t if cause else 0.0
            waits.append((cause, Wait(record.frame - first, record.t - since, True)))
            counts[stretch[:found]] = cause is None and has_start
        elif len(stretch):
            waits.append((cause, Wait.in_vain(run, end - first)))
    return PoseErrors(records, position, heading, sides, counts, waits)


def _errors(records: list[FrameRecord], side: int, worst: float) -> Array:
    """Position and heading (2, n)."""
    errors = np.tile([[worst], [math.pi]], len(records))
    for number, record in enumerate(records):
        if (pose := record.answer.pose) is not None and (true := record.truth):
            distance = math.dist(side * pose[:2], (true.x, true.y))
            angle = wrap_angle(pose[2] + (side < 0) * math.pi - true.yaw)
            errors[:, number] = min(distance, worst), abs(angle)
    return errors


def _misfit(position: Array, heading: Array) -> tuple[int, float]:
    """Frames that are far off tell little of the side, so the close ones decide."""
    return -int(is_close(position, heading).sum()), float(position @ position + heading @ heading)


def _first_of_a_row(flags: Array, needed: int) -> int | None:
    row = 0
    for number, flag in enumerate(flags):
        if (row := row + 1 if flag else 0) == needed:
            return number + 1 - needed
    return None
