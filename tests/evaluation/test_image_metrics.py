import math
from dataclasses import replace

import numpy as np
import pytest

from realitysim_server.db.store import Store
from realitysim_server.evaluation.views.held_out import evaluate_views, hold_out
from realitysim_server.evaluation.views.image_metrics import (
    line_displacement,
    psnr,
    sharpness,
    ssim,
)
from realitysim_server.geometry.pose import Pose
from tests.db.recordings import FIELD, LENS
from tests.interpolation.painting import paint
from tests.views.painted import grain, lit, picture, record

V, U = np.mgrid[:240, :320]
WAVES = 128 + 40 * np.sin(U / 2) * np.cos(V / 3)


def gray(values):
    return np.dstack([np.rint(np.broadcast_to(values, U.shape)).astype(np.uint8)] * 3)


def test_psnr_is_of_the_mean_squared_error_over_all_channels():
    assert psnr(gray(100), gray(110)) == pytest.approx(20 * math.log10(255 / 10))
    redder = gray(100) + np.array([0, 0, 30], np.uint8)
    assert psnr(redder, gray(100)) == pytest.approx(10 * math.log10(255**2 / 300))
    assert psnr(gray(WAVES), gray(WAVES)) == 60


def test_the_ssim_of_plain_images_is_the_luminance_term():
    expected = (2 * 5 * 10 + 2.55**2) / (5**2 + 10**2 + 2.55**2)
    assert ssim(gray(5), gray(10)) == pytest.approx(expected, abs=1e-4)


# From scikit-image 0.26: structural_similarity(a, b, data_range=255, gaussian_weights=True,
# use_sample_covariance=False). It leaves out a border of 5 px, which the tolerance allows for.
@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (WAVES, 1.0),
        (WAVES - 60, 0.8207),
        (64 + WAVES / 2, 0.8355),
        (WAVES + 20 * (-1) ** (U + V), 0.5460),
        (np.roll(WAVES, 2, axis=1), 0.5756),
        (256 - WAVES, -0.7331),
    ],
    ids=["same", "darker", "fainter", "noisy", "shifted", "inverted"],
)
def test_ssim_agrees_with_scikit_image(other, expected):
    assert ssim(gray(other), gray(WAVES)) == pytest.approx(expected, abs=0.006)


def test_sharpness_is_the_mean_absolute_laplacian():
    assert sharpness(gray(100)) == 0
    # Each pixel differs by 20 from two of its neighbors, and then from all four.
    assert sharpness(gray(100 + 10 * (-1) ** U)) == pytest.approx(40)
    assert sharpness(gray(100 + 10 * (-1) ** (U + V))) == pytest.approx(80)


@pytest.mark.parametrize("width", [320, 1280])
@pytest.mark.parametrize("shift", [0, 6])
def test_line_displacement_is_in_the_image_s_own_pixels(width, shift):
    # The halfway line alone, running across the image.
    lens, pose = LENS.resized(width, width * 3 // 4), Pose(-0.7, 1.3, 0.5, 0.0, 0.9)
    image = paint(FIELD, replace(lens, cy=lens.cy + shift), pose).image
    assert line_displacement(image, lens, pose, FIELD) == pytest.approx(shift, abs=0.6)


def test_bare_carpet_has_no_line_displacement():
    pose = Pose(-1.2, 1.2, 0.5, 0.0, 1.4)
    assert line_displacement(picture(pose), LENS, pose, FIELD) is None


def test_the_report_holds_each_metric_of_the_answer_against_the_real_frame(tmp_path):
    kept, asked = Pose(-0.7, 1.3, 0.5, 0.0, 0.9), Pose(-0.73, 1.3, 0.5, 0.0, 0.9)
    answer, real = lit(picture(kept), grain(0.02)), lit(picture(asked), grain(0.05))
    with Store(tmp_path) as store:
        views = record(store, {kept: answer, asked: real})
        report = evaluate_views(views, *hold_out(views.catalog.venue("lab"), 2, None), limit=1)
    expected = {
        "psnr": psnr(answer, real),
        "ssim": ssim(answer, real),
        "sharpness": sharpness(answer) / sharpness(real),
        "line_displacement": line_displacement(answer, LENS, asked, FIELD),
    }
    nearest = report.as_dict()["methods"]["nearest"]
    assert {name: nearest[name] for name in expected} == pytest.approx(expected)
