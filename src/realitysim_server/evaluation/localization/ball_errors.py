"""Measures the errors of a run's ball estimates. Arrays (n,) have an entry for each frame."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.evaluation.localization.pose_errors import PoseErrors, Wait, worst_error
from realitysim_server.simulation.loop import LocalizationRun
from realitysim_server.simulation.simulator import EventKind

NEAR = 3.0
_FOLLOWED_DISTANCE, _FOLLOWED_SPEED, _FOLLOWED_SHARE = 0.15, 0.3, 0.3


@dataclass(frozen=True, slots=True)
class OwnBallErrors:
    """The errors (n,) in meters of one robot's own ball estimate, with masks (n,) of frames.

    `sees` marks sightings of the true ball. `knows` is true from the first sighting after the start
    or after a referee's move. `is_near` marks a true ball within `NEAR` meters, and `follows` an
    estimate whose position and velocity are both close to the truth.
    """

    errors: Array
    sees: Array
    knows: Array
    is_near: Array
    follows: Array


@dataclass(frozen=True, slots=True)
class BallErrors:
    """The ball errors of a whole run.

    `own` is by robot. `team` (n,) holds the team ball's errors in meters, or is None without a team
    ball. `compared` (n,) marks the frames in which the team ball is scored. `kicks` and `searches`
    are the waits until a robot follows a kick, and until one sees a moved ball.
    """

    own: Mapping[str, OwnBallErrors]
    is_rolling: Array
    team: Array | None
    compared: Array
    seconds_without: float
    kicks: list[Wait]
    searches: list[Wait]


def ball_errors(run: LocalizationRun, poses: Mapping[str, PoseErrors]) -> BallErrors:
    """Return the run's ball errors. `poses` holds each robot's pose errors."""
    true = np.array([each.ball for each in next(iter(run.records.values()))], dtype=float)
    own = {robot: _own_ball(run, errors, true) for robot, errors in poses.items()}
    is_seen = np.any([each.sees for each in own.values()], axis=0)
    is_followed = np.any([each.follows for each in own.values()], axis=0)
    is_near = np.any([each.is_near for each in own.values()], axis=0)
    # A team ignores a ball that is out, and a robot that never saw the ball has no estimate.
    is_in = (np.abs(true[:, :2]) <= [run.field.length / 2, run.field.width / 2]).all(axis=1)
    knowing = [each.knows for each in own.values() if each.knows.any()]
    return BallErrors(
        own,
        np.hypot(*true[:, 2:].T) > 0,
        _team_errors(run, poses, true),
        np.all([is_in, *knowing], axis=0) & bool(knowing),
        float((~is_seen).sum() * run.run_setup.frame_time),
        # The frame of a kick still shows the ball at its old place, so that frame is skipped.
        [
            _wait(run, is_followed, first, end, minimum=1)
            for first, end in _spans(run, EventKind.KICK, EventKind.MOVE)
            if is_near[first]
        ],
        [_wait(run, is_seen, first, end) for first, end in _spans(run, EventKind.MOVE)],
    )


def _own_ball(run: LocalizationRun, poses: PoseErrors, true: Array) -> OwnBallErrors:
    records = poses.records
    errors = _state_errors([each.answer.ball for each in records], poses.sides, true)
    sees = np.array([each.sees_ball for each in records])
    knows = np.logical_or.accumulate(sees)
    for first, end in _spans(run, EventKind.MOVE):
        knows[first:end] = np.logical_or.accumulate(sees[first:end])
    distances = np.linalg.norm(np.array([each.true_sighting for each in records], float), axis=1)
    speed_tolerance = np.maximum(_FOLLOWED_SPEED, _FOLLOWED_SHARE * np.hypot(*true[:, 2:].T))
    follows = (errors[0] <= _FOLLOWED_DISTANCE) & (errors[1] <= speed_tolerance)
    return OwnBallErrors(
        np.minimum(errors[0], worst_error(run.field)), sees, knows, distances <= NEAR, follows
    )


def _team_errors(
    run: LocalizationRun, poses: Mapping[str, PoseErrors], true: Array
) -> Array | None:
    """Return the errors (n,) of each frame's last team ball, which includes all robots' input."""
    if not run.run_setup.is_team or len(poses) < 2:
        return None
    balls = [
        next((r.answer.team_ball for r in reversed(own) if r.answer.team_ball is not None), None)
        for own in zip(*run.records.values(), strict=True)
    ]
    if all(ball is None for ball in balls):
        return None
    sides = np.max([each.sides for each in poses.values()], axis=0)
    return np.minimum(_state_errors(balls, sides, true)[0], worst_error(run.field))


def _state_errors(balls: list[Array | None], sides: Array, true: Array) -> Array:
    """Return the errors (2, n) of position and velocity. They are infinite without an estimate."""
    answered = np.array([np.full(4, math.inf) if ball is None else ball for ball in balls])
    return np.linalg.norm((answered * sides[:, None] - true).reshape(-1, 2, 2), axis=2).T


def _spans(
    run: LocalizationRun, kind: EventKind, *also_ended_by: EventKind
) -> Iterator[tuple[int, int]]:
    """Yield the frame of each event of this kind, and the frame at which its span ends."""
    ends = [event.frame for event in run.events if event.kind in (kind, *also_ended_by)]
    for first in sorted({event.frame for event in run.events if event.kind is kind}):
        yield first, min((end for end in ends if end > first), default=run.planned_frames)


def _wait(run: LocalizationRun, is_done: Array, first: int, end: int, minimum: int = 0) -> Wait:
    if not (done := is_done[first + minimum : end]).any():
        return Wait.in_vain(run, end - first)
    frames = minimum + int(done.argmax())
    return Wait(frames, frames * run.run_setup.frame_time, True)
