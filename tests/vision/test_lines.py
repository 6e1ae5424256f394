import cv2
import numpy as np
import pytest

from realitysim_server.vision.field.carpet import find_carpet
from realitysim_server.vision.field.lines import find_line_points
from realitysim_server.vision.field.ridges import _top_hat

CARPET, WALL = (40, 120, 50), (150, 140, 160)


def scene():
    """A wall above row 80, and a line whose center is v = 150.25 + u / 10."""
    large = np.full((960, 1280, 3), CARPET, np.uint8)
    large[:320] = WALL
    v, u = (np.mgrid[:960, :1280] + 0.5) / 4 - 0.5
    large[np.abs(v - 150.25 - u / 10) < 2] = 235
    return cv2.resize(large, (320, 240), interpolation=cv2.INTER_AREA)


def line_points(image):
    return find_line_points(image, find_carpet(image))


@pytest.mark.parametrize("gains", [(1, 1, 1), (0.3, 0.3, 0.3), (0.7, 1, 1.2), (1.4, 1, 0.7)])
def test_a_line_is_found_to_a_fraction_of_a_pixel_in_any_light(gains):
    found = line_points((scene() * gains).clip(0, 255).astype(np.uint8))
    u, v = found.pixels.T
    assert len(found) > 70
    assert np.abs(v - 150.25 - u / 10).max() < 0.25
    assert np.abs(found.normals @ [-0.1, 1]).min() > 0.99


def test_the_boundary_bridges_a_robot_and_ignores_a_green_banner():
    image = scene()
    image[40:130, 140:170] = 230
    image[20:85, 250:265] = CARPET
    tops = np.argmax(find_carpet(image).inside, axis=0)
    assert np.abs(2 * tops - 80).max() <= 3


def test_sunlight_and_stripes_on_the_wall_are_no_lines():
    image = scene()
    image[200:204] = np.multiply(CARPET, 1.9)
    image[30:34] = 255
    u, v = line_points(image).pixels.T
    assert np.abs(v - 150.25 - u / 10).max() < 0.25


def test_a_yellow_post_is_found_above_the_boundary():
    image = scene()
    image[10:110, 100:108] = (20, 200, 220)
    found = line_points(image)
    assert found.pixels[~found.is_white, 0] == pytest.approx(103.5, abs=0.3)
    assert found.pixels[~found.is_white, 1].min() < 20


def test_a_warm_cast_that_turns_the_carpet_brown_is_undone():
    image = scene()
    image[(image == CARPET).all(axis=-1)] = (25, 100, 80)
    assert len(line_points((image * [0.55, 0.8, 1.05]).astype(np.uint8))) > 70


def test_a_gray_image_still_gives_its_line():
    gray = cv2.cvtColor(cv2.cvtColor(scene(), cv2.COLOR_BGR2GRAY), cv2.COLOR_GRAY2BGR)
    assert len(line_points(gray)) > 70


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_any_image_gives_points_that_lie_on_it(seed):
    rng = np.random.default_rng(seed)
    for height, width in [(2, 2), (2, 700), (700, 2), *rng.integers(3, 200, (10, 2))]:
        image = (rng.normal(CARPET, 60, (height, width, 3))).clip(0, 255).astype(np.uint8)
        pixels = line_points(image).pixels
        assert np.all((pixels >= 0) & (pixels <= [width - 1, height - 1]))


@pytest.mark.parametrize("length", [3, 21, 81])
def test_the_top_hat_is_opencv_s(length):
    strips = np.random.default_rng(length).integers(0, 256, (60, 7), np.uint8)
    expected = cv2.morphologyEx(strips, cv2.MORPH_TOPHAT, np.ones((length, 1), np.uint8))
    assert np.array_equal(_top_hat(strips, length), expected)
