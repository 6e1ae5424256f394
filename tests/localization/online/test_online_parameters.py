import ast
from dataclasses import fields, replace
from importlib.resources import files

import numpy as np
import pytest

from realitysim_server.app.sessions import SessionRegistry
from realitysim_server.behavior.parameters import DEFAULT_BEHAVIOR, BehaviorParameters
from realitysim_server.behavior.team import Team
from realitysim_server.errors import InputError
from realitysim_server.localization.online.ball_model import BallModel
from realitysim_server.localization.online.localizer import Localizer
from realitysim_server.localization.online.options import Filters, LocalizerOptions
from realitysim_server.localization.online.parameters import DEFAULT_ONLINE
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.objects.placed import Ball
from tests.localization.online.test_ball_model import see
from tests.localization.online.test_team import FIELD, ball, state
from tests.walks import LENS, POSES, SETUP, render


def changed(group, **values):
    return replace(DEFAULT_ONLINE, **{group: replace(getattr(DEFAULT_ONLINE, group), **values)})


def test_every_field_is_read_by_the_code():
    root = files("realitysim_server")
    read = {
        node.attr
        for folder in (root / "localization/online", root / "behavior")
        for path in folder.iterdir()
        if path.name.endswith(".py") and path.name != "parameters.py"
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute)
    }
    groups = [DEFAULT_ONLINE, *vars(DEFAULT_ONLINE).values(), DEFAULT_BEHAVIOR]
    groups.remove(DEFAULT_ONLINE.tracking)  # The tagger's tests check that one.
    names = [each.name for group in groups for each in fields(group)]
    # With a name in two groups, one reader would hide that the other field has none.
    assert len(set(names)) == len(names) and not set(names) - read


def short_run(parameters):
    """The pose, the ball and the searched cells after the particle filter saw two frames."""
    eye, options = POSES[4], LocalizerOptions(Filters.LINES, parameters=parameters)
    placed = Ball(eye.x + 1.2 * np.cos(eye.yaw), eye.y + 1.2 * np.sin(eye.yaw), radius=0.09)
    image = draw_objects(render(eye), LENS, eye, SETUP.field, [placed]).image
    localizer = Localizer(SETUP, options)
    localizer.update(image)
    last = localizer.update(image)
    return last.pose, last.ball.covariance.tolist(), last.ball.is_in_view, last.searched.sum()


@pytest.mark.parametrize(
    ("group", "values"),
    [
        ("sightings", {"min_distance_sigma": 0.3}),
        ("likelihood", {"false_positive_likelihood": 0.5}),
        ("monte_carlo", {"cluster_radius": 0.05}),
        ("resetting", {"min_long_term_fit": 1.0, "fit_ratio": 1.0}),
        ("pose_filter", {"restart_sigmas": (0.1, 0.1, 0.1)}),
        ("ball_model", {"position_noise": 0.2}),
        ("coverage", {"cell_size": 0.25}),
        ("localizer", {"min_tilt_sigma": 0.1}),
    ],
)
def test_a_changed_value_reaches_its_algorithm_through_the_options(group, values):
    assert short_run(changed(group, **values)) != short_run(DEFAULT_ONLINE)


def test_with_a_lower_neutral_score_a_ball_in_a_new_place_is_believed_at_once():
    for score, expected in ((0.45, 1), (0.1, 3)):
        model = BallModel(0.3, changed("ball_model", neutral_score=score).ball_model)
        for _ in range(10):
            see(model, (1, 0))
        assert see(model, (3, 2))[0] == pytest.approx(expected)


def test_a_team_loses_its_ball_and_its_silent_robots_as_the_parameters_say():
    hasty = Team(
        FIELD, 0.3, changed("team_ball", unseen_rate=5.0), BehaviorParameters(report_timeout=1.0)
    )
    for team, expected in ((Team(FIELD), False), (hasty, True)):
        team.report("silent", state(ball(1)))
        team.report("other", state(t=2))
        assert team.ball().is_lost == expected
        assert (team.advice()["silent"].search_target is None) == expected


def test_a_sessions_team_has_its_localizers_grid_and_another_grid_is_refused():
    localizer = Localizer(SETUP, LocalizerOptions(parameters=changed("coverage", cell_size=1.0)))
    team = SessionRegistry(1, 10).add("lab", None, lambda: localizer).team
    localizer.update(render(POSES[0]))
    localizer.report_to(team, "a")
    assert team.ages.shape == (6, 9) and team.advice()["a"].search_target is not None
    with pytest.raises(InputError, match="the same field and coverage parameters"):
        localizer.report_to(Team(SETUP.field), "a")


def test_the_slow_average_must_not_be_the_faster_one():
    with pytest.raises(InputError, match=r"slow_rate is 0\.6, but must not exceed fast_rate"):
        changed("resetting", slow_rate=0.6)
