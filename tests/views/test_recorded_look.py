"""What the mosaic keeps of the recorded paint, carpet and surroundings."""

import cv2
import numpy as np
import pytest

from realitysim_server.geometry.pose import Pose, mirror_poses
from realitysim_server.geometry.projection import field_to_pixel, ray_to_ground
from realitysim_server.interpolation.background.model import BackgroundModel
from realitysim_server.interpolation.background.mosaic import build_mosaic
from realitysim_server.interpolation.background.photometry import fit_photometry, sheen_terms
from realitysim_server.interpolation.background.preprocessing import background_model_of
from realitysim_server.interpolation.background.proxy_geometry import ProxyGeometry
from realitysim_server.interpolation.frames import Scene
from realitysim_server.interpolation.methods.blend import blend_view
from realitysim_server.interpolation.methods.blending_weights import Candidate
from realitysim_server.interpolation.warp.source_image import make_source_image
from tests.db.recordings import FIELD, LENS
from tests.views.painted import CARPET, LINE, RED, WALL, bare, is_like, lit, picture

OVER_THE_LINE = Pose(-0.6, 1.3, 0.7, 0.0, 0.9)
ACROSS = Pose(0.6, 1.3, 0.7, np.pi, 0.9)
STAIN = np.array([-0.35, 1.2])


def model_of(images):
    poses, pictures = dict(enumerate(images)), [*images.values()]
    model = background_model_of(poses, lambda ns: ((n, pictures[n]) for n in ns), LENS, FIELD)
    return BackgroundModel.from_bytes(model.to_bytes())


def view(mosaic, pose, frame=None, scene=Scene.EMPTY):
    """Without a `frame` at the pose itself, all of the view comes from the mosaic."""
    skyward = Pose(0, 0, 9, 0, -1.5)
    source = make_source_image(frame, np.zeros((120, 160), np.uint8)) if frame is not None else None
    candidates = [Candidate(0, LENS, pose if source else skyward, 1.0)]
    return blend_view(LENS, pose, scene, mosaic, candidates, lambda _: source).image


def green_at(image, pose, points):
    pixels = field_to_pixel(LENS, pose, np.array(points, float)).astype(np.float32)
    return cv2.remap(image[..., 1], pixels[None], None, cv2.INTER_LINEAR)[0].astype(float)


def worn(pose):
    """The center line lies 12 mm off the model, and is half as bright from y = 1.3 to 1.4."""
    x, y = np.moveaxis(ray_to_ground(pose, LENS.rays), -1, 0)
    image = np.full((LENS.height, LENS.width, 3), CARPET, np.uint8)
    is_line = np.abs(x - 0.012) < FIELD.line_width / 2
    image[is_line] = LINE
    image[is_line & (np.abs(y - 1.35) < 0.05)] = np.add(LINE, CARPET) // 2
    return lit(image, np.where(np.hypot(x - STAIN[0], y - STAIN[1]) < 0.03, 0.75, 1))


@pytest.fixture(scope="module")
def worn_model():
    return model_of({OVER_THE_LINE: worn(OVER_THE_LINE)})


@pytest.mark.parametrize("sign", [1, -1], ids=["as tagged", "flipped"])
def test_wear_and_stains_stay_in_place_and_the_line_lies_on_the_model(worn_model, sign):
    anchor, pose = worn_model.anchor, ACROSS
    if sign < 0:
        anchor, pose = mirror_poses(anchor), ACROSS.mirrored()
    image = view(build_mosaic([worn_model.facing(anchor)], FIELD), pose)
    points = sign * np.array([[0, 1.2], [0, 1.35], [0, 1.5], [0.036, 1.2], [-0.014, 1.2]])
    assert green_at(image, pose, points) == pytest.approx([200, 160, 200, 120, 200], abs=10)
    stain, beside = green_at(image, pose, sign * np.array([STAIN, np.add(STAIN, [0, 0.2])]))
    assert stain < 105 and beside == pytest.approx(120, abs=6)


def test_unseen_lines_get_the_speckles_of_the_close_ones():
    ground = ray_to_ground(OVER_THE_LINE, LENS.rays)
    image = picture(OVER_THE_LINE)
    image[is_like(image, LINE) & (ground[..., 1] % 0.06 < 0.03)] = (140, 170, 140)
    pose = OVER_THE_LINE.mirrored()
    served = view(build_mosaic([model_of({OVER_THE_LINE: image})], FIELD), pose)
    along = green_at(served, pose, [[0, y] for y in np.arange(-1.6, -1, 0.01)])
    assert along.mean() == pytest.approx(185, abs=6) and 8 < along.std() < 18


def test_unseen_carpet_gets_stains_as_strong_as_the_seen_ones():
    pose, rng = Pose(-2.0, -1.0, 1.0, 0.0, 1.3), np.random.default_rng(0)
    stains = cv2.GaussianBlur(rng.normal(size=(LENS.height, LENS.width)), (0, 0), 7)
    image = lit(picture(pose), 1 + 0.04 * stains / stains.std())
    served = view(build_mosaic([model_of({pose: image})], FIELD), pose.mirrored())
    spread = [cv2.blur(each[..., 1], (9, 9))[bare(pose)].std() for each in (served, image)]
    assert 0.7 < spread[0] / spread[1] < 1.3


def test_a_ball_on_a_mark_is_not_recorded_as_paint():
    images = {}
    for x in (0.0, FIELD.penalty_marks[1, 0]):
        pose = Pose(x - 0.5, 0.0, 0.7, 0.0, 0.9)
        is_ball = np.linalg.norm(ray_to_ground(pose, LENS.rays) - [x, 0], axis=-1) < 0.09
        images[pose] = np.where(is_ball[..., None], np.uint8(250), picture(pose))
    mosaic = build_mosaic([model_of(images)], FIELD)
    for pose in images:
        assert green_at(view(mosaic, pose), pose, [[pose.x + 0.55, 0.05]]) < 140


def walled(pose, gaps):
    """Walls with a random pattern, which stand at these distances from the carpet."""
    rays = LENS.rays.reshape(-1, 3) @ pose.field_from_camera.T
    points = ProxyGeometry(FIELD, np.array([*gaps, 3.0])).hit(pose.position, rays)
    cells = np.floor(np.column_stack([points[:, 0] + points[:, 1], points[:, 2]]) / 0.15).astype(
        int
    )
    gray = np.random.default_rng(0).integers(40, 220, (64, 64))[tuple(cells.T % 64)]
    is_wall = (points[:, 2] > 1e-6).reshape(LENS.height, LENS.width, 1)
    return np.where(is_wall, gray.reshape(is_wall.shape), picture(pose)).astype(np.uint8)


@pytest.mark.parametrize("gap", [0.3, 2.5])
def test_the_depth_of_a_wall_is_found(gap):
    poses = [Pose(x, 0.5, 0.6, np.pi / 2, 0.05) for x in np.linspace(-0.8, 0.8, 5)]
    model = model_of({pose: walled(pose, [4, 4, 4, gap]) for pose in poses})
    origin, rays = np.array([0.5, 1.5, 0.6]), np.array([[-0.2, 1, 0.05], [0, 1, 0.1]])
    found = build_mosaic([model], FIELD).proxy.hit(origin, rays)[:, 1] - FIELD.half_carpet[1]
    assert found == pytest.approx(gap, abs=0.15 + 0.1 * gap)


def with_keeper(pose):
    """A red figure on the goal line, whose thin legs hide next to no carpet."""
    image, x = picture(pose), FIELD.length / 2
    for y0, y1, z0, z1 in ((-0.07, -0.03, 0, 0.3), (0.03, 0.07, 0, 0.3), (-0.1, 0.1, 0.3, 0.6)):
        corners = field_to_pixel(LENS, pose, np.array([[x, y0, z0], [x, y1, z1]]))
        cv2.rectangle(image, *np.rint(corners).astype(int).tolist(), RED, cv2.FILLED)
    return image


def test_a_far_keeper_is_in_neither_the_backdrop_nor_an_empty_scene():
    poses = [Pose(-2.5, y, 0.5, 0.0, 0.1) for y in (-0.2, 0.0, 0.2)]
    mosaic = build_mosaic([model_of({pose: with_keeper(pose) for pose in poses})], FIELD)
    frame = with_keeper(poses[1])
    assert is_like(view(mosaic, poses[1], frame, Scene.RECORDED), RED).sum() > 100
    for image in (view(mosaic, poses[1], frame), view(mosaic, Pose(1.5, 0.3, 0.5, 0.0, 0.1))):
        assert np.max(image[..., 2].astype(int) - image[..., 1]) < 25


def test_a_person_whom_few_frames_show_is_not_in_the_backdrop():
    poses = [Pose(0.0, 0.05 * n, 0.5, np.pi / 2 + 0.03 * n, 0.1) for n in range(5)]
    images = {pose: picture(pose) for pose in poses}
    images[poses[-1]][30:90, 140:180] = (20, 20, 40)
    image = view(build_mosaic([model_of(images)], FIELD), poses[-1])
    assert image[40:80, 150:170].mean(axis=(0, 1)) == pytest.approx(WALL, abs=8)


@pytest.mark.parametrize("seed", range(3))
def test_exposure_white_balance_flare_and_sheen_are_told_apart(seed):
    rng, k, n = np.random.default_rng(seed), 12, 1500
    is_carpet = np.arange(n) < n // 2
    true = np.where(is_carpet[:, None], [20, 100, 30], rng.uniform(30, 180, (n, 3)))
    origins, points = rng.uniform([-2, -2, 1], [2, 2, 1], (k, 1, 3)), rng.uniform(-2, 2, (n, 3))
    terms = sheen_terms(origins, points * [1, 1, 0]) * is_carpet[:, None]
    gains = np.exp(rng.normal(0, 0.1, (k, 1, 1)) + rng.normal(0, 0.04, (k, 1, 3)))
    sheen = terms[..., :1] * [0, -25, 10]
    flare = rng.normal(0, 3, k)
    colors = gains * (true + sheen) + flare[:, None, None]
    colors[rng.random((k, n)) < 0.05] = 200
    colors, radii = np.moveaxis(colors, -1, 0), rng.random((k, n))
    found = fit_photometry(colors, np.ones((k, n)), radii, terms)
    corrected = np.moveaxis(found.corrected(colors, radii), 0, -1) - terms @ found.sheen
    assert np.median(np.abs(corrected - np.median(corrected, axis=0))) < 0.7
    assert np.std(found.offsets[:, 1] - flare) < 0.4 * flare.std()
    assert found.sheen[0] == pytest.approx([0, -25, 10], abs=5)


def test_the_mosaic_takes_the_exposure_of_frames_from_similar_poses():
    dark, bright = Pose(-2.0, -1.0, 0.8, 0.0, 0.7), Pose(0.5, -1.0, 0.8, np.pi, 0.7)
    model = model_of({dark: lit(picture(dark), 0.8), bright: lit(picture(bright), 1.2)})
    mosaic = build_mosaic([model], FIELD)
    levels = [view(mosaic, pose)[bare(pose), 1].mean() for pose in (dark, bright)]
    assert levels == pytest.approx([96, 144], abs=9)
