import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.common import real, truth
from realitysim_server.behavior.team import Team
from realitysim_server.errors import InputError
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.online.localizer import Localizer
from realitysim_server.localization.online.options import Filters, LocalizerOptions
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.objects.placed import Ball
from tests.walks import FIELD, LENS, POSES, SETUP, errors, render


def tilt(pose):
    return Sensors(z=pose.z, pitch=pose.pitch, roll=pose.roll)


def distances(states, poses):
    """Up to the field's symmetry."""
    found = [state.pose for state in states]
    return np.minimum(errors(found, poses)[0], errors(found, [p.mirrored() for p in poses])[0])


def test_from_a_rough_start_the_kalman_filter_tracks_without_any_sensor():
    localizer = Localizer(SETUP)
    states = [localizer.update(render(pose)) for pose in POSES[:20]]
    meters, degrees = errors([state.pose for state in states], POSES[:20])
    assert meters.max() < 0.05 and degrees.max() < 1
    assert {(s.validity, s.is_tracking, s.side_is_guess) for s in states} == {(1, True, False)}
    assert states[-1].t == pytest.approx(1.9)


@pytest.mark.parametrize("filters", list(Filters))
def test_a_kidnapped_robot_finds_itself_again(filters):
    localizer, poses = Localizer(SETUP, LocalizerOptions(filters)), POSES[:6] + POSES[55:80]
    states = [localizer.update(render(pose), tilt(pose)) for pose in poses]
    assert distances(states, poses)[-5:].max() < (0.05 if filters == Filters.FULL else 0.25)
    assert states[-1].is_tracking == (filters == Filters.FULL) and states[-1].validity > 0.7
    assert states[-1].side_is_guess


def test_without_a_start_or_anything_to_see_the_validity_is_low_until_the_field_shows():
    localizer = Localizer(replace(SETUP, start=None))
    blind = localizer.update(np.zeros((300, 400, 3), np.uint8))
    assert blind.validity < 0.2 and not blind.is_tracking and blind.ball is None
    states = [localizer.update(render(pose)) for pose in POSES[:5]]
    assert distances(states, POSES[:5])[-1] < 0.05 and states[-1].side_is_guess


def test_a_resting_ball_stays_put_while_the_robot_walks_and_goes_missing_when_taken():
    eye, localizer = POSES[4], Localizer(SETUP)
    ball = Ball(eye.x + 1.2 * math.cos(eye.yaw), eye.y + 1.2 * math.sin(eye.yaw), radius=0.09)
    for pose in POSES[:8]:
        state = localizer.update(draw_objects(render(pose), LENS, pose, FIELD, [ball]).image)
    assert math.dist(state.ball.stop, (ball.x, ball.y)) < 0.06 and state.ball.unseen == 0
    gone = localizer.update(render(POSES[7])).ball
    assert (gone.unseen, gone.missing) == pytest.approx((0.1, 0.1))


def test_a_frame_from_the_past_is_refused_and_changes_nothing():
    localizer = Localizer(SETUP)
    state = localizer.update(render(POSES[0]), Sensors(t=5))
    with pytest.raises(InputError, match="t = 4 lies before"):
        localizer.update(render(POSES[1]), Sensors(t=4))
    assert localizer.state is state


def real_errors(name, count):
    recording, true = real(name), truth(name)
    localizer = Localizer(recording.setup)
    poses = {
        f.name: localizer.update(f.image, f.sensors).pose for f in recording.frames(range(count))
    }
    return [math.dist((p.x, p.y), true[file][:2]) for file, p in poses.items() if file in true]


@pytest.mark.usefixtures("shared_data")
def test_a_real_naos_walk_from_goal_to_goal():
    off = real_errors("nao-straight", 26)
    assert np.mean(off) <= 0.075 and max(off) <= 0.27


@pytest.mark.usefixtures("shared_data")
def test_a_real_humanoid_walks_into_a_match():
    # The first third has the match's largest errors.
    off = real_errors("fisheye-match", 201)
    assert np.mean(off) <= 0.045 and max(off) <= 0.16


def test_a_fall_leaves_the_pose_and_its_side_alone():
    localizer = Localizer(SETUP)
    before = localizer.update(render(POSES[0]))
    assert localizer.update(render(POSES[60]), is_upright=False).pose == before.pose
    up = localizer.update(render(POSES[2]))
    assert errors([up.pose], [POSES[2]])[0] < 0.05 and not up.side_is_guess


@pytest.mark.parametrize("side", [lambda pose: pose, lambda pose: pose.mirrored()])
def test_a_sure_teammates_ball_settles_a_guessed_side(side):
    eye, team = POSES[0], Team(FIELD)
    ball = Ball(
        eye.x + 2.6 * math.cos(eye.yaw + 0.7), eye.y + 2.6 * math.sin(eye.yaw + 0.7), radius=0.11
    )
    image, told = draw_objects(render(eye), LENS, eye, FIELD, [ball]).image, side(eye)
    sure, guesser = (
        Localizer(replace(SETUP, start=at)) for at in ((told.x, told.y, told.yaw), None)
    )
    for _ in range(6):
        for name, localizer in (("sure", sure), ("guesser", guesser)):
            localizer.update(image)
            localizer.report_to(team, name)
    assert errors([guesser.state.pose], [told])[0] < 0.05 and not guesser.state.side_is_guess
    assert set(team.ball().weights) == {"sure", "guesser"}
