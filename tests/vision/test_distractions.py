"""What the stack must not be misled by: casts, the crowd, and things that look like others."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from realitysim_server.geometry.field import Segment
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.rendering.objects.placed import Ball, Robot
from realitysim_server.rendering.synthetic.venue import SyntheticVenue
from realitysim_server.vision.ground import PosedCamera
from realitysim_server.vision.objects.options import VisionOptions
from realitysim_server.vision.percepts import BallKind
from realitysim_server.vision.stack import VisionStack
from tests.scenes import FIELD, LENS, scene

ORANGE = VisionOptions(BallKind.ORANGE)


def line_ends(percepts):
    ends = [end.ground for line in percepts.markings.lines for end in (line.start, line.end)]
    return np.array([(end.x, end.y) if end else (99, 99) for end in ends]).reshape(-1, 2)


@pytest.mark.parametrize("gains", [(1.0, 0.3, 1.0), (1.0, 0.25, 0.25)], ids=["magenta", "blue"])
def test_lines_are_found_under_a_cast_in_which_the_carpet_is_not_green(gains):
    image, camera, _ = scene()
    ends = line_ends(VisionStack().perceive(cv2.transform(image, np.diag(gains)), camera))
    assert np.sum(FIELD.distance_to_markings(ends) < 0.06) >= 6


@pytest.mark.parametrize("gains", [(0.7, 1, 1.5), (1.5, 1, 0.7), (1, 1.5, 1)])
def test_gray_is_gray_again_where_a_cast_clips_the_white(gains):
    image = np.full((240, 320, 3), (40, 120, 50), np.uint8)
    image[:60], image[150:156] = 140, 220
    balanced = VisionStack().perceive(cv2.transform(image, np.diag(gains))).segmentation.balanced
    assert np.ptp(balanced[30, 160]) < 0.1 * balanced[30, 160].max()


def test_a_ball_in_front_of_the_wall_is_rejected():
    image, camera, (label,) = scene(Ball(2.8, 0.0, z=0.55))
    percepts = VisionStack().perceive(image)
    assert percepts.labelled("ball") == []
    (ball,) = [each for each in percepts.rejected if each.box == pytest.approx(label.box, abs=8)]
    _, edge = field_to_pixel(LENS, camera.pose, np.array([FIELD.half_carpet[0], -0.5]))
    assert ball.features["above_boundary"] == pytest.approx((edge - label.box[3]) / 480, abs=0.04)


def test_a_crowd_in_orange_does_not_hide_a_smaller_ball():
    image, _, (label,) = scene(Ball(3.3, 0.6, style="orange"))
    image = image.copy()
    for u in range(25, 640, 42):
        cv2.circle(image, (u, 25), 17, (20, 105, 225), cv2.FILLED)
    (ball,) = VisionStack(ORANGE).perceive(image).labelled("ball")
    assert ball.box == pytest.approx(label.box, abs=4)


@pytest.mark.parametrize("objects", [(), (Robot(2.9, 0.6, 3.0),)], ids=["posts", "robot"])
def test_white_things_that_stand_on_the_carpet_are_no_lines(objects):
    pose = Pose(1.8, 0.2, 0.5, 0.0, 0.25) if objects else Pose(3.7, 0.4, 0.9, 0.3, 0.7)
    image, camera, _ = scene(*objects, pose=pose)
    ends = line_ends(VisionStack().perceive(image, camera))
    assert len(ends) >= 2 and FIELD.distance_to_markings(ends).max() < 0.1


def test_a_tape_that_crosses_a_line_at_a_slant_makes_no_junction():
    taped, pose = (
        replace(FIELD, extra_segments=(Segment(-0.3, 1.3, 0.25, 2.3),)),
        Pose(0.1, 1, 0.6, 1.6, 0.7),
    )
    image = SyntheticVenue(taped, 0).render(LENS, pose)
    markings = VisionStack().perceive(image, PosedCamera(LENS, pose)).markings
    places = [(each.point.ground.x, each.point.ground.y) for each in markings.junctions]
    assert places == [pytest.approx((0, 3), abs=0.08)]


def test_a_ball_beyond_the_touchline_ranks_below_one_in_play():
    balls = Ball(1.3, 2.8, style="orange"), Ball(0.7, 3.5, style="orange")
    image, camera, _ = scene(*balls, pose=Pose(1, 1.8, 0.5, math.pi / 2, 0.3))
    inside, outside = VisionStack(ORANGE).perceive(image, camera).labelled("ball")
    assert (inside.ground.y, outside.ground.y) == pytest.approx((2.8, 3.5), abs=0.08)
    assert [d.features["off_field"] for d in (inside, outside)] == pytest.approx([0, 0.5], abs=0.08)


def test_a_mark_where_the_field_has_none_is_rejected():
    image, camera, _ = scene()
    assert VisionStack().perceive(image, camera).labelled("penalty_mark")
    elsewhere = replace(camera, pose=replace(camera.pose, y=2.0))
    assert not VisionStack().perceive(image, elsewhere).labelled("penalty_mark")


@pytest.mark.parametrize(("height", "count"), [(0.58, 1), (1.5, 0)])
def test_a_robot_of_another_league_s_height_is_rejected(height, count):
    image, camera, _ = scene(Robot(3.6, -0.4, 3.0))
    robots = VisionStack(VisionOptions(robot_height=height)).perceive(image, camera)
    assert len(robots.labelled("robot")) == count


def test_robots_are_placed_at_their_ankles_and_no_nearer():
    robots = [Robot(x, y, 3.0) for x, y in [(3.2, 0.6), (3.6, -0.4), (4.1, 0.2)]]
    image, camera, _ = scene(*robots)
    found = VisionStack().perceive(image, camera).labelled("robot")
    assert sorted(each.ground.x for each in found) == pytest.approx([3.2, 3.6, 4.1], abs=0.05)


@pytest.mark.parametrize("y", [0.4, 0.0])
def test_without_a_pose_the_ball_of_the_frame_before_is_still_preferred(y):
    stack, balls = VisionStack(ORANGE), {at: Ball(2.7, at, style="orange") for at in (0.4, 0.0)}
    image, _, (label,) = scene(balls[y])
    stack.perceive(image, t=0.0)
    first, second = stack.perceive(scene(*balls.values())[0], t=0.03).labelled("ball")
    assert first.box == pytest.approx(label.box, abs=4) and second.score < 0.2 * first.score


def test_a_white_foot_that_comes_in_over_the_top_edge_is_found_without_its_robot():
    image, camera, _ = scene(pose=Pose(1.5, -1.5, 0.5, 0.0, 1.0))
    image = cv2.rectangle(image.copy(), (240, 0), (400, 100), (225, 225, 225), cv2.FILLED)
    (feet,) = VisionStack().perceive(image, camera).labelled("feet")
    assert np.take(feet.box, [0, 2, 3]) == pytest.approx([240, 400, 100], abs=4)
