import json
import math

import cv2
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import Pose
from realitysim_server.rendering.objects.placed import Ball, Robot
from realitysim_server.vision.objects.appearance import post_appearance
from realitysim_server.vision.objects.colors import Color
from realitysim_server.vision.objects.fitness import FEATURES, Fitness, Gaussian, shipped_fitness
from realitysim_server.vision.objects.network import SHIPPED_WEIGHTS
from realitysim_server.vision.objects.options import Ranking, VisionOptions
from realitysim_server.vision.percepts import BallKind, box_overlaps
from realitysim_server.vision.records import percepts_record
from realitysim_server.vision.stack import VisionStack
from tests.scenes import FIELD, LENS, scene

BALL, ROBOT = Ball(2.8, 0.5), Robot(3.6, -0.4, 3.0)
ORANGE = VisionOptions(BallKind.ORANGE, ball_radius=0.05)


def orange(y, **changes):
    return Ball(2.7, y, style="orange", **changes)


def place(detection):
    return detection.ground.x, detection.ground.y


@pytest.mark.parametrize("seed", range(5))
def test_fitness_is_the_density_over_that_at_the_mean(seed):
    means, sigmas, x = np.random.default_rng(seed).uniform(0.3, 2, (3, 4))
    fitness = Fitness(0.3, dict(zip("abcd", map(Gaussian, means, sigmas), strict=True)))
    density = multivariate_normal(means, np.diag(sigmas**2)).pdf
    assert fitness.of(dict(zip("abcd", x, strict=True))) == pytest.approx(
        density(x) / density(means)
    )


def test_cutoffs_pass_many_middling_features_that_the_fitness_refuses():
    fitness = Fitness(0.3, dict.fromkeys("abc", Gaussian(0, 1)))
    assert fitness.accepts({"a": 1.5}) and not fitness.accepts({"a": 1.6})
    assert fitness.passes_cutoffs(dict.fromkeys("abc", 1.5))
    assert not fitness.accepts(dict.fromkeys("abc", 1.5))


def test_what_ships_is_small_and_has_every_feature():
    assert SHIPPED_WEIGHTS.stat().st_size <= 2_000_000
    shipped = {kind: list(own.features) for kind, own in shipped_fitness().items()}
    assert shipped == {kind: list(names) for kind, names in FEATURES.items()}


def test_each_thing_is_found_where_it_stands():
    image, camera, labels = scene(BALL, ROBOT)
    percepts = VisionStack().perceive(image, camera)
    (ball,), (robot,), (mark,) = map(percepts.labelled, ("ball", "robot", "penalty_mark"))
    assert (
        box_overlaps([ball.box, robot.box], [each.box for each in labels]).diagonal().min() > 0.65
    )
    assert math.dist(place(ball), (BALL.x, BALL.y)) < 0.04
    assert math.dist(place(robot), (ROBOT.x, ROBOT.y)) < 0.2
    assert math.dist(place(mark), FIELD.penalty_marks[1]) < 0.06
    assert min(math.dist(place(p), FIELD.posts[3]) for p in percepts.labelled("goal_post")) < 0.2
    assert set(ball.features) == set(FEATURES["ball"]) - {"velocity"}
    assert set(robot.features) == set(FEATURES["robot"])
    assert set(mark.features) == set(FEATURES["penalty_mark"])


def test_a_larger_image_gives_the_same_places_and_scaled_boxes():
    image, camera, _ = scene(BALL, ROBOT)
    large = cv2.resize(image, None, fx=3, fy=3, interpolation=cv2.INTER_NEAREST)
    (small,), (big,) = (VisionStack().perceive(i, camera).labelled("ball") for i in (image, large))
    assert (np.array(big.box) + 0.5) / 3 - 0.5 == pytest.approx(small.box, abs=0.5)
    assert place(big) == pytest.approx(place(small), abs=0.005)


@pytest.mark.parametrize("decoy", [orange(0.0, z=0.2), orange(0.0, radius=0.1)])
def test_a_raised_or_a_larger_decoy_ranks_lower_only_by_fitness(decoy):
    image, camera, labels = scene(orange(0.4), decoy)
    percepts = VisionStack(ORANGE).perceive(image, camera)
    balls = [d for d in (*percepts.detections, *percepts.rejected) if d.label == "ball"]
    ball, other = balls[0], balls[box_overlaps([d.box for d in balls], labels[1].box).argmax()]
    assert ball.ground.y == pytest.approx(0.4, abs=0.02) and other.score < 0.6 * ball.score
    by_size = VisionStack(VisionOptions(BallKind.ORANGE, ranking=Ranking.CUTOFFS)).perceive(image)
    assert [d.box for d in by_size.labelled("ball") if d.box[1] > 200] == [other.box, ball.box]


@pytest.mark.parametrize("y", [0.4, 0.0])
def test_the_ball_of_the_frame_before_is_preferred_until_it_is_forgotten(y):
    stack, (both, camera, _) = VisionStack(ORANGE), scene(orange(0.4), orange(0.0))
    stack.perceive(scene(orange(y))[0], camera, 0.0)
    first, second = stack.perceive(both, camera, 0.03).labelled("ball")
    assert first.ground.y == pytest.approx(y, abs=0.02) and second.score < 0.2 * first.score
    assert "velocity" not in stack.perceive(both, camera, 5.0).labelled("ball")[0].features


@pytest.mark.parametrize("cast", [(1, 1, 1), (0.7, 1, 1.2), (1.2, 1, 0.7)])
def test_a_near_orange_ball_stays_orange_where_it_is_brighter_than_the_lines(cast):
    image = scene()[0] // 3
    cv2.circle(image, (300, 330), 70, (25, 90, 210), -1)
    percepts = VisionStack(ORANGE).perceive(cv2.transform(image, np.diag(cast).astype(float)))
    assert percepts.labelled("ball")[0].center == pytest.approx((300, 330), abs=2)


def test_a_pole_in_the_hall_does_not_stand_on_the_carpet():
    classes = np.full((100, 100), Color.WHITE, np.uint8)
    classes[60:] = Color.CARPET
    assert post_appearance(classes, (40, 30, 50, 40)) == {"stands_on_carpet": 0}
    assert post_appearance(classes, (40, 60, 50, 70)) == {"stands_on_carpet": 1}


@pytest.mark.parametrize(("beyond", "expected"), [(-0.3, 0), (0.8, 0.7)])
def test_a_robot_is_measured_against_the_touchline(beyond, expected):
    y = FIELD.width / 2 + beyond
    image, camera, _ = scene(Robot(1, y, 4), pose=Pose(1, y - 1.5, 0.5, math.pi / 2, 0.15))
    percepts = VisionStack().perceive(image, camera)
    robot = next(d for d in (*percepts.detections, *percepts.rejected) if d.label == "robot")
    assert robot.features["outside_lines"] == pytest.approx(expected, abs=0.12)


def test_a_close_robots_feet_have_their_three_points():
    robot = Robot(1.55, -1.5, math.pi)
    image, camera, _ = scene(robot, pose=Pose(1.0, -1.5, 0.5, 0.0, 0.8))
    (feet,) = VisionStack().perceive(image, camera).labelled("feet")
    closest, left, right = (feet.points[n].ground for n in ("closest", "leftmost", "rightmost"))
    assert closest.x == pytest.approx(robot.x - 0.1, abs=0.04)
    assert (left.y, right.y) == pytest.approx((robot.y + 0.1, robot.y - 0.1), abs=0.04)


def test_a_line_under_the_camera_is_no_foot():
    image, camera, _ = scene(pose=Pose(0.0, 1.5, 0.5, math.pi / 2, 1.0))
    assert VisionStack().perceive(image, camera).detections == ()


@pytest.mark.parametrize("seed", range(12))
def test_any_image_at_any_pose_gives_plain_json(seed):
    random = np.random.default_rng(seed)
    width, height = random.integers(60, 900, 2).tolist()
    blocks = random.integers(0, 256, (*random.integers(1, 40, 2), 3), np.uint8)
    image = cv2.resize(blocks if seed % 2 else scene(BALL, ROBOT)[0], (width, height))
    pose = Pose(0, 0, *random.uniform([0.01, -3, -1.6, -3], [3, 3, 1.6, 3]))
    lens = LENS.from_field_of_view(width, height, 3.0, ("plumb_bob", "equidistant")[seed % 3 == 0])
    for camera in (None, type(scene()[1])(lens, pose, FIELD)):
        percepts = VisionStack(VisionOptions(list(BallKind)[seed // 6])).perceive(image, camera)
        record = json.loads(json.dumps(percepts_record(percepts, True), allow_nan=False))
        for x0, y0, x1, y1 in (each["box"] for each in record["detections"]):
            assert -0.5 <= x0 < x1 <= width and -0.5 <= y0 < y1 <= height


def test_an_image_of_another_shape_than_the_lens_is_refused():
    with pytest.raises(InputError, match="640×360 px, but the calibration is for another shape"):
        VisionStack().perceive(scene()[0][:360], LENS)
