import csv
import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from realitysim_server.geometry.field import Area, Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import COORDINATES, Pose
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.projection import field_to_pixel, pixel_to_ground
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.interpolation.methods.least_squares import least_squares_view, source_pixels
from realitysim_server.interpolation.warp.mesh import mesh_of
from tests.interpolation.painting import CARPET, SKY, paint, share_of_white_on_lines

FIELD = PRESETS["kidsize-2011"]
PINHOLE = Lens(320, 240, 272, 272, 160, 118, "plumb_bob", (-0.1, 0.02, 0.001, 0.001))
FISHEYE = Lens.from_field_of_view(321, 243, math.pi, "equidistant")
START = Pose(-1.5, 0.1, 0.7, 0.0, 0.5, 0.0)


def ground_errors(source, lens, pose):
    """Source pixels between where the warp looks for the ground and where the source has it."""
    mesh = mesh_of(lens)
    truth = field_to_pixel(source.lens, source.pose, pixel_to_ground(lens, pose, mesh.pixels))
    found = source_pixels(source, mesh, pose, FIELD)
    return np.linalg.norm(found - truth, axis=1)[mesh.inside & source.lens.contains(truth)]


def test_the_source_s_own_pose_gives_the_source():
    noise = np.random.default_rng(0).integers(0, 256, (240, 320, 3), np.uint8)
    view = least_squares_view(PosedImage(noise, PINHOLE, START), PINHOLE, START, FIELD)
    assert view.coverage == 1
    assert cv2.absdiff(view.image, noise).max() <= 1


@pytest.mark.parametrize("old", [PINHOLE, FISHEYE])
@pytest.mark.parametrize("new", [PINHOLE, FISHEYE])
@pytest.mark.parametrize(
    "pose", [Pose(-1.4, 0.0, 0.72, 0.15, 0.45, 0.05), Pose(-0.8, -0.6, 0.5, 0.6, 0.5, 0.0)]
)
def test_lines_lie_where_the_field_model_puts_them(old, new, pose):
    view = least_squares_view(paint(FIELD, old, START), new, pose, FIELD)
    assert share_of_white_on_lines(view.image, FIELD, new, pose) > 0.97


@pytest.mark.parametrize("lens", [PINHOLE, FISHEYE])
def test_the_quadratic_takes_a_short_step_and_the_ground_plane_a_long_one(lens):
    source = PosedImage(None, lens, START)
    assert 0.01 < ground_errors(source, lens, replace(START, x=-1.47, y=0.11)).max() < 1
    assert ground_errors(source, lens, replace(START, x=-2.9)).max() < 1e-3


def test_half_a_view_is_covered_after_turning_by_half_of_it():
    lens, level = Lens.from_field_of_view(200, 20, math.pi / 2), replace(START, pitch=0.0)
    view = least_squares_view(
        paint(FIELD, lens, level), lens, replace(level, yaw=math.pi / 4), FIELD
    )
    # The source's edge is now in the middle, and its rows cover all but a sliver of that half.
    assert view.coverage == pytest.approx(0.48, abs=0.02)


def test_what_is_behind_the_source_is_plain_carpet_under_plain_surroundings():
    pose = Pose(-1.5, 0.1, 0.7, math.pi, 0.3, 0.0)
    source = paint(FIELD, PINHOLE, replace(START, pitch=0.1))
    view = least_squares_view(source, PINHOLE, pose, FIELD)
    assert view.coverage == 0
    assert (tuple(view.image[-1, 160]), tuple(view.image[0, 160])) == (CARPET, SKY)


def test_a_finer_source_does_not_alias():
    fine = PINHOLE.resized(1280, 960)
    noise = np.random.default_rng(0).integers(0, 256, (960, 1280, 3), np.uint8)
    view = least_squares_view(PosedImage(noise, fine, START), PINHOLE, START, FIELD)
    assert view.image.std() == pytest.approx(noise.std() / 4, rel=0.1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_any_two_poses_give_a_sound_view_and_an_honest_coverage(seed):
    rng = np.random.default_rng(seed)
    for _ in range(15):
        old, new = rng.choice([PINHOLE, FISHEYE], 2)
        at = rng.uniform([-4, -3, 0.3, -3, -0.6, -0.3], [4, 3, 1.5, 3, 1.6, 0.3])
        pose = Pose(*at + rng.uniform(-1, 1, 6) * [1, 1, 0.1, 1, 0.5, 0.2] * rng.choice([0.1, 2]))
        source = PosedImage(np.full((old.height, old.width, 3), 99, np.uint8), old, Pose(*at))
        view = least_squares_view(source, new, pose, FIELD)
        assert view.image.shape == (new.height, new.width, 3)
        assert view.image.min() >= 35

        rays = new.rays[::2, ::2] @ pose.field_from_camera.T
        shown = pose.position + rays * pose.z / np.maximum(-rays[..., 2:], 1e-9)
        seen = old.contains(field_to_pixel(old, source.pose, shown))
        assert seen.mean() - 0.06 <= view.coverage <= seen.mean() + 0.02
        if old is new:
            assert ground_errors(source, new, pose).max(initial=0) < 5


def test_real_lines_lie_where_the_field_model_puts_them(shared_data):
    field = Field(9, 6, 0.05, 1.5, 2.1, Area(1, 5), border=0.5)
    lens = Lens(640, 480, 289.1, 289.1, 317.5, 246.7, "equidistant", (0.0027, -0.0032))
    with (shared_data / "truth/fisheye-match.csv").open() as file:
        [row] = (row for row in csv.DictReader(file) if row["file"] == "frame0300.jpg")
    image = cv2.imread(shared_data / "recordings/fisheye-match/images" / row["file"])
    source = PosedImage(image, lens, Pose(*(float(row[name]) for name in COORDINATES)))
    pose = Pose(-1.05, 0.2, 1.1, -0.3, 0.75, 0.0)

    def blue_on_the_circle(image, pose):
        pixels = field_to_pixel(lens, pose, field.arcs[0].at(np.linspace(0, 1, 100))[0])
        u, v = np.rint(pixels).astype(int).T
        return np.median(image[v, u, 0])

    view = least_squares_view(source, lens, pose, field).image
    as_recorded = blue_on_the_circle(image, source.pose)
    assert blue_on_the_circle(view, pose) > 0.9 * as_recorded > 2 * blue_on_the_circle(image, pose)
