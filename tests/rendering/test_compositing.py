import math
from dataclasses import replace
from typing import get_args

import cv2
import numpy as np
import pytest

from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.objects.placed import MAX_OBJECTS, Ball, Jersey, Robot

FIELD = PRESETS["spl"]
OPEN_FIELD = replace(FIELD, goal=None)
PINHOLE = Lens(322, 243, 280, 275, 165, 118, "plumb_bob", (-0.2, 0.05, 0.002, -0.001))
FISHEYE = Lens.from_field_of_view(320, 240, math.radians(150), "equidistant")
CIRCLE = Lens.from_field_of_view(201, 201, math.pi, "equidistant")
POSE = Pose(0, 0, 0.45, 0, 0.2)
CARPET = (50, 110, 60)


def stage(objects, lens=PINHOLE, pose=POSE, field=FIELD):
    image = np.full((lens.height, lens.width, 3), CARPET, np.uint8)
    return draw_objects(image, lens, pose, field, objects)


def color_at(composite, point, pose=POSE):
    u, v = np.rint(field_to_pixel(PINHOLE, pose, np.array(point))).astype(int)
    return composite.image[v, u].astype(int)


def outline(lens, pose, ball):
    """The pixels of the circle in which the cone from the camera touches the ball."""
    toward = np.array(ball.center) - pose.position
    sine = ball.radius / np.linalg.norm(toward)
    across = np.linalg.svd(toward[None])[2][1:]
    angles = np.linspace(0, math.tau, 720)
    ring = np.column_stack([np.cos(angles), np.sin(angles)]) @ across
    points = pose.position + toward * (1 - sine**2) + ring * ball.radius * math.sqrt(1 - sine**2)
    return field_to_pixel(lens, pose, points)


def sphere_pixels(lens, pose, ball):
    toward = pose.to_camera(np.array(ball.center))
    squared = toward @ toward - ball.radius**2
    return lens.rays @ toward > math.sqrt(squared) if squared > 0 else lens.rays[..., 0] > 1


@pytest.mark.parametrize("lens", [PINHOLE, FISHEYE])
@pytest.mark.parametrize("ball", [Ball(0.9, 0.3), Ball(3, -1, radius=0.11), Ball(1, -0.4, 0.5)])
def test_a_balls_box_fits_its_projected_outline(lens, ball):
    pose = replace(POSE, roll=0.15)
    (label,) = stage([ball], lens, pose).labels
    pixels = outline(lens, pose, ball)
    assert label.box == pytest.approx((*pixels.min(axis=0), *pixels.max(axis=0)), abs=0.6)
    assert all(edge % 1 == 0.5 for edge in label.box)
    assert (label.label, label.visible, label.truncated) == ("ball", 1, False)
    assert label.distance == pytest.approx(math.hypot(ball.x, ball.y))


@pytest.mark.parametrize("height", [0.3, 0.58, 2.0])
def test_a_robot_stands_on_the_ground_and_is_as_tall_as_asked(height):
    lens, pose = Lens.from_field_of_view(200, 300, 0.1), Pose(-8 * height / 2, 0, height / 2, 0)
    x = pose.x + 8 * height
    (label,) = stage([Robot(x, 0, math.pi, height)], lens, pose, OPEN_FIELD).labels
    top, bottom = field_to_pixel(lens, pose, np.array([[x, 0, height], [x, 0, 0]]))[:, 1]
    assert label.box[1] == pytest.approx(top, abs=1)
    assert bottom - 1 < label.box[3] < bottom + 4  # The toes are nearer than the ankles.
    assert (label.box[0] + label.box[2]) / 2 == pytest.approx(lens.cx, abs=0.5)


def test_a_robots_toes_point_along_its_yaw():
    for yaw, side in ((math.pi / 2, -1), (-math.pi / 2, 1)):
        composite = stage([Robot(1.2, 0, yaw)])
        soles = composite.covered[int(composite.labels[0].box[3]) - 5 :]
        assert side * (np.nonzero(soles)[1].mean() - PINHOLE.cx) > 2


def test_the_nearer_ball_hides_the_farther_in_either_order():
    near, far = Ball(1, 0, 0.45, style="orange"), Ball(2, 0.1, 0.45, 0.15)
    one, other = stage([near, far]), stage([far, near])
    assert one.labels == other.labels[::-1]
    hiding, hidden = (sphere_pixels(PINHOLE, POSE, ball) for ball in (near, far))
    assert one.labels[0].visible == 1
    assert one.labels[1].visible == pytest.approx((hidden & ~hiding).sum() / hidden.sum(), abs=0.01)
    for composite in (one, other):
        blue, _, red = color_at(composite, near.center)
        assert red > 3 * blue


def test_a_ball_behind_a_robots_chest_has_no_box():
    label = stage([Robot(1, 0), Ball(2, 0, 0.3)]).labels[1]
    assert (label.box, label.visible) == (None, 0)


def test_a_goal_post_hides_what_is_behind_it_and_keeps_its_pixels():
    x, y = FIELD.posts[3]
    pose = Pose(x - 1, y, 0.3, 0, 0.2)
    behind = stage([Ball(x + 0.3, y)], pose=pose)
    assert behind.labels[0].box is None
    assert not behind.covered.any()
    assert color_at(behind, (x - 0.05, y, 0.05), pose).tolist() == list(CARPET)
    assert stage([Ball(x - 0.3, y)], pose=pose).labels[0].visible == 1
    half = stage([Ball(x + 0.3, y + 0.065)], pose=pose).labels[0]
    assert half.visible == pytest.approx(0.5, abs=0.05)


def test_the_crossbar_hides_a_flying_ball():
    assert stage([Ball(4.8, 0, 0.85, 0.03)], pose=Pose(3, 0, 0.85, 0)).labels[0].box is None


def test_the_images_edge_and_a_fisheyes_rim_truncate():
    cut, behind = stage([Ball(1, 0.7), Ball(-1, 0)]).labels
    assert (cut.truncated, cut.visible, cut.box[0]) == (True, 1, -0.5)
    assert (behind.truncated, behind.visible, behind.box) == (False, 0, None)
    composite = stage([Ball(0, 0.3, 0.75, 0.1)], CIRCLE, replace(POSE, pitch=0))
    assert composite.labels[0].truncated
    assert min(composite.labels[0].box) > 5


@pytest.mark.parametrize("placed", [Ball(1, 0), Robot(1, 0, math.pi / 2)])
def test_a_shadow_is_darkest_beside_the_prop_and_fades(placed):
    composite = stage([placed])
    start = 0.94 if isinstance(placed, Ball) else 0.88
    greens = [color_at(composite, (start - step, 0))[1] for step in (0, 0.06, 0.25)]
    assert greens[0] < 0.9 * CARPET[1]
    assert greens[0] < greens[1] < greens[2] == CARPET[1]


def test_a_flying_ball_leaves_a_fainter_shadow_below_it():
    low, high = (color_at(stage([Ball(1, 0, z)]), (1, 0))[1] for z in (0.12, 0.25))
    assert low < high < CARPET[1]


def test_a_football_shows_pentagons_that_turn_with_its_spin():
    def black(spin):
        composite = stage([Ball(0.5, 0, 0.35, 0.1, spin=spin)])
        return composite.covered & (composite.image[..., 1] < 75), composite.covered

    panels, ball = black(0)
    # Pentagons cover 28% of a truncated icosahedron, and a little less is printed.
    assert 0.15 < panels.sum() / ball.sum() < 0.28
    areas = cv2.connectedComponentsWithStats(panels.view(np.uint8))[2][1:, cv2.CC_STAT_AREA]
    assert 4 <= (areas > 30).sum() <= 7
    assert (black(0.5)[0] & panels).sum() < 0.6 * panels.sum()
    assert (black(math.tau)[0] ^ panels).sum() <= 2


def test_every_jersey_has_its_own_color():
    chests = {
        j: color_at(stage([Robot(1, 0, jersey=j)]), (0.95, 0.03, 0.34)) for j in get_args(Jersey)
    }
    assert len({tuple(color) for color in chests.values()}) == len(chests)
    assert [chests[name].argmax() for name in ("blue", "green", "red")] == [0, 1, 2]


def test_edges_are_antialiased():
    composite = stage([Ball(1, 0, 0.45, 0.15, "orange")])
    ring = cv2.dilate(composite.covered.view(np.uint8), np.ones((3, 3))) > composite.covered
    assert len(np.unique(composite.image[ring][:, 2])) > 20


def test_the_same_input_gives_the_same_bytes_and_is_not_changed():
    image = np.random.default_rng(0).integers(60, 90, (243, 322, 3), np.uint8)
    before, objects = image.copy(), [Ball(1, 0), Robot(2, 0.3)]
    image.flags.writeable = False
    one, other = (draw_objects(image, PINHOLE, POSE, FIELD, objects).image for _ in range(2))
    assert np.array_equal(one, other)
    assert not np.array_equal(one, before)
    assert np.array_equal(draw_objects(image, PINHOLE, POSE, FIELD, []).image, before)


def test_an_image_of_another_size_is_refused():
    with pytest.raises(InputError, match="10×20 image"):
        draw_objects(np.zeros((20, 10, 3), np.uint8), PINHOLE, POSE, FIELD, [Ball(1, 0)])


def test_a_crowd_is_labelled_in_order():
    balls = [Ball(1.5 + n // 8 * 0.3, n % 8 * 0.15 - 0.5, radius=0.03) for n in range(MAX_OBJECTS)]
    for ball, label in zip(balls, stage(balls).labels, strict=True):
        u, v = field_to_pixel(PINHOLE, POSE, np.array(ball.center))
        assert label.box[0] < u < label.box[2]
        assert label.box[1] < v < label.box[3]


@pytest.mark.parametrize("lens", [PINHOLE, CIRCLE, Lens.from_field_of_view(3, 2, 2.0)])
def test_any_pose_even_inside_a_prop_gives_consistent_truth(lens):
    random = np.random.default_rng(1)
    has_ray, shown = np.isfinite(lens.rays[..., 0]), 0
    for _ in range(40):
        spread = random.choice([0.02, 0.2, 1.5])
        z = random.choice([0.001, 0.05, 0.3, 0.52, 5])
        pose = Pose(*random.normal(0, spread, 2), z, *random.uniform(-math.pi, math.pi, 3))
        ball = Ball(0, 0, radius=random.uniform(0.02, 0.4))
        alone = stage([ball], lens, pose, OPEN_FIELD)
        assert (alone.covered ^ sphere_pixels(lens, pose, ball)).sum() <= 3

        robot = Robot(*random.normal(0, spread, 2), random.uniform(-9, 9))
        composite = stage([ball, robot], lens, pose)
        boxes = np.zeros_like(composite.covered)
        for label in composite.labels:
            assert 0 <= label.visible <= 1
            assert (label.box is None) == (label.visible == 0)
            if label.box:
                left, top, right, bottom = (round(edge + 0.5) for edge in label.box)
                boxes[top:bottom, left:right], shown = True, shown + 1
        assert not (composite.covered & ~(boxes & has_ray)).any()
        assert (composite.image[~has_ray] == CARPET).all()
        assert composite.image[composite.covered].any(axis=1).all()
    assert shown > 5
