import math
from dataclasses import replace

import numpy as np
import pytest

from realitysim_server.app.sessions import SessionRegistry
from realitysim_server.behavior.team import Team
from realitysim_server.errors import BusyError, NotFoundError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.localization.online import field_coverage as coverage
from realitysim_server.localization.online.localizer import Localizer
from realitysim_server.localization.online.state import BallState, RobotState
from realitysim_server.vision.ground import GroundPoint, PosedCamera
from tests.walks import SETUP

FIELD = PRESETS["spl"]
CELLS = coverage.cell_centers(FIELD)
NOWHERE = np.zeros(CELLS.shape[:2], bool)


def ball(x, y=0.0, velocity=(0, 0), unseen=0.0, missing=0.0, sigma=0.1, in_view=True):
    place = np.array([x, y], float)
    return BallState(
        place,
        np.array(velocity, float),
        place,
        np.eye(2),
        1,
        0,
        unseen,
        missing,
        sigma,
        in_view,
    )


def state(own=None, t=0.0, at=(0, 0), validity=1.0, upright=True, searched=NOWHERE):
    seen = own and GroundPoint(1, 0, ((1, 0), (0, 1)), 1, 0)
    return RobotState(
        t, Pose(*at, 0.5, 0), np.eye(3), validity, True, False, upright, own, seen, searched
    )


def team_of(**states):
    team = Team(FIELD)
    for name, own in states.items():
        team.report(name, own)
    return team


@pytest.mark.parametrize(
    "half_as_good",
    [
        state(ball(3), validity=0.5),
        state(ball(3, unseen=5)),
        state(ball(3, missing=1)),
        state(ball(3, sigma=0.2)),
    ],
)
def test_each_factor_of_the_weight_halves_it_where_the_paper_says(half_as_good):
    assert team_of(a=state(ball(0)), b=half_as_good).ball().position == pytest.approx(
        [1, 0], abs=0.02
    )


def test_a_robot_that_missed_the_kick_yields_to_one_that_sees_the_ball_roll():
    team = team_of(missed=state(ball(0, unseen=1)), sees=state(ball(1, velocity=(1, 0))))
    assert team.ball().position == pytest.approx([0.91, 0], abs=0.01)


def test_a_ball_outside_the_field_is_ignored_and_an_old_one_is_lost():
    assert team_of(a=state(ball(1)), b=state(ball(5.2))).ball().weights == {"a": 1}
    assert team_of(b=state(ball(5.2))).ball() is None
    assert team_of(a=state(ball(1, missing=1e6))).ball().is_lost


@pytest.mark.parametrize(("unseen", "is_lost"), [(2.0, True), (0.2, False)])
def test_a_ball_that_one_robot_misses_is_lost_unless_another_saw_it_since(unseen, is_lost):
    team = team_of(looked=state(ball(1, unseen=2, missing=2)), away=state(ball(1, unseen=unseen)))
    assert team.ball().is_lost == is_lost


def test_a_fallen_robot_speaks_with_what_it_knew_half_a_second_before():
    team = Team(FIELD)
    for frame in range(20):
        team.report("a", state(ball(frame / 10), t=frame / 10, upright=frame < 15))
    assert team.ball().position == pytest.approx([1.0, 0])


@pytest.mark.parametrize("in_view", [True, False])
def test_teammates_look_at_the_ball_when_the_striker_does_not(in_view):
    advice = team_of(near=state(ball(1, in_view=in_view)), far=state(ball(1), at=(-3, 0))).advice()
    assert (advice["near"].is_striker, advice["near"].look_at_ball) == (True, False)
    assert (advice["far"].is_striker, advice["far"].look_at_ball) == (False, not in_view)


def test_a_robot_shadows_the_cells_behind_it():
    camera = PosedCamera(Lens.from_field_of_view(640, 480, 1.4), Pose(0, 0, 0.5, 0, 0.5))
    eye = Pose(0.25, 0, 0.5, math.pi / 2)
    free, shadowed = (
        {
            tuple(cell)
            for cell in CELLS[coverage.searched_cells(FIELD, eye, camera, robots, 2.0)].round(2)
        }
        for robots in (np.empty((0, 2)), np.array([[1.0, 0]]))
    )
    assert free - shadowed == {(0.25, 1.25), (0.25, 1.75)}
    assert (0.25, 0.75) in shadowed and not {(0.25, 2.25), (0.25, -0.75)} & free


def test_robots_share_what_none_of_them_has_seen():
    team = team_of(
        a=state(at=(-1, 0), searched=(CELLS[..., 0] > -3) & (CELLS[..., 0] < 0)),
        b=state(at=(1, 0), searched=(CELLS[..., 0] > 0) & (CELLS[..., 0] < 3)),
        down=state(upright=False, searched=~NOWHERE),
    )
    advice = team.advice()
    assert advice["a"].search_target == pytest.approx([-3.75, 0], abs=0.26)
    assert advice["b"].search_target == pytest.approx([3.75, 0], abs=0.26)
    assert advice["down"].search_target is None


@pytest.mark.parametrize("seed", range(8))
def test_every_robot_gets_an_uncovered_cell_of_its_own(seed):
    random = np.random.default_rng(seed)
    ages = random.choice([1.0, 2, 3, 30, 40], CELLS.shape[:2])
    robots = random.uniform(-3, 3, 2) + random.normal(0, 0.2 * (seed % 2), (5, 2))
    targets = coverage.search_targets(FIELD, ages, robots)
    assert len({tuple(each) for each in targets} & {tuple(each) for each in CELLS[ages >= 30]}) == 5


def test_after_a_ball_out_the_search_goes_where_its_way_crossed_the_line():
    team = team_of(a=state(ball(1, 2, velocity=(1, 1)), searched=CELLS[..., 0] > 0))
    assert team.ball_out() == pytest.approx([2, 3])
    assert math.dist(team.advice()["a"].search_target, (2, 2.7)) < 0.6


def test_a_ball_of_an_earlier_frame_has_rolled_on_by_the_teams_time():
    team = team_of(early=state(ball(0, velocity=(1, 0))), late=state(t=1.0))
    assert team.ball().position == pytest.approx([0.85, 0])


def test_a_robot_that_guesses_its_side_yields_to_one_that_knows_it():
    guesser = replace(state(ball(-2)), side_is_guess=True)
    assert team_of(guesser=guesser, sure=state(ball(2))).ball().position == pytest.approx([2, 0])
    assert team_of(guesser=guesser, blind=state()).ball().position == pytest.approx([-2, 0])


def test_a_robot_that_fell_silent_is_not_the_striker():
    team = team_of(silent=state(ball(1)), far=state(ball(1), t=30, at=(-3, 0)))
    assert [name for name, own in team.advice().items() if own.is_striker] == ["far"]


@pytest.mark.parametrize(("validity", "is_searched"), [(1.0, True), (0.2, False)])
def test_cells_count_as_searched_only_by_a_robot_that_knows_where_it_is(validity, is_searched):
    assert np.all((team_of(a=state(validity=validity, searched=~NOWHERE)).ages == 0) == is_searched)


def test_a_search_target_outlasts_a_frame_but_not_a_second():
    team, targets = Team(FIELD), []
    for t, side in ((0.0, 1), (0.1, -1), (1.0, -1)):
        team.report("a", state(t=t, searched=side * CELLS[..., 0] > 0))
        targets.append(team.advice()["a"].search_target[0])
    assert targets == pytest.approx([-2.25, -2.25, 2.25], abs=0.26)


def test_idle_localizers_expire_and_make_room():
    now, localizer = [0.0], Localizer(SETUP)
    sessions = SessionRegistry(2, 10, lambda: now[0])
    old, used = (sessions.add("lab", "red", lambda: localizer) for _ in range(2))
    now[0] = 6
    assert sessions.member(used.id).team is old.team
    with pytest.raises(BusyError) as refusal:
        sessions.add("lab", None, lambda: localizer)
    assert refusal.value.retry_after == 4
    now[0] = 11
    assert sessions.add("hall", "red", lambda: localizer).team is not used.team
    with pytest.raises(NotFoundError, match="after 10 s"):
        sessions.member(old.id)
