import numpy as np
import pytest

from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.rendering.objects.placed import Ball, ObjectLabel, Robot
from realitysim_server.rendering.true_boxes import landmark_objects, placed_object_boxes

FIELD, LENS = PRESETS["spl"], Lens(640, 480, 600, 600, 319.5, 239.5)
BEFORE_A_POST = Pose(2.5, 0.8, 0.025, 0)


def post_ahead(pose=BEFORE_A_POST, lens=LENS, covered=None):
    objects = landmark_objects(lens, pose, FIELD, covered)
    return next(each for each in objects if each.position == (4.5, 0.8))


def test_a_post_of_30_px_gets_a_square_of_39():
    post = post_ahead()
    assert (post.label, post.difficult) == ("goal_post", False)
    assert post.box == pytest.approx((300, 220, 339, 259), abs=0.01)


def test_a_tiny_post_is_difficult_and_keeps_the_least_box():
    post = post_ahead(Pose(-4, 0.8, 0.025, 0), Lens(640, 480, 200, 200, 319.5, 239.5))
    assert post.difficult
    assert post.box == pytest.approx((315.5, 235.5, 323.5, 243.5))


def test_a_post_at_the_edge_is_cut_and_difficult():
    post = post_ahead(lens=Lens(640, 480, 600, 600, 5, 239.5))
    assert post.difficult
    assert post.box[0] == -0.5


@pytest.mark.parametrize(("columns", "difficult"), [(312, False), (328, True)])
def test_a_mostly_hidden_post_is_difficult(columns, difficult):
    covered = np.zeros((480, 640), bool)
    covered[:, :columns] = True
    assert post_ahead(covered=covered).difficult is difficult


@pytest.mark.parametrize("lens", [LENS, Lens.from_field_of_view(640, 480, 2.8, "equidistant")])
def test_boxes_lie_in_the_image_and_around_their_places(lens):
    random, plain = np.random.default_rng(0), 0
    for _ in range(200):
        pose = Pose(*random.uniform([-5, -3, 0.3, -3, 0, -0.2], [5, 3, 0.9, 3, 0.8, 0.2]))
        for each in landmark_objects(lens, pose, FIELD):
            low, high = np.reshape(each.box, (2, 2))
            assert (low < high).all() and lens.contains(np.array([low, high])).all()
            if not each.difficult:
                foot = field_to_pixel(lens, pose, np.array(each.position))
                assert (low <= foot).all() and (foot <= high).all()
                plain += 1
    assert plain > 50


def test_props_that_are_hidden_tiny_or_slivers_are_difficult():
    labels = [
        ObjectLabel("ball", (0, 0, 20, 20), 0.6, False, 1),
        ObjectLabel("ball", (0, 0, 20, 20), 0.4, False, 1),
        ObjectLabel("ball", (0, 0, 4, 4), 1, False, 1),
        ObjectLabel("ball", (0, 0, 8, 20), 1, True, 1),
        ObjectLabel("robot", None, 0, False, 1),
    ]
    objects = placed_object_boxes(labels, [*[Ball(1, 2)] * 4, Robot(0, 0)])
    assert [each.difficult for each in objects] == [False, True, True, True]
    assert objects[0].position == (1, 2)
