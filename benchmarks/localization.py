"""Scores the online stack on served frames of the real match, and on real recordings.

`python -m benchmarks.localization [pose] [ball] [search] [cost]` runs only those parts.
"""

import math
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from scipy.stats import wilcoxon

from benchmarks.common import ingested, real, show, truth
from realitysim_server.behavior.team import Team
from realitysim_server.evaluation.localization.built_in import BuiltInStack
from realitysim_server.evaluation.localization.scores import LocalizationScores
from realitysim_server.geometry.planar import PLANAR_AXES, outward, turn
from realitysim_server.ingest.tagging import tag_recording
from realitysim_server.localization.online import localizer as localizers
from realitysim_server.localization.online.ball_model import rolled
from realitysim_server.localization.online.localizer import Localizer
from realitysim_server.localization.online.options import Filters, LocalizerOptions
from realitysim_server.simulation.loop import LocalizationRun, run_scenario
from realitysim_server.simulation.scenario import Scenario, Tilt
from realitysim_server.simulation.scenario_file import load_scenario
from realitysim_server.views.service import Views
from realitysim_server.vision.stack import VisionStack


def runs(
    views: Views, scenario: Scenario, seeds: int, filters: Filters = Filters.FULL
) -> list[LocalizationRun]:
    stack = partial(BuiltInStack, options=LocalizerOptions(filters))
    return [run_scenario(views, "match", scenario, seed, stack) for seed in range(seeds)]


def pooled(done: list[LocalizationRun]) -> LocalizationScores:
    return LocalizationScores.pooled(map(LocalizationScores.of, done))


def pose(views: Views) -> None:
    def rows() -> Iterator[list[object]]:
        for filters in Filters:
            for name, seeds in (("walk", 3), ("walk-no-odometry", 3), ("kidnap", 10)):
                scenario = load_scenario(name)
                if filters != Filters.FULL:
                    scenario = replace(scenario, tilt=Tilt())
                own = pooled(runs(views, scenario, seeds, filters)).figures
                errors = (
                    f"{100 * own['position_rmse']:.1f}",
                    f"{math.degrees(own['heading_rmse']):.2f}",
                )
                recovery = ["", ""]
                if name == "kidnap":
                    recovery = [
                        round(seeds * own["share_recovered"]),
                        own["most_frames_to_recover"],
                    ]
                yield [filters, name, seeds, *errors, *recovery]

    header = [
        "Filters",
        "Scenario",
        "Seeds",
        "RMSE, cm",
        "RMSE, °",
        "Recovered in 30 frames",
        "Slowest",
    ]
    show("Served frames", header, rows())
    match = real("fisheye-match")
    tagged = {t.file: t.pose.as_array() for t in tag_recording(match).tags.values() if t.pose}
    show(
        "Real frames, online",
        ["Recording", "Against", "Frames", "Mean, cm", "RMSE, cm", "Max, cm"],
        [
            _online("nao-straight", "its truth", truth("nao-straight"), 26),
            _online("fisheye-match", "its truth", truth("fisheye-match"), None),
            _online("fisheye-match", "the tagger", tagged, None),
        ],
    )


def _online(name: str, against: str, true: dict, count: int | None) -> list[object]:
    recording = real(name)
    localizer, errors = Localizer(recording.setup), []
    for frame in recording.frames(range(count or len(recording.names))):
        found = localizer.update(frame.image, frame.sensors).pose
        if frame.name in true:
            errors.append(100 * math.dist((found.x, found.y), true[frame.name][:2]))
    figures = np.mean(errors), np.sqrt(np.mean(np.square(errors))), max(errors)
    return [name, against, len(errors), *(f"{each:.1f}" for each in figures)]


def single_filter(run: LocalizationRun, swerve: float) -> np.ndarray:
    """Run one Kalman filter with friction and the process noise `swerve`.

    Each row of the result has the position error, the velocity error and the true speed.
    """
    errors, state, covariance, seconds = [], None, np.eye(4), run.run_setup.frame_time
    transition = np.eye(4) + seconds * np.eye(4, k=2)
    noise = swerve**2 * np.kron(
        [[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]], np.eye(2)
    )
    for record in next(iter(run.records.values())):
        own = record.answer.state
        if state is not None:
            state = rolled(state, run.run_setup.ball.friction, seconds)
            covariance = transition @ covariance @ transition.T + noise
        if seen := own.sighting:
            frame = own.pose.as_array()[PLANAR_AXES]
            place, turned = outward(frame, np.array([seen.x, seen.y])), turn(frame[2])
            state = np.append(place, [0, 0]) if state is None else state
            total = covariance[:2, :2] + turned @ seen.covariance @ turned.T
            gain = covariance[:, :2] @ np.linalg.inv(total)
            state, covariance = (
                state + gain @ (place - state[:2]),
                covariance - gain @ covariance[:2],
            )
        if state is not None:
            errors.append(_ball_errors(state, record.ball))
    return np.array(errors)


def _ball_errors(state: np.ndarray, true: np.ndarray) -> list[float]:
    return [math.dist(state[:2], true[:2]), math.dist(state[2:], true[2:]), math.hypot(*true[2:])]


def ball(views: Views) -> None:
    def cells(errors: np.ndarray) -> list[str]:
        rolls = errors[:, 2] > 0
        parts = errors[rolls, 0], errors[~rolls, 0], errors[rolls, 1], errors[~rolls, 1]
        return [f"{100 * np.sqrt(np.mean(each**2)):.1f}" for each in parts]

    scenario = load_scenario("ball")
    rows = []
    # A single filter cannot follow a referee's move, so the second case leaves those out.
    for name, own in (
        ("ball", scenario),
        (
            "kicks only",
            replace(scenario, ball=replace(scenario.ball, moves=(), kicks=scenario.ball.kicks[:2])),
        ),
    ):
        done = runs(views, own, 3)
        records = [
            r for run in done for r in next(iter(run.records.values())) if r.answer.ball is not None
        ]
        errors = np.array([_ball_errors(r.answer.ball, r.ball) for r in records])
        slowest = pooled(done).figures["most_frames_to_follow_kick"]
        rows.append([name, "twelve filters", *cells(errors), slowest])
        for swerve in (0.03, 0.1, 0.3, 1.0):
            errors = np.concatenate([single_filter(run, swerve) for run in done])
            rows.append([name, f"one, process noise {swerve:g}", *cells(errors), ""])
    header = ["Rolling, cm", "Still, cm", "Rolling, cm/s", "Still, cm/s", "Frames to follow a kick"]
    show("The ball's RMSE, 3 seeds", ["Scenario", "Model", *header], rows)

    team = pooled(runs(views, load_scenario("team"), 5))
    errors = {"team": team.figures["team_ball_rmse"], **team.own_ball_rmse}
    show(
        "Three robots, 5 seeds",
        list(errors),
        [[f"{100 * each:.1f} cm" for each in errors.values()]],
    )


def search(views: Views) -> None:
    times = {
        name: [
            LocalizationScores.of(run).figures["time_to_find_ball"]
            for run in runs(views, load_scenario(name), 20)
        ]
        for name in ("search", "search-alone")
    }
    rows = [
        [name, *(f"{f(own):.1f}" for f in (np.mean, np.median, max))] for name, own in times.items()
    ]
    show("Seconds to find a moved ball, 20 seeds", ["Scenario", "Mean", "Median", "Max"], rows)
    gains = np.subtract(times["search-alone"], times["search"])
    chance = wilcoxon(gains, alternative="greater").pvalue
    print(f"\nSooner together in {sum(gains > 0)} seeds, later in {sum(gains < 0)}; p {chance:.3f}")


def cost(views: Views) -> None:
    spent: Counter[str] = Counter()

    def timed(owner: object, name: str, part: str) -> None:
        call = getattr(owner, name)

        def wrapper(*arguments: object) -> object:
            started = time.perf_counter()
            result = call(*arguments)
            spent[part] += time.perf_counter() - started
            return result

        setattr(owner, name, wrapper)

    for owner, name in ((localizers, "analyze_field"), (VisionStack, "perceive")):
        timed(owner, name, "vision")
    for owner, name in (
        (Localizer, "update"),
        (Localizer, "report_to"),
        (Team, "ball"),
        (Team, "advice"),
    ):
        timed(owner, name, "all")
    cases = {
        name: partial(runs, views, load_scenario(name), 1) for name in ("walk", "kidnap", "team")
    }
    cases["fisheye-match, real"] = partial(
        _online, "fisheye-match", "", truth("fisheye-match"), None
    )
    cases["kidnap"]()
    rows = []
    for name, work in cases.items():
        spent.clear()
        work()
        rows.append([name, f"{(spent['all'] - spent['vision']) / spent['vision']:.2f}"])
    show("Localization, ball and team, over the vision stack's time", ["Frames", "Ratio"], rows)


def main() -> None:
    cv2.setNumThreads(1)
    with (
        tempfile.TemporaryDirectory() as folder,
        ingested(Path(folder), "match", "fisheye-match") as store,
    ):
        views = Views(store)
        for part in (pose, ball, search, cost):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part(views)


if __name__ == "__main__":
    main()
