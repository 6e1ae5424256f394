import math
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial import KDTree

from realitysim_server.geometry.field import Arc, Segment
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.projection import field_to_pixel, ray_to_ground
from realitysim_server.rendering.true_masks import field_masks

FIELD = PRESETS["spl"]
LAB = replace(
    FIELD, goal=None, extra_segments=(Segment(1, 1, 2, 2.5),), extra_arcs=(Arc(-2, 1, 0.6, 5, 2),)
)
PINHOLE = Lens(322, 243, 280, 275, 165, 118, "plumb_bob", (-0.2, 0.05, 0.002, -0.001))
CIRCLE = Lens.from_field_of_view(201, 201, math.pi, "equidistant")


@pytest.mark.parametrize("lens", [PINHOLE, CIRCLE])
@pytest.mark.parametrize("field", [LAB, replace(PRESETS["ssl-b"], goal=None, border=0)])
def test_masks_agree_with_the_field_model_at_any_pose(lens, field):
    random, painted = np.random.default_rng(0), 0
    centers, half_width = field.sample_markings(0.002)[0], field.line_width / 2
    for z in (0.001, 0.05, 0.3, 0.5, 1, 2, 6, 20):
        angles = random.uniform([-3, 0, -3], [3, math.pi / 2, 3])
        pose = Pose(*random.uniform(-3, 3, 2), z, *angles)
        lines, carpet = field_masks(lens, pose, field)
        assert {*np.unique(lines), *np.unique(carpet)} <= {0, 255}
        ground = ray_to_ground(pose, lens.rays)
        distances = field.distance_to_markings(ground)
        is_on_carpet = (np.abs(ground) <= field.half_carpet).all(axis=-1)
        assert np.array_equal(carpet > 0, is_on_carpet | (lines > 0))

        # Marks have square ends, where the distance gives them round ones.
        marks = np.min(
            [m.distance(*ground.transpose(2, 0, 1)) for m in field.mark_segments], axis=0
        )
        missed = (distances < 0.999 * half_width) & (marks > half_width) & (lines == 0)
        for end in LAB.extra_arcs[0].at(np.array([0.0, 1.0]))[0]:
            missed &= np.linalg.norm(ground - end, axis=-1) > half_width
        assert not missed.any()
        # Beyond the paint and its square corners, only pixels that a center line runs through.
        extra = np.argwhere((lines > 0) & ~(distances < 1.42 * half_width))[:, ::-1]
        pixels = field_to_pixel(lens, pose, centers)
        assert (KDTree(pixels[np.isfinite(pixels[:, 0])]).query(extra)[0] < 1).all()
        painted += np.count_nonzero(lines)
    assert painted > 1000


def test_a_near_line_has_its_true_width():
    lens = Lens(200, 200, 400, 400, 99.5, 99.5)
    lines, _ = field_masks(lens, Pose(0, 2, 1, 0, math.pi / 2), FIELD)
    assert (np.count_nonzero(lines, axis=0) == 400 * FIELD.line_width).all()


@pytest.mark.parametrize("roll", [0, 0.1, 0.8])
def test_a_far_line_does_not_fall_apart(roll):
    field = replace(PRESETS["ssl-b"], goal=None)
    pose = Pose(-4, 0, 0.6, 0, 0.1, roll)
    lines, _ = field_masks(PINHOLE, pose, field)
    pieces = cv2.connectedComponents(lines)[1]
    goal_line = np.column_stack([np.full(50, 4.5), np.linspace(-2.9, 2.9, 50)])
    pixels = np.rint(field_to_pixel(PINHOLE, pose, goal_line)).astype(int)
    assert len(found := {pieces[v - 1 : v + 2, u - 1 : u + 2].max() for u, v in pixels}) == 1
    assert found != {0}


def test_goal_posts_and_covered_pixels_are_in_neither_mask():
    x, y = FIELD.posts[3]
    pose = Pose(x - 1, y, 0.5, 0, 0.4)
    u, v = np.rint(field_to_pixel(PINHOLE, pose, np.array([x, y]))).astype(int)
    covered = np.zeros((PINHOLE.height, PINHOLE.width), bool)
    covered[:, :60] = True
    bare = field_masks(PINHOLE, pose, replace(FIELD, goal=None))
    for whole, mask in zip(bare, field_masks(PINHOLE, pose, FIELD, covered), strict=True):
        assert (whole[v, u], mask[v, u]) == (255, 0)
        assert whole[covered].any()
        assert not mask[covered].any()
        assert np.array_equal(mask[:, 60 : u - 25], whole[:, 60 : u - 25])
