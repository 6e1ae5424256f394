import math
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Arc, Field, Segment
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.projection import field_to_pixel, pixel_to_ground
from realitysim_server.rendering.synthetic.pixel_rays import pixel_rays
from realitysim_server.rendering.synthetic.shapes import draw_goals, draw_markings
from realitysim_server.rendering.synthetic.venue import SyntheticVenue

FIELD = PRESETS["kidsize"]
FISHEYE = Lens.from_field_of_view(640, 480, math.radians(150), "equidistant")
PINHOLE = Lens(322, 243, 280, 275, 165, 118, "plumb_bob", (-0.2, 0.05, 0.002, -0.001))
CIRCLE = Lens.from_field_of_view(200, 200, math.pi, "equidistant")


@pytest.fixture(scope="module")
def venue():
    return SyntheticVenue()


def sample(plane, pixels):
    return map_coordinates(plane.astype(float), [pixels[..., 1], pixels[..., 0]], order=1)


def paint_cover(field, lens, pose):
    image = np.zeros((lens.height, lens.width, 4), np.uint8)
    image[..., 3] = 255
    draw_markings(image, field, pixel_rays(lens), pose)
    return image[..., 0] / 255


def goal_cover(field, lens, pose):
    grain = np.zeros((lens.height, lens.width), np.float32)
    draw_goals(np.zeros((*grain.shape, 4), np.uint8), grain, field, pixel_rays(lens), pose)
    return grain


def pixel_grid(lens):
    return np.stack(np.meshgrid(np.arange(lens.width), np.arange(lens.height)), axis=-1)


@pytest.mark.parametrize("lens", [FISHEYE, PINHOLE], ids=["fisheye", "pinhole"])
@pytest.mark.parametrize("seed", range(3))
def test_lines_are_centered_where_geometry_projects_them(venue, lens, seed):
    rng = np.random.default_rng(seed)
    pose = Pose(*rng.uniform([-3, -1, 0.6, -0.6, 0.2, -0.2], [-1.5, 1, 0.9, 0.6, 0.4, 0.2]))
    blue = venue.render(lens, pose)[..., 0]
    points, tangents, _ = FIELD.sample_markings(0.03)
    points, normals = points[:, :2], tangents[:, ::-1] * [-1, 1]
    center, ahead, left, right = (
        field_to_pixel(lens, pose, points + step)
        for step in (0, 0.01 * tangents, 0.025 * normals, -0.025 * normals)
    )
    across = (ahead - center)[:, ::-1] * [-1, 1]
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    steps = np.linspace(-5, 5, 41)
    profiles = center[:, None] + steps[:, None] * across[:, None]
    # Keep the profiles that cross one whole line and nothing else.
    ground = pixel_to_ground(lens, pose, profiles)
    crossed = sum(m.distance(*ground.T).min(axis=0) < 0.2 for m in FIELD.markings)
    on_carpet = (np.abs(ground) < FIELD.half_carpet - 0.3).all(axis=(1, 2))
    width = np.abs(((left - right) * across).sum(axis=1))
    clean = (crossed == 1) & on_carpet & (width < 5) & lens.contains(center, -7)
    clean &= np.abs(points[:, 0]) < 4
    values = sample(blue, profiles[clean])
    paint = np.maximum(values - np.median(values[:, [0, 1, -2, -1]], axis=1)[:, None] - 4, 0)
    errors = np.abs(paint @ steps / paint.sum(axis=1))
    assert len(errors) > 50
    assert np.median(errors) < 0.03
    assert np.percentile(errors, 95) < 0.1


def test_a_far_line_thinner_than_a_pixel_keeps_its_weight_and_center():
    lens, field = Lens.from_field_of_view(160, 120, 0.4), Field(9, 6)
    for pitch in np.linspace(0.1, 0.1 + 1 / lens.focal, 7):
        pose = Pose(-3.0, 1.0, 0.7, 0.0, pitch)
        far, near = field_to_pixel(lens, pose, np.array([[4.525, 1], [4.475, 1]]))[:, 1]
        rows = np.arange(round(far) - 4, round(far) + 5)
        column = paint_cover(field, lens, pose)[rows, 80]
        assert near - far < 0.3
        assert column.sum() == pytest.approx(near - far, abs=0.01)
        assert column @ rows / column.sum() == pytest.approx((near + far) / 2, abs=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_paint_lies_on_all_markings_and_nowhere_else(seed):
    field = replace(
        FIELD, extra_segments=(Segment(1, 1, 2, 2.5),), extra_arcs=(Arc(-1, 1, 0.8, 5.5, 2.0),)
    )
    rng = np.random.default_rng(seed)
    pose = Pose(*rng.uniform([-2, -1, 1.5, -3, 0.9, -1], [2, 2, 3, 3, 1.6, 1]))
    cover = paint_cover(field, FISHEYE, pose)
    ground = pixel_to_ground(FISHEYE, pose, pixel_grid(FISHEYE))
    near = np.linalg.norm(ground - pose.position[:2], axis=-1) < 2.5
    distance = field.distance_to_markings(ground[near])
    assert cover[near][distance > 0.09].max() == 0
    assert cover[near][distance < 0.005].min() > 0.2
    assert cover[np.isnan(ground[..., 0])].max() == 0


@pytest.mark.parametrize(
    ("lens", "pose"),
    [
        (FISHEYE, Pose(3.2, 0.4, 0.7, 0.2, 0.3, 0.1)),
        (FISHEYE, Pose(-4.0, -2.2, 1.9, 1.9, 0.7, -0.2)),
        (PINHOLE, Pose(0.5, -1.0, 0.5, 0.25, 0.1)),
    ],
    ids=["near", "from above", "far"],
)
def test_goals_fill_the_outline_of_their_projected_surface(lens, pose):
    angles = np.linspace(0, math.tau, 48)
    cos, sin, zero = 0.05 * np.cos(angles), 0.05 * np.sin(angles), 0 * angles
    tubes = [((x, y, 0), (x, y, 1.3), (cos, sin, zero)) for x, y in FIELD.posts]
    tubes += [((x, -1.35, 1.25), (x, 1.35, 1.25), (cos, zero, sin)) for x in (-4.5, 4.5)]
    fine = lens.resized(8 * lens.width, 8 * lens.height)
    outline = np.zeros((fine.height, fine.width), np.uint8)
    for start, end, ring in tubes:
        rings = field_to_pixel(fine, pose, np.linspace(start, end, 60)[:, None] + np.array(ring).T)
        for piece in np.concatenate([rings[:-1], rings[1:]], axis=1):
            if np.isfinite(piece).all():
                hull = cv2.convexHull(np.round(16 * piece).astype(np.int32))
                cv2.fillConvexPoly(outline, hull, 255, shift=4)
    expected = cv2.resize(outline, (lens.width, lens.height), interpolation=cv2.INTER_AREA) / 255
    assert expected.sum() > 1000
    assert np.abs(goal_cover(FIELD, lens, pose) - expected).max() < 0.4


def test_a_post_stands_on_its_foot(venue):
    lens, pose = Lens.from_field_of_view(160, 120, 0.5), Pose(2.5, 1.35, 0.7, 0.0, 0.3)
    blue = venue.render(lens, pose)[..., 0]
    foot = field_to_pixel(lens, pose, FIELD.posts[3] - [0.05, 0])
    steps = np.linspace(-3, 3, 121)
    profile = sample(blue, foot + steps[:, None] * [0, 1])
    edge = steps[np.argmax(profile < (profile[0] + profile[-1]) / 2)]
    assert profile[0] > profile[-1] + 100
    assert abs(edge) < 0.15


@pytest.mark.parametrize("yaw", [0, math.pi / 2])
def test_opposite_sides_share_their_lines_but_not_their_walls(venue, yaw):
    pose = Pose(0, 0, 0.7, yaw, 0.0)
    one, other = (venue.render(PINHOLE, p).astype(int) for p in (pose, pose.mirrored()))
    assert np.abs(one - other)[:110].mean() > 40
    assert np.abs(one - other)[150:].mean() < 12


def test_only_the_carpet_is_green(venue):
    for yaw in np.arange(4) * math.pi / 2:
        blue, green, red = cv2.split(venue.render(FISHEYE, Pose(0, 0, 0.7, yaw)).astype(np.int16))
        is_green = green > np.maximum(blue, red) + 15
        assert not is_green[:240].any()
        assert is_green[300:420].mean() > 0.85


def test_the_same_seeds_give_the_same_pixels(venue):
    pose = Pose(1, -1, 0.6, 2.0, 0.3)
    image = venue.render(PINHOLE, pose, noise_seed=4)
    assert (image.shape, image.dtype) == ((243, 322, 3), np.uint8)
    assert np.array_equal(image, SyntheticVenue(seed=0).render(PINHOLE, pose, noise_seed=4))
    assert not np.array_equal(image, SyntheticVenue(seed=1).render(PINHOLE, pose, noise_seed=4))
    assert not np.array_equal(image, venue.render(PINHOLE, pose, noise_seed=5))
    noise = image.astype(int) - venue.render(PINHOLE, pose)
    assert noise.mean() == pytest.approx(0, abs=0.05)
    assert noise.std() == pytest.approx(2.5, abs=0.1)


def test_a_fisheye_is_black_outside_its_image_circle(venue):
    image = venue.render(CIRCLE, Pose(0, 0, 0.7, 1.0, 0.4), noise_seed=0)
    radius = np.linalg.norm(pixel_grid(CIRCLE) - 99.5, axis=-1)
    assert not image[radius > 100.01].any()
    assert image[radius < 97].max(axis=-1).min() > 10


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("field", [PRESETS["ssl-b"], PRESETS["adultsize"], Field(1, 1, border=0)])
def test_other_fields_render_looking_level_down_and_up(field):
    venue = SyntheticVenue(field)
    level, down, up = (
        venue.render(CIRCLE, Pose(0.25, 0.25, 0.15, 0.0, pitch))[90:110, 90:110].mean(axis=(0, 1))
        for pitch in (0.0, math.pi / 2, -math.pi / 2)
    )
    assert level.min() > 20
    assert down[1] > 1.5 * down[0]
    assert up[1] == pytest.approx(up[0], rel=0.15)


@pytest.mark.parametrize("pose", [Pose(9, 0, 1, 0), Pose(0, 0, 0, 0), Pose(0, math.nan, 1, 0)])
def test_a_camera_outside_the_hall_is_refused(venue, pose):
    with pytest.raises(InputError, match="outside the synthetic hall"):
        venue.render(PINHOLE, pose)
