import math

import cv2
import numpy as np
import pytest

from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.objects.image_statistics import Light, noise_level, softness
from realitysim_server.rendering.objects.placed import Ball
from realitysim_server.rendering.synthetic.venue import SyntheticVenue

LENS = Lens.from_field_of_view(320, 240, 1.1)
POSE = Pose(-1.6, 0, 0.5, 0, 0.35)


@pytest.fixture(scope="module")
def venue():
    return SyntheticVenue()


def ball_color(image, field):
    composite = draw_objects(image, LENS, POSE, field, [Ball(-0.9, 0)])
    return np.percentile(composite.image[composite.covered], 70, axis=0)


def test_a_ball_takes_the_images_exposure_and_cast(venue):
    image = venue.render(LENS, POSE)
    nominal = ball_color(image, venue.field)
    assert nominal.min() > 170
    assert nominal.max() / nominal.min() < 1.1
    dim, dimmer = (ball_color(image // divisor, venue.field) for divisor in (2, 4))
    assert (dim < 0.75 * nominal).all()
    assert dimmer / dim == pytest.approx([0.5] * 3, abs=0.03)
    blue, _, red = ball_color((image * [0.7, 0.9, 1]).astype(np.uint8), venue.field) / nominal
    assert blue / red == pytest.approx(0.7, abs=0.08)


def test_white_drifts_smoothly_as_lines_enter_and_leave_the_view(venue):
    whites = []
    for step, yaw in enumerate(np.arange(0, math.pi, 0.04)):
        pose = Pose(-1.3, 0.3, 0.5, yaw, 0.8)
        image = venue.render(LENS, pose, noise_seed=step)
        whites.append(Light(image, LENS, pose, venue.field).at(-1, 0.5)[0])
    assert np.abs(np.diff(np.log(whites), axis=0)).max() < 0.03


@pytest.mark.parametrize("blurs", [(0.8, 0.8), (2.0, 1.0)])
def test_softness_is_the_blur_of_the_edges(blurs):
    blocks = np.random.default_rng(0).integers(0, 255, (6, 8, 3), np.uint8)
    image = cv2.resize(blocks, (328, 246), interpolation=cv2.INTER_NEAREST)
    blurred = cv2.GaussianBlur(image, (0, 0), sigmaX=blurs[0], sigmaY=blurs[1])
    assert softness(blurred) == pytest.approx(blurs, rel=0.2)


@pytest.mark.parametrize("sigma", [0, 2, 6])
def test_the_noise_level_is_not_misled_by_edges(sigma):
    image = np.random.default_rng(0).normal(100, sigma, (240, 320, 3))
    image[:, 100:130] += 100
    assert noise_level(image.round().astype(np.uint8)) == pytest.approx(sigma, rel=0.3, abs=0.1)
