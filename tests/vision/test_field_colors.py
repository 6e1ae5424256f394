import cv2
import numpy as np
import pytest

from realitysim_server.rendering.true_masks import field_masks
from realitysim_server.vision.field.carpet import find_carpet
from realitysim_server.vision.field.color_learning import learn_colors
from realitysim_server.vision.field.field_view import analyze_field
from realitysim_server.vision.field.lines import find_line_points
from tests.scenes import FACING_GOAL, scene
from tests.scenes import FIELD as SPL
from tests.scenes import LENS as NAO
from tests.walks import DARK, FIELD, LENS, POSES, render, under_sodium_lamps

CASTS = {
    "no blue": under_sodium_lamps,
    "magenta": lambda image: cv2.transform(image, np.diag([1.0, 0.55, 1.0])),
    "warm": lambda image: cv2.transform(image, np.diag([0.45, 0.7, 1.0])),
}


def on_lines(points, pose):
    """The weight of the line points that lie on the true lines, and of those that do not."""
    lines = cv2.dilate(field_masks(LENS, pose, FIELD)[0], np.ones((3, 3), np.uint8))
    columns, rows = np.rint(points.pixels).astype(int).T
    weights, is_on = points.weights * points.is_white, lines[rows, columns] > 0
    return weights[is_on].sum(), weights[~is_on].sum()


@pytest.mark.parametrize("cast", CASTS)
@pytest.mark.parametrize("exposure", [0.6, 1.0])
def test_the_lines_are_found_under_a_cast_at_any_exposure(cast, exposure):
    colors = learn_colors([CASTS[cast](render(pose)) for pose in POSES[::9]])
    plain = render(POSES[4])
    image = cv2.convertScaleAbs(CASTS[cast](plain), alpha=exposure)
    right, wrong = on_lines(analyze_field(image, LENS, None, colors).line_points, POSES[4])
    assert right > 0.7 * on_lines(analyze_field(plain, LENS).line_points, POSES[4])[0]
    assert wrong < 0.15 * right


def test_a_green_wall_is_no_carpet_in_a_recording_whose_carpet_has_another_green():
    colors = learn_colors([np.full_like(DARK, (20, 150, 100))])
    wall = np.full_like(DARK, (110, 120, 50))
    assert find_carpet(wall, colors).share == 0 < find_carpet(wall).share


@pytest.mark.parametrize("images", [[], [DARK], [np.full_like(DARK, (120, 120, 120))]])
def test_frames_without_a_carpet_teach_nothing(images):
    assert learn_colors(images) is None


@pytest.mark.parametrize("seed", range(3))
def test_a_wide_line_of_speckled_paint_gives_points_along_its_middle(seed):
    rng = np.random.default_rng(seed)
    image = np.full((480, 640, 3), (40, 110, 50), np.uint8)
    blades = cv2.resize(rng.random((15, 213)), (640, 45), interpolation=cv2.INTER_NEAREST)
    image[280:310][blades[:30] < 0.6] = 220
    points = find_line_points(image, find_carpet(image))
    is_central = (np.abs(points.pixels[:, 1] - 294.5) < 4) & (points.widths > 18)
    assert points.weights[is_central].sum() > 30


def test_a_white_goal_gives_points_on_its_posts_and_its_crossbar():
    image = scene()[0]
    points = find_line_points(image, find_carpet(image))
    found = points.pixels[~points.is_white]
    for start, end in SPL.goal_bars[3:]:
        bar = NAO.project(FACING_GOAL.to_camera(np.linspace(start, end, 200)))
        distances = np.linalg.norm(found[:, None] - bar, axis=2).min(axis=1)
        assert np.count_nonzero(distances < 3) >= 3
