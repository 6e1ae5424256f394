"""Collecting and placing recorded objects, on drawn frames whose objects are known."""

import math
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel, pixel_to_ground
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.objects.placed import Ball, Robot
from realitysim_server.rendering.recorded.ball_cutting import cut_ball
from realitysim_server.rendering.recorded.collecting import collect_objects
from realitysim_server.rendering.recorded.collection import ObjectCollection
from realitysim_server.vision.percepts import box_overlaps
from tests.db.recordings import FIELD, LENS
from tests.recorded_objects import HEIGHT, POSES, RADIUS, changed, scene
from tests.views.painted import CARPET, lit, picture

FISHEYE = Lens.from_field_of_view(240, 180, 3.0, "equidistant")
POSE = POSES[0]


def collect(images):
    poses = [POSES[n % len(POSES)] for n in range(len(images))]
    return collect_objects(
        np.ones(len(images)),
        lambda n: PosedImage(images[n], LENS, poses[n]),
        lambda n: picture(poses[n]),
        FIELD,
    )


def collection_of(finds):
    return ObjectCollection("lab", LENS, [each.cutout for each in finds])


@cache
def collection():
    return collection_of(collect([scene(n)[0] for n in range(3)]))


def plain(lens=LENS):
    return np.full((lens.height, lens.width, 3), CARPET, np.uint8)


def draw(*objects, image=None, lens=LENS, pose=POSE, field=FIELD):
    return collection().draw(plain(lens) if image is None else image, lens, pose, field, objects)


def test_the_sizes_are_measured_and_are_the_defaults():
    assert collection().ball_radius == pytest.approx(RADIUS, rel=0.04)
    assert collection().robot_height == pytest.approx(HEIGHT, rel=0.08)
    assert collection().completed(Ball(0, 0, look="recorded")).radius == collection().ball_radius
    assert collection().completed(Ball(0, 0, radius=0.05, look="recorded")).radius == 0.05
    assert collection().completed(Robot(0, 0, look="recorded")).height == collection().robot_height
    assert collection().completed(Ball(0, 0)).radius == 0.05


def test_an_orange_ball_needs_no_flag_and_a_missing_robot_is_named():
    own = collection_of(collect([scene(n, "orange", 0.035, False)[0] for n in range(2)]))
    ball = own.completed(Ball(0, 0, look="recorded"))
    assert (ball.style, ball.radius) == ("orange", pytest.approx(0.035, rel=0.1))
    with pytest.raises(InputError, match="'lab' has no recorded robot"):
        own.completed(Robot(0, 0, look="recorded"))


def test_a_ball_of_another_size_and_a_hidden_one_are_left_out():
    images = [scene(n, with_robot=False)[0] for n in range(3)]
    images.append(scene(3, radius=0.11, with_robot=False)[0])
    hidden, [label] = scene(4, with_robot=False)
    _, y0, x1, y1 = map(round, label.box)
    images.append(cv2.rectangle(hidden.copy(), (x1 - 9, y0 - 30), (x1 + 30, y1 + 9), (9, 9, 9), -1))
    assert [each.key for each in collect(images)] == [0, 1, 2]


@pytest.mark.parametrize("seed", range(6))
def test_a_rough_box_gives_the_true_ball_through_any_lens(seed):
    random = np.random.default_rng(seed)
    lens = (LENS, FISHEYE.resized(400, 300))[seed % 2]
    pose = Pose(0, 0, 0.5, *random.uniform([-3, 0.6, -0.3], [3, 0.9, 0.3]))
    x, y = pixel_to_ground(lens, pose, random.uniform(0.4, 0.7, 2) * [lens.width, lens.height])
    drawn = draw_objects(plain(lens), lens, pose, FIELD, [Ball(x, y, radius=0.06, style="orange")])
    box = tuple(drawn.labels[0].box + random.uniform(-2, 2, 4))
    seen = cut_ball(PosedImage(drawn.image, lens, pose), box, np.array(CARPET, float)).sighting
    assert seen.size == pytest.approx(0.06, rel=0.05)
    assert seen.distance == pytest.approx(math.hypot(x, y), abs=0.02)
    assert math.remainder(seen.direction - math.atan2(-y, -x), math.tau) == pytest.approx(
        0, abs=0.03
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_recorded_ball_has_the_labels_of_a_traced_sphere(seed):
    random = np.random.default_rng(seed)
    lens = (LENS, FISHEYE)[seed % 2]
    pose = Pose(2.2, 0.3, 0.3, *random.uniform([-1, 0, -3], [1, 1, 3]))
    places = random.uniform([2.1, -0.3], [3.4, 1.2], (6, 2)).tolist()
    for ball in (Ball(x, y, radius=0.12) for x, y in places):
        traced, placed = (
            draw(replace(ball, look=look), lens=lens, pose=pose)
            for look in ("rendered", "recorded")
        )
        assert np.count_nonzero(traced.covered != placed.covered) <= 3
        [true], [label] = traced.labels, placed.labels
        assert (label.box, label.truncated) == (true.box, true.truncated)
        assert label.visible == pytest.approx(true.visible, abs=0.02)


def test_a_recorded_robot_stands_where_a_rendered_one_would():
    for lens, x in ((LENS, -0.6), (LENS, 0.8), (FISHEYE, -0.9)):
        robot = Robot(x, 0.6, yaw=3.0, height=0.6)
        boxes = [
            draw(replace(robot, look=look), lens=lens).labels[0].box
            for look in ("rendered", "recorded")
        ]
        assert box_overlaps(*map(np.array, boxes)).item() > 0.7


@pytest.mark.parametrize("ball_look", ["rendered", "recorded"])
@pytest.mark.parametrize("robot_look", ["rendered", "recorded"])
def test_the_nearer_object_hides_the_other_in_the_labels_and_in_the_image(ball_look, robot_look):
    robot = Robot(-0.6, 0.9, yaw=3.0, height=0.6, look=robot_look)
    for x, z, ball_is_nearer in ((-1.0, 0.4, True), (-0.1, 0.33, False)):
        ball = Ball(x, 0.9, z, radius=0.04, look=ball_look)
        both, front = draw(ball, robot), draw(ball if ball_is_nearer else robot)
        near, far = both.labels if ball_is_nearer else both.labels[::-1]
        assert near.visible == 1
        assert far.visible < (0.98 if ball_is_nearer else 0.2)
        u, v = field_to_pixel(LENS, POSE, np.array(ball.center)).round().astype(int)
        assert changed(both.image, front.image)[v, u] <= 6


def test_the_pattern_rolls_with_the_spin_or_else_with_the_position():
    pose, lens = Pose(0, 0.9, 2.0, 0, math.pi / 2), Lens.from_field_of_view(320, 240, 0.15)

    def flow(first, second, second_pose=pose):
        one, other = (
            cv2.cvtColor(draw(ball, lens=lens, pose=at).image, cv2.COLOR_BGR2GRAY)[90:150, 130:190]
            for ball, at in ((first, pose), (second, second_pose))
        )
        match = cv2.matchTemplate(other, one[12:-12, 12:-12], cv2.TM_SQDIFF)
        return np.subtract(cv2.minMaxLoc(match)[2], 12)

    ball = Ball(0, 0.9, radius=0.07, look="recorded")
    # The top of the ball is 1.86 m from the camera, and +x is up in the image.
    expected = [0, -0.07 * 0.05 * lens.focal / 1.86]
    spins = np.linspace(0, 6, 7)
    flows = [flow(replace(ball, spin=s), replace(ball, spin=s + 0.05)) for s in spins]
    assert np.median(flows, axis=0) == pytest.approx(expected, abs=1)
    step = 0.07 * 0.05
    assert flow(ball, replace(ball, x=step), replace(pose, x=step)) == pytest.approx(
        expected, abs=2
    )
    turned = [draw(replace(ball, spin=spin), pose=pose).image for spin in (1.0, 1.0 + math.tau)]
    assert changed(*turned).max() <= 1


@pytest.mark.parametrize("placed", [Ball(-1.1, 0.9), Robot(-0.6, 0.9)], ids=["ball", "robot"])
def test_an_object_follows_the_light_and_darkens_the_ground_beside_it(placed):
    placed = replace(placed, look="recorded")
    bright, dim = draw(placed), draw(placed, image=lit(plain(), 0.5))
    assert 0.45 < dim.image[dim.covered].mean() / bright.image[bright.covered].mean() < 0.7
    beside = cv2.dilate(bright.covered.view(np.uint8), np.ones((7, 7))) == 0
    assert bright.image[beside, 1].min() < 0.95 * CARPET[1]
    assert bright.image[beside, 1].max() == CARPET[1]


def test_near_and_far_balls_have_the_edges_of_the_recorded_ones():
    def blur(image, box):
        frame = PosedImage(image, LENS, POSE)
        return cut_ball(frame, box, np.array(CARPET, float), trusted=True).sighting.blur

    real = blur(scene(0)[0], scene(0)[1][0].box)
    for x in (-1.1, -0.2):
        placed = draw(Ball(x, 0.9, look="recorded"))
        assert blur(placed.image, placed.labels[0].box) == pytest.approx(real, rel=0.3)


def test_a_field_without_goals_and_objects_out_of_view():
    behind = [Ball(-3, 0.9, look="recorded"), Robot(-3, 0.5, look="recorded")]
    around = [Ball(*POSE.position, look="recorded"), Robot(POSE.x, POSE.y, look="recorded")]
    composite = draw(*behind, *around, field=replace(FIELD, goal=None))
    assert [label.box for label in composite.labels] == [None] * 4
    with pytest.raises(InputError, match="needs a venue"):
        draw_objects(plain(), LENS, POSE, FIELD, behind)
