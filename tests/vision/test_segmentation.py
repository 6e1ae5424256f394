import cv2
import numpy as np
import pytest

from realitysim_server.rendering.objects.placed import Ball
from realitysim_server.rendering.true_masks import field_masks
from realitysim_server.vision.objects.blobs import find_blobs
from realitysim_server.vision.objects.colored import propose_yellow_posts
from realitysim_server.vision.objects.colors import Color
from realitysim_server.vision.objects.options import VisionOptions
from realitysim_server.vision.percepts import BallKind
from realitysim_server.vision.stack import VisionStack
from tests.scenes import FIELD, scene

CASTS = [(1, 1, 1), (0.6, 1, 1.4), (1.4, 1, 0.6), (1.2, 0.75, 1.2), (0.4, 0.4, 0.4)]


@pytest.mark.parametrize("seed", range(8))
def test_runs_make_the_regions_that_opencv_finds(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(1, 40, 2)
    classes = (random.random(shape) < random.uniform(0.2, 0.9)).astype(np.uint8) * 3
    blobs = find_blobs(classes, 3)
    stats = cv2.connectedComponentsWithStats(classes, connectivity=4)[2][1:]
    expected = sorted((x, y, x + w, y + h, area) for x, y, w, h, area in stats.tolist())
    assert sorted(map(tuple, np.column_stack([blobs.boxes, blobs.areas]).tolist())) == expected
    assert [np.diff(blobs.runs_of(n)[:, 1:]).sum() for n in range(len(blobs))] == list(blobs.areas)
    assert list(blobs.areas) == sorted(blobs.areas, reverse=True)


def test_a_checkerboard_has_the_most_runs_possible():
    assert len(find_blobs((np.indices((7, 9)).sum(axis=0) % 2).astype(np.uint8), 0)) == 32


@pytest.mark.parametrize("gains", CASTS)
def test_the_classes_are_learned_under_any_cast(gains):
    image, camera, (ball,) = scene(Ball(2.7, 0.4, style="orange"))
    cast = cv2.transform(image, np.diag(np.array(gains, float)))
    classes = VisionStack().perceive(cast).segmentation.classes
    lines, carpet = (mask[::2, ::2] for mask in field_masks(camera.lens, camera.pose, FIELD))
    square = np.ones((3, 3), np.uint8)
    assert np.mean(classes[cv2.erode(carpet & ~lines, square) > 0] == Color.CARPET) > 0.95
    assert np.mean(classes[cv2.erode(lines, square) > 0] == Color.WHITE) > 0.9
    x0, y0, x1, y1 = (round(value / 2) for value in ball.box)
    # Where red clips, the lit top of the ball really is yellow.
    top = (y0 + y1) // 2 if gains[2] > 1.3 else y0 + 4
    assert np.mean(classes[top : y1 - 4, x0 + 4 : x1 - 4] == Color.ORANGE) > 0.8


@pytest.mark.parametrize(("color", "count"), [((30, 215, 235), 2), ((130, 170, 205), 0)])
def test_a_yellow_goal_has_two_posts_and_a_wooden_frame_none(color, count):
    image = scene()[0].copy()
    for corners in (((200, 60), (215, 300)), ((420, 60), (435, 300)), ((200, 60), (435, 75))):
        cv2.rectangle(image, *corners, color, cv2.FILLED)
    posts = propose_yellow_posts(VisionStack().perceive(image).segmentation)
    centers = 2 * np.reshape(sorted(each.center for each in posts), (-1, 2))
    assert centers == pytest.approx(np.array([[207, 296], [427, 296]])[:count], abs=4)


def test_an_orange_ball_is_found_though_most_of_it_is_overexposed():
    image = scene()[0].copy()
    for row, radius, color in ((400, 36, (20, 110, 250)), (392, 27, (235, 255, 255))):
        cv2.circle(image, (320, row), radius, color, cv2.FILLED)
    (ball,) = VisionStack(VisionOptions(BallKind.ORANGE)).perceive(image).labelled("ball")
    assert ball.center == pytest.approx((320, 400), abs=6)
    assert ball.features["ball_color"] > 0.9


def test_yellow_paint_that_stays_within_the_field_is_no_post():
    image = scene()[0].copy()
    cv2.rectangle(image, (200, 340), (212, 440), (30, 215, 235), cv2.FILLED)
    found = VisionStack().perceive(image).labelled("goal_post")
    assert [each for each in found if each.center[1] > 400] == []
