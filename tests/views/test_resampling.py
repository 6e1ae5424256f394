from dataclasses import replace

import cv2
import numpy as np
import pytest

from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.frames import Method
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.objects.placed import Ball
from realitysim_server.views.requests import Camera
from tests.db.recordings import FIELD, LENS
from tests.views.painted import grain, lit, look, picture, record

POSE = Pose(-2.0, -1.0, 0.5, 0.0, 1.1)
GRAINY = lit(picture(POSE), grain(0.15))


def test_a_small_view_averages_the_frame_s_pixels_and_does_not_alias(store):
    views, mean = record(store, {POSE: GRAINY}), GRAINY.reshape(60, 4, 80, 4, 3).mean(axis=(1, 3))
    for method in Method:
        image = look(views, POSE, camera=Camera(80), method=method)
        assert np.abs(image - mean).mean() < 1, method


def test_the_blend_gives_back_some_of_the_detail_that_resampling_loses(store):
    turned = replace(POSE, pitch=1.12, roll=0.05)
    pixels = LENS.project(LENS.rays @ (POSE.field_from_camera.T @ turned.field_from_camera).T)
    bilinear = cv2.remap(GRAINY, pixels.astype(np.float32), None, cv2.INTER_LINEAR)
    blended = look(record(store, {POSE: GRAINY}), turned)
    minimum, found, maximum = (
        np.abs(cv2.Laplacian(image[30:-30, 30:-30, 1], cv2.CV_32F)).mean()
        for image in (bilinear, blended, GRAINY)
    )
    assert 1.04 * minimum < found < maximum


def test_a_far_ball_moves_by_fractions_of_a_pixel():
    pose, gray = Pose(0.0, 0.0, 1.0, 0.0, 0.0), np.full((240, 320, 3), 100, np.uint8)
    shifts, centers = np.linspace(0, 1, 11), []
    for shift in shifts:
        ball = Ball(2.5, -shift * 2.5 / LENS.fx, 1.0, 0.015, "orange")
        image = draw_objects(gray, LENS, pose, FIELD, [ball]).image.astype(float)
        orange = (image[..., 2] - image[..., 0]).sum(axis=0)
        centers.append(np.average(np.arange(320), weights=orange))
    assert centers == pytest.approx(LENS.cx + shifts, abs=0.1)
