"""Computes the figures of one run, or of several runs together."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from realitysim_server.evaluation.localization.ball_errors import ball_errors
from realitysim_server.evaluation.localization.pose_errors import Wait, is_close, pose_errors
from realitysim_server.simulation.loop import LocalizationRun
from realitysim_server.simulation.simulator import EventKind

RECOVERY_FRAMES = 30

Figures = dict[str, float | None]
"""Figures by name, in meters, radians and seconds. None means that no data was there to measure."""

_WAIT_OF = {None: "converge", EventKind.KIDNAPPING: "recover", EventKind.UP: "recover_from_fall"}


@dataclass(frozen=True)
class LocalizationScores:
    """The errors and waits from which figures are computed.

    `own_balls` holds each robot's own ball errors, over the frames in which the team ball is
    scored.
    """

    values: defaultdict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    waits: defaultdict[str, list[Wait]] = field(default_factory=lambda: defaultdict(list))
    own_balls: defaultdict[str, list[float]] = field(default_factory=lambda: defaultdict(list))

    @classmethod
    def of(cls, run: LocalizationRun) -> "LocalizationScores":
        """Collect the scores of one run."""
        scores, poses = cls(), {robot: pose_errors(run, robot) for robot in run.records}
        values = scores.values
        for robot, errors in poses.items():
            values["position"] += errors.position[errors.counts].tolist()
            values["heading"] += errors.heading[errors.counts].tolist()
            # The first frame is left out, because its time includes the start-up.
            values["seconds"] += [
                r.seconds for r in run.records[robot][1:] if r.seconds is not None
            ]
            for cause, wait in errors.waits:
                scores.waits[_WAIT_OF[cause]].append(wait)
        if run.run_setup.ball is None:
            return scores
        balls = ball_errors(run, poses)
        values["without_ball"].append(balls.seconds_without)
        scores.waits["follow_kick"] += balls.kicks
        scores.waits["find_ball"] += balls.searches
        for robot, own in balls.own.items():
            counts = own.knows & own.is_near & poses[robot].counts
            values["ball"] += own.errors[counts].tolist()
            values["rolling_ball"] += own.errors[counts & balls.is_rolling].tolist()
        if run.run_setup.is_team and len(poses) > 1:
            values["team_ball"] += [] if balls.team is None else balls.team[balls.compared].tolist()
            for robot, own in balls.own.items():
                scores.own_balls[robot] += own.errors[balls.compared & own.knows].tolist()
        return scores

    @classmethod
    def pooled(cls, parts: Iterable["LocalizationScores"]) -> "LocalizationScores":
        """Join the scores of several runs."""
        whole = cls()
        for part in parts:
            for name, values in part.values.items():
                whole.values[name] += values
            for name, waits in part.waits.items():
                whole.waits[name] += waits
            for robot, errors in part.own_balls.items():
                whole.own_balls[robot] += errors
        return whole

    @property
    def figures(self) -> Figures:
        """The figures by name. Waits and the time without the ball in a run are averaged."""
        values = self.values
        figures: Figures = {
            "position_rmse": _rmse(values["position"]),
            "position_mean": _mean(values["position"]),
            "heading_rmse": _rmse(values["heading"]),
        }
        for name, waits in self.waits.items():
            if waits:
                figures[f"time_to_{name}"] = _mean([wait.seconds for wait in waits])
                figures[f"frames_to_{name}"] = _mean([wait.frames for wait in waits])
                figures[f"most_frames_to_{name}"] = max(wait.frames for wait in waits)
        if kidnappings := self.waits.get("recover"):
            in_time = [wait.is_over and wait.frames <= RECOVERY_FRAMES for wait in kidnappings]
            figures["share_recovered"] = _mean(in_time)
        for name in ("ball", "rolling_ball", "team_ball"):
            if name in values:
                figures[f"{name}_rmse"] = _rmse(values[name])
        if "without_ball" in values:
            figures["time_without_ball"] = _mean(values["without_ball"])
        seconds = values["seconds"]
        figures["time_a_frame"] = float(np.median(seconds)) if seconds else None
        return figures

    @property
    def own_ball_rmse(self) -> Figures:
        return {robot: _rmse(errors) for robot, errors in self.own_balls.items()}

    @property
    def faults(self) -> dict[str, int]:
        """The counts of frames that are far off and of waits that never ended, if not zero."""
        close = is_close(np.array(self.values["position"]), np.array(self.values["heading"]))
        faults = {"frames far off": int((~close).sum())}
        for name, waits in self.waits.items():
            faults[f"failures to {name.replace('_', ' ')}"] = sum(not w.is_over for w in waits)
        return {name: count for name, count in faults.items() if count}


def _mean(values: Sequence[float]) -> float | None:
    return float(np.mean(values)) if values else None


def _rmse(errors: Sequence[float]) -> float | None:
    return math.sqrt(np.mean(np.square(errors))) if errors else None
