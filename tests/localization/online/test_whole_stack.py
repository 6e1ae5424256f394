"""What the parts of a localizer do together, from frames to a robot's state."""

import math
from dataclasses import replace

import numpy as np
import pytest

from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.online.field_coverage import cell_centers
from realitysim_server.localization.online.localizer import Localizer
from realitysim_server.localization.online.options import Filters, LocalizerOptions
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.objects.placed import Ball, Robot
from realitysim_server.vision.objects.fitness import Fitness, Gaussian
from realitysim_server.vision.objects.options import VisionOptions
from realitysim_server.vision.percepts import BallKind
from tests.walks import DARK, FIELD, LENS, MOUNT, SETUP, UNPAINTED, errors, render, scribbled

ORANGE = VisionOptions(BallKind.ORANGE, ball_radius=0.08)
EYE = MOUNT.at(-1.5, -1, math.pi / 2)
EITHER_SIDE = pytest.mark.parametrize(
    "turn", [lambda pose: pose, Pose.mirrored], ids=["home", "away"]
)


def standing_at(pose, field=FIELD, vision=ORANGE, **options):
    setup = replace(SETUP, field=field, start=(pose.x, pose.y, pose.yaw))
    return Localizer(setup, LocalizerOptions(vision=vision, **options))


def ball(x, y):
    return Ball(x, y, radius=0.08, style="orange")


def view(pose, *objects, field=FIELD):
    return draw_objects(render(pose, field), LENS, pose, field, objects).image


def tilt(pose):
    return Sensors(z=pose.z, pitch=pose.pitch, roll=pose.roll)


def off(state, pose):
    return errors([state.pose], [pose])[0][0]


def test_scaled_odometry_carries_the_pose_through_darkness():
    localizer = standing_at(EYE, odometry_scale=(0.5, 1, 1))
    for number, image in enumerate([render(EYE), *[DARK] * 5]):
        state = localizer.update(image, Sensors(odometry=(0.2 * number, 0, 0)))
    assert (state.pose.x, state.pose.y) == pytest.approx((EYE.x, EYE.y + 0.5), abs=0.03)


def test_a_steady_pitch_bias_is_learned_for_frames_without_lines():
    localizer, biased = standing_at(EYE), replace(tilt(EYE), pitch=EYE.pitch - 0.05)
    for image in [render(EYE)] * 25 + [DARK] * 3:
        state = localizer.update(image, biased)
    assert state.pose.pitch == pytest.approx(EYE.pitch, abs=0.01)


def test_one_line_tells_the_particles_how_far_off_it_is():
    lens, pose = Lens.from_field_of_view(320, 240, 1.0), MOUNT.at(2, 1.8, math.pi / 2)
    setup = replace(SETUP, lens=lens, start=(2, 1.5, math.pi / 2))
    localizer = Localizer(setup, LocalizerOptions(Filters.LINES))
    for _ in range(5):
        state = localizer.update(render(pose, lens=lens), replace(tilt(pose), odometry=(0, 0, 0)))
    assert state.pose.y == pytest.approx(pose.y, abs=0.08)


@EITHER_SIDE
def test_a_start_that_is_far_off_is_mended_on_its_side_by_the_first_frame(turn):
    localizer = standing_at(turn(replace(EYE, x=EYE.x - 2, y=EYE.y - 1.5, yaw=EYE.yaw + 0.7)))
    state = localizer.update(render(turn(EYE)))
    assert state.is_tracking and off(state, turn(EYE)) < 0.03


def test_a_robot_that_gets_up_turned_doubts_its_pose_until_it_sees_the_field():
    localizer, up = standing_at(EYE), replace(EYE, x=EYE.x + 0.2, yaw=EYE.yaw - 0.7)
    localizer.update(render(EYE))
    localizer.update(DARK, is_upright=False)
    # Until it sees the field again, it may have ended up anywhere near.
    assert np.sqrt(np.diag(localizer.update(DARK).covariance)).min() > 0.1
    state = localizer.update(render(up))
    assert off(state, up) < 0.03 and not state.side_is_guess


@EITHER_SIDE
@pytest.mark.parametrize("filters", [Filters.FULL, Filters.LINES])
def test_a_robot_carried_a_short_way_stays_on_its_side(filters, turn):
    first, then = turn(MOUNT.at(-2.5, -1, 0.5)), turn(MOUNT.at(-1.8, 0.8, -0.3))
    localizer = standing_at(first, filters=filters)
    for pose in [first] * 2 + [then] * 8:
        state = localizer.update(render(pose), replace(tilt(pose), odometry=(0, 0, 0)))
    assert off(state, then) < 0.4


def test_without_a_start_or_a_tilt_a_nodding_robot_finds_itself():
    pose, localizer = replace(EYE, pitch=EYE.pitch + 0.25), Localizer(replace(SETUP, start=None))
    state = [localizer.update(render(pose)) for _ in range(3)][-1]
    assert state.is_tracking and min(off(state, pose), off(state, pose.mirrored())) < 0.03


def test_it_stops_claiming_to_track_when_the_lines_are_not_the_fields():
    localizer, still = standing_at(EYE), Sensors(odometry=(0, 0, 0))
    assert localizer.update(render(EYE), still).is_tracking
    assert not [localizer.update(scribbled(0), still) for _ in range(6)][-1].is_tracking


def test_the_cells_ahead_are_searched_as_far_as_the_range():
    searched = standing_at(EYE, search_range=1.5).update(render(EYE)).searched
    cells = cell_centers(FIELD)[searched] - [EYE.x, EYE.y]
    assert 1.2 < np.hypot(*cells.T).max() < 1.5 and cells[:, 1].min() > 0 and len(cells) >= 8


def test_a_rolling_ball_has_its_velocity_and_stop_on_the_field():
    localizer = standing_at(EYE, friction=0.8)
    for t in np.arange(8) / 10:
        seen = localizer.update(view(EYE, ball(-2 + 1.4 * t - 0.4 * t**2, 0))).ball
    assert seen.velocity == pytest.approx([0.84, 0], abs=0.1)
    assert seen.stop == pytest.approx([-0.775, 0], abs=0.1)


@pytest.mark.parametrize(
    ("ahead", "turn", "objects", "missing"),
    [
        (1.5, 0, [], 0.1),
        (1.5, 2, [], 0),
        (1.5, 0, [Robot(-1.5, -0.1, -1.5, 0.8)], 0),
        (4.5, 0, [], 0),
    ],
    ids=["taken", "behind the camera", "behind a robot", "too small to be sure"],
)
def test_a_ball_is_missing_only_where_it_should_show(ahead, turn, objects, missing):
    localizer = standing_at(EYE)
    localizer.update(view(EYE, ball(EYE.x, EYE.y + ahead)), Sensors(odometry=(0, 0, 0)))
    image = DARK if turn else view(EYE, *objects)
    gone = localizer.update(image, Sensors(odometry=(0, 0, turn))).ball
    assert (gone.unseen, gone.missing) == pytest.approx((0.1, missing))


@pytest.mark.parametrize(("lean", "is_pushed"), [(0.0, True), (0.3, False)])
def test_the_robots_own_feet_push_a_ball_that_it_no_longer_sees(lean, is_pushed):
    localizer, in_base = standing_at(EYE), Pose(lean, 0, MOUNT.height, 0)
    for number, image in enumerate([view(EYE, ball(EYE.x - 0.07, EYE.y + 0.7)), *[DARK] * 7]):
        state = localizer.update(image, Sensors(odometry=(0.1 * number, 0, 0), in_base=in_base))
    moved = state.ball.position[1] - EYE.y - 0.7
    assert moved > 0.1 if is_pushed else abs(moved) < 0.03


def test_a_ball_keeps_its_place_around_a_robot_that_finds_its_pose():
    localizer = Localizer(replace(SETUP, start=None), LocalizerOptions(vision=ORANGE))
    localizer.update(view(EYE, ball(-1.5, 0), field=UNPAINTED), tilt(EYE))
    state = [localizer.update(render(EYE), tilt(EYE)) for _ in range(3)][-1]
    assert state.is_tracking
    assert (state.ball.distance, state.ball.bearing) == pytest.approx((1, 0), abs=0.05)


@pytest.mark.parametrize(("border", "is_ball"), [(1.0, True), (0.1, False)])
def test_a_ball_beyond_the_fields_border_is_not_the_games(border, is_ball):
    eye = MOUNT.at(-0.7, 2, 1.2)
    localizer = standing_at(eye, replace(FIELD, border=border))
    assert (localizer.update(view(eye, ball(-0.4, 3.4))).ball is not None) == is_ball
    assert localizer.percepts.labelled("ball")


@pytest.mark.parametrize(("y", "is_ball"), [(0.0, False), (0.6, True)])
def test_a_doubtful_ball_counts_unless_it_lies_on_the_penalty_mark(y, is_ball):
    doubting = replace(ORANGE, fitness={"orange_ball": Fitness(0.1, {"height": Gaussian(1.5, 1)})})
    eye = MOUNT.at(2, 0.3, 0)
    localizer = standing_at(eye, vision=doubting)
    assert (localizer.update(view(eye, ball(3, y))).ball is not None) == is_ball
    assert localizer.percepts.labelled("ball")
