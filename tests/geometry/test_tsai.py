import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from realitysim_server.errors import InputError
from realitysim_server.geometry.ground.tsai import TsaiCamera
from realitysim_server.geometry.ground.tsai_fit import UndeterminedError, fit_tsai
from realitysim_server.geometry.pose import Pose, pose_difference
from realitysim_server.geometry.projection import field_to_pixel
from tests.ground_pairs import CAMERA, pairs

LEVEL = TsaiCamera(641, 481, 400.0, 320.0, 240.0, 0.0, Pose(0, 0, 1, 0))


def assert_same(found, true):
    assert found.focal == pytest.approx(true.focal, rel=2e-3)
    assert found.kappa1 == pytest.approx(true.kappa1, abs=5e-3)
    assert np.abs(pose_difference(found.pose.as_array(), true.pose.as_array())).max() < 3e-3


def test_a_level_camera_one_meter_up():
    points = LEVEL.to_ground([[320, 440], [120, 340], [320, 240], [320, 0], [np.nan, 0]])
    assert points[:2] == pytest.approx(np.array([[2, 0], [4, 2]]))
    assert np.isnan(points[2:]).all()


def test_kappa1_stretches_half_a_focal_length_by_a_quarter_of_itself():
    assert replace(LEVEL, kappa1=1.0).to_ground([[320, 440]])[0] == pytest.approx([1.6, 0])


@pytest.mark.parametrize("seed", range(12))
def test_any_camera_is_recovered_from_exact_pairs(seed):
    rng = np.random.default_rng(seed)
    pose = Pose(*rng.uniform((-4, -3, 0.2, -3, 0, -3), (4, 3, 1.5, 3, 1.1, 3)))
    kappa1 = (-0.1, 0.0, 0.3, 1.0)[seed % 4]
    true = replace(CAMERA, focal=rng.uniform(450, 700), kappa1=kappa1, pose=pose)
    assert_same(fit_tsai(640, 480, *pairs(true, 20, seed=seed)).camera, true)


def test_the_origin_and_the_middle_of_the_points_on_the_optical_axis():
    true = replace(CAMERA, pose=Pose(-1, 0, 1, 0, math.pi / 4))
    points = np.mgrid[-1:2, -1:2].reshape(2, -1).T * 0.4
    assert_same(
        fit_tsai(640, 480, field_to_pixel(*true.lens_and_pose(), points), points).camera, true
    )


def test_a_wide_lens_shows_its_principal_point():
    true = replace(CAMERA, focal=300.0, cx=340.0, cy=225.0, kappa1=0.8)
    found = fit_tsai(640, 480, *pairs(true, 80, noise=0.2)).camera
    assert (found.cx, found.cy, found.focal) == pytest.approx((340, 225, 300), abs=3)


def test_without_distortion_the_principal_point_stays_near_the_center():
    found = fit_tsai(640, 480, *pairs(replace(CAMERA, kappa1=0.0), 15, noise=1.0)).camera
    assert (found.cx, found.cy) == pytest.approx((319.5, 239.5), abs=12)


def test_pairs_made_by_opencv():
    points = np.mgrid[-2:3, -2:3].reshape(2, -1).T * 0.2
    turn, shift = np.array([2.2, 0.3, -0.1]), np.array([0.1, 0.0, 1.5])
    matrix = np.array([[500, 0, 319.5], [0, 500, 239.5], [0, 0, 1]])
    solid = np.pad(points, ((0, 0), (0, 1)))
    pixels = cv2.projectPoints(solid, turn, shift, matrix, np.array([-0.05, 0, 0, 0]))[0][:, 0]
    found = fit_tsai(640, 480, pixels, points).camera
    assert found.pose.position == pytest.approx(-cv2.Rodrigues(turn)[0].T @ shift, abs=2e-3)
    assert (found.focal, found.kappa1) == pytest.approx((500, 0.05), rel=0.05)


def test_two_mistyped_pairs_stand_out_and_do_no_harm():
    pixels, points = pairs(noise=0.3)
    points[3] *= 10
    points[7, 1] += 1
    fit = fit_tsai(640, 480, pixels, points)
    assert np.flatnonzero(fit.residuals > 3).tolist() == [3, 7]
    assert fit.camera.pose.z == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize(
    ("focal", "kappa1", "tolerance"),
    [(520, 0, 1e-6), (520, 0.15, 0.03), (520, -0.1, 0.03), (350, 0.5, 0.1), (280, 1.0, 1.0)],
)
def test_the_fitted_lens_agrees_in_pixels(focal, kappa1, tolerance):
    camera = replace(CAMERA, focal=focal, kappa1=kappa1, pose=Pose(1, 2, 0.5, 1, 1.5, 0.1))
    pixels = np.mgrid[0:639:20j, 0:479:15j].reshape(2, -1).T
    again = field_to_pixel(*camera.lens_and_pose(), camera.to_ground(pixels))
    assert np.abs(again - pixels).max() < tolerance


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda uv, xy: (uv[:4], xy[:4]), "at least 5"),
        (lambda uv, xy: (uv[[0, 1, 2] * 3], xy[[0, 1, 2] * 3]), "there are 3"),
        (lambda uv, xy: (uv, xy[:, :1] * (1, 2)), "one line"),
        (lambda uv, xy: (uv, xy * (1, -1)), "below the ground"),
        (lambda uv, xy: (uv, xy[:, ::-1]), "mirrored"),
        (lambda uv, xy: (uv, xy * 1000), "x_mm"),
        (lambda uv, xy: (uv[xy[:, 0] < 1.1], xy[xy[:, 0] < 1.1] * 100), "50 m above"),
        (lambda uv, xy: (uv / (640, 480), xy), "must be pixels"),
        (lambda uv, xy: (uv * 2, xy), "outside the 640×480 image"),
        (lambda uv, xy: (uv, xy * np.nan), "finite"),
        (lambda uv, xy: (uv, np.roll(xy, 1, axis=0)), "no camera fits"),
    ],
)
def test_bad_pairs_are_explained(spoil, message):
    with pytest.raises(InputError, match=message):
        fit_tsai(640, 480, *spoil(*pairs()))


@pytest.mark.parametrize("noise", [0.0, 0.5])
def test_a_camera_that_looks_straight_down(noise):
    overhead = replace(CAMERA, pose=Pose(0, 0, 2, 0, math.pi / 2))
    with pytest.raises(UndeterminedError, match="parallel to the sensor"):
        fit_tsai(640, 480, *pairs(overhead, noise=noise))
