import math

import cv2
import numpy as np
import pytest

from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel, pixel_to_ground

PLUMB_BOB = Lens(640, 480, 500, 505, 322, 236, "plumb_bob", (-0.28, 0.07, 0.001, -0.002, 0.01))
RATIONAL = Lens(
    640,
    480,
    300,
    301,
    318,
    244,
    "rational_polynomial",
    (0.4, -0.1, 1e-3, 2e-4, 0.01, 0.7, -0.05, 0),
)
FISHEYE = Lens(640, 480, 200, 201, 320, 240, "equidistant", (0.02, -0.01, 0.003, -0.0005))
LENSES = [PLUMB_BOB, RATIONAL, FISHEYE]


def rays_at(angles, seed=0):
    around = np.random.default_rng(seed).uniform(0, math.tau, len(angles))
    sin = np.sin(angles)
    return np.column_stack([np.cos(angles), sin * np.cos(around), sin * np.sin(around)])


@pytest.mark.parametrize(("lens", "degrees"), [(PLUMB_BOB, 42), (RATIONAL, 55), (FISHEYE, 89.9)])
def test_projection_agrees_with_opencv(lens, degrees):
    points = 3 * rays_at(np.linspace(0, math.radians(degrees), 300))
    optical = np.column_stack([-points[:, 1], -points[:, 2], points[:, 0]])[None]
    matrix = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1.0]])
    project = cv2.fisheye.projectPoints if lens.is_fisheye else cv2.projectPoints
    expected = project(optical, np.zeros(3), np.zeros(3), matrix, np.array(lens.distortion))[0]
    assert lens.project(points) == pytest.approx(expected.reshape(-1, 2), abs=1e-6)


@pytest.mark.parametrize("lens", LENSES)
def test_pixels_round_trip(lens):
    pixels = np.random.default_rng(1).uniform([0, 0], [639, 479], (2000, 2))
    rays = lens.unproject(pixels)
    mapped = np.isfinite(rays[:, 0])
    assert mapped.mean() > 0.85  # the corners of the fisheye lie past 90°
    assert lens.project(rays[mapped]) == pytest.approx(pixels[mapped], abs=1e-3)


def test_a_fisheye_maps_the_full_180_degrees():
    lens = Lens.from_field_of_view(640, 480, math.pi, "equidistant")
    assert lens.project(np.array([0, 1.0, 0])) == pytest.approx([-0.5, 239.5])
    assert lens.unproject(np.array([639.5, 239.5])) == pytest.approx([0, -1, 0], abs=1e-9)
    assert np.isnan(lens.unproject(np.array([0.0, 0.0]))).all()


@pytest.mark.parametrize("lens", LENSES)
def test_points_behind_or_at_the_camera_have_no_pixel(lens):
    behind = rays_at(np.linspace(math.pi / 2 + 1e-6, math.pi, 200))
    assert np.isnan(lens.project(np.vstack([behind, np.zeros(3)]))).all()


@pytest.mark.parametrize("seed", range(30))
def test_no_direction_folds_back_into_the_image(seed):
    rng = np.random.default_rng(seed)
    if seed % 2:
        lens = Lens(640, 480, 250, 250, 320, 240, "equidistant", tuple(rng.normal(0, 0.04, 4)))
    else:
        terms = rng.normal(0, [0.2, 0.1, 0.003, 0.003, 0.03]) * (1 if seed % 4 else [0, 0, 1, 1, 0])
        lens = Lens(640, 480, 500, 500, 320, 240, "plumb_bob", tuple(terms))
    rays = rays_at(rng.uniform(0, math.pi, 4000), seed)
    pixels = lens.project(rays)
    shown = lens.contains(pixels)
    assert shown.sum() > 100
    assert lens.unproject(pixels[shown]) == pytest.approx(rays[shown], abs=2e-3)


def test_a_resized_lens_keeps_the_image_corner():
    corner = np.array([-0.5, -0.5])
    half = PLUMB_BOB.resized(320, 240)
    assert half.unproject(corner) == pytest.approx(PLUMB_BOB.unproject(corner))


def test_the_center_of_a_camera_pitched_45_degrees_is_its_height_ahead():
    pose = Pose(1, 2, 0.5, math.pi / 2, math.pi / 4)
    center = np.array([FISHEYE.cx, FISHEYE.cy])
    assert pixel_to_ground(FISHEYE, pose, center) == pytest.approx([1, 2.5])
    assert field_to_pixel(FISHEYE, pose, np.array([1, 2.5])) == pytest.approx(center)


def test_the_sky_has_no_ground_point():
    assert np.isnan(pixel_to_ground(FISHEYE, Pose(0, 0, 1, 0), np.array([320, 100]))).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((640, 480, 0, 0, 320, 240), "focal length"),
        ((640, 480, 3.6, 3.6, 320, 240), "in pixels"),
        ((640, 480, math.nan, 500, 320, 240), "finite"),
        ((640, 480, 500, 500, 900, 240), "principal point"),
        ((0, 480, 500, 500, 0, 240), "image size"),
        ((640, 480, 500, 500, 320, 240, "omni"), "omni"),
        ((640, 480, 500, 500, 320, 240, "equidistant", (0, 0, 0, 0, 1)), "4 distortion"),
        ((640, 480, 500, 500, 320, 240, "plumb_bob", (-50,)), "distortion"),
    ],
)
def test_an_impossible_calibration_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Lens(*arguments)
