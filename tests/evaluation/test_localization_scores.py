"""Scripted answers of a robot that stands at (1, 0), with figures that can be checked by hand."""

import math

import numpy as np
import pytest

from realitysim_server.evaluation.localization.scores import LocalizationScores
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.options import Setup
from realitysim_server.simulation.loop import FrameRecord, LocalizationRun
from realitysim_server.simulation.simulator import Event, EventKind
from realitysim_server.simulation.stack import Answer, BallProperties, RunSetup
from realitysim_server.vision.percepts import BallKind
from tests.walks import FIELD, LENS, MOUNT

GOOD, MIRRORED, FAR = (1.1, 0, 0.02), (-1.1, 0, math.pi + 0.02), (3, 0, 0)
WORST = math.hypot(11, 8)


def scores(answers, events=(), start=(1, 0, 0), balls=None, planned=None):
    """`answers` go by robot."""
    truth, records = MOUNT.at(1, 0, 0), {}
    for robot, own in answers.items():
        true = [None] * len(own) if balls is None else np.array(balls, float)
        records[robot] = [
            FrameRecord(n, n / 10, truth, Sensors(), answer, 0.01, True, ball, True)
            for n, (answer, ball) in enumerate(zip(own, true, strict=True))
        ]
    setups = dict.fromkeys(answers, Setup(FIELD, LENS, MOUNT, start))
    facts = balls and BallProperties(0.05, BallKind.ORANGE, 0.3)
    run_setup = RunSetup("own", 0, setups, 0.1, ball=facts)
    return LocalizationScores.of(
        LocalizationRun(run_setup, planned or len(own), records, list(events))
    )


def of_poses(poses, events=(), start=(1, 0, 0)):
    answers = [Answer(pose and np.array(pose, float)) for pose in poses]
    return scores({"a": answers}, [Event(*event, "a") for event in events], start)


def believes(ball, seen=None, team=None):
    """`seen` is on the field too."""
    arrays = [None if each is None else np.array(each, float) for each in (ball, seen, team)]
    return Answer(np.array([1.0, 0, 0]), arrays[0], seen and arrays[1] - [1, 0], arrays[2])


def test_with_a_start_every_frame_counts_and_convergence_takes_five_in_a_row():
    figures = of_poses([GOOD] * 4 + [FAR] + [GOOD] * 5).figures
    assert figures["position_rmse"] == pytest.approx(math.sqrt((9 * 0.01 + 4) / 10))
    assert figures["position_mean"] == pytest.approx(0.29)
    assert (figures["frames_to_converge"], figures["time_to_converge"]) == (5, 0.5)


def test_the_mirror_image_is_wrong_after_a_start_and_right_without_one():
    poses = [FAR] * 2 + [MIRRORED] * 6
    assert of_poses(poses).figures["position_rmse"] > 2
    figures = of_poses(poses, start=None).figures
    assert (figures["position_rmse"], figures["heading_rmse"]) == pytest.approx((0.1, 0.02))
    assert figures["frames_to_converge"] == 2


def test_one_side_holds_from_a_kidnapping_on_even_through_a_fall():
    events = (5, EventKind.KIDNAPPING), (15, EventKind.FALL), (17, EventKind.UP)
    poses = [GOOD] * 5 + [FAR] * 3 + [MIRRORED] * 7 + [None] * 3
    figures = of_poses(poses + [MIRRORED] * 5, events).figures
    assert figures["position_rmse"] == pytest.approx(0.1)
    assert (figures["frames_to_recover"], figures["share_recovered"]) == (3, 1)
    assert figures["time_to_recover_from_fall"] == pytest.approx(0.1)
    assert of_poses(poses + [GOOD] * 5, events).faults["failures to recover from fall"] == 1


@pytest.mark.parametrize(("lost", "share"), [(30, 1), (31, 0)])
def test_a_recovery_is_in_time_up_to_30_frames(lost, share):
    poses = [GOOD] * 5 + [FAR] * lost + [GOOD] * 5
    assert of_poses(poses, [(5, EventKind.KIDNAPPING)]).figures["share_recovered"] == share


def test_a_robot_that_never_recovers_has_all_its_errors_and_all_the_time_counted():
    events = [(5, EventKind.KIDNAPPING)]
    never = of_poses([GOOD] * 5 + [FAR] * 10, events)
    assert never.figures["position_mean"] == pytest.approx((0.5 + 20) / 15)
    assert (never.figures["frames_to_recover"], never.figures["share_recovered"]) == (10, 0)
    pooled = LocalizationScores.pooled([never, of_poses([GOOD] * 15, events)]).figures
    assert (pooled["frames_to_recover"], pooled["share_recovered"]) == (5, 0.5)


def test_no_pose_is_as_bad_as_the_worst_pose():
    silent, wild = (of_poses([GOOD] * 9 + [last]).figures for last in (None, (900, 0, math.pi)))
    assert silent == pytest.approx(wild)
    assert silent["position_mean"] == pytest.approx((0.9 + WORST) / 10)


def test_a_moved_ball_counts_again_once_it_is_truly_seen():
    old, new = (2, 0, 0, 0), (2, 2, 0, 0)
    answers = [believes((2.1, 0, 0, 0), (2, 0))] * 4
    # Seeing a ball where there is none finds nothing.
    answers += [believes(old, (2, 0))] * 3 + [believes((2, 2.1, 0, 0), (2, 2))] * 3
    figures = scores(
        {"a": answers}, [Event(4, EventKind.MOVE)], balls=[old] * 4 + [new] * 6
    ).figures
    assert figures["ball_rmse"] == pytest.approx(0.1)
    assert (figures["time_without_ball"], figures["time_to_find_ball"]) == pytest.approx((0.3, 0.3))
    assert figures["rolling_ball_rmse"] is None


def test_a_ball_that_is_never_found_takes_all_the_time_and_a_far_one_has_no_error():
    far = (-3, 0, 0, 0)
    answers = [believes(far, (-3, 0))] + [believes(far)] * 5
    found = scores({"a": answers}, [Event(2, EventKind.MOVE)], balls=[far] * 6)
    assert found.figures["time_to_find_ball"] == pytest.approx(0.4)
    assert (found.figures["ball_rmse"], found.faults) == (None, {"failures to find ball": 1})


def test_a_kick_is_followed_when_both_place_and_velocity_are():
    balls = [(2, 0, 0, 0)] * 2 + [(2, n / 10, 0, 1) for n in range(6)]
    answers = [believes((x, y, 0, vy * (n >= 5)), (x, y)) for n, (x, y, _, vy) in enumerate(balls)]
    answers[-1] = believes(None)
    figures = scores({"a": answers}, [Event(2, EventKind.KICK)], balls=balls).figures
    assert figures["frames_to_follow_kick"] == 3
    assert figures["rolling_ball_rmse"] == pytest.approx(WORST / math.sqrt(6))


def test_the_team_ball_and_the_own_ones_share_their_frames():
    early = [believes((2.3, 0, 0, 0), (2, 0))] * 6
    late = [believes(None, team=(4, 0, 0, 0))] * 2
    late += [believes((2, 0.2, 0, 0), (2, 0), (2.1, 0, 0, 0))] * 4
    both = scores({"a": early, "b": late}, balls=[(2, 0, 0, 0)] * 6)
    assert both.figures["team_ball_rmse"] == pytest.approx(0.1)
    assert both.own_ball_rmse == pytest.approx({"a": 0.3, "b": 0.2})
