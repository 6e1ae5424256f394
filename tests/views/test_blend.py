import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from itertools import pairwise

import cv2
import numpy as np
import pytest

from realitysim_server.db.store import Store
from realitysim_server.geometry.pose import Pose, Status
from realitysim_server.geometry.projection import field_to_pixel, ray_to_ground
from realitysim_server.ingest.given_poses import write_pose_table
from realitysim_server.ingest.pipeline import ingest_recordings
from realitysim_server.ingest.recording.opening import open_recording
from realitysim_server.interpolation.background.mosaic import build_mosaic
from realitysim_server.interpolation.frames import Method, Scene
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.objects.placed import Ball, Robot
from realitysim_server.rendering.synthetic.hall import AISLE
from realitysim_server.simulation.synthetic_recording import write_synthetic_recording
from realitysim_server.views import frame_cache
from realitysim_server.views.requests import Camera, ViewRequest
from realitysim_server.views.service import Views
from tests.interpolation.painting import share_of_white_on_lines
from tests.walks import FIELD, LENS, POSES, render

STORED = POSES[::4]
BALL, ROBOT = Ball(1.0, -0.9, radius=0.1), Robot(-1.2, 1.2, height=1.0)
# Where the camera passes the ball, looking at it.
BY_THE_BALL = min(
    STORED,
    key=lambda p: np.nan_to_num(
        np.hypot(*(field_to_pixel(LENS, p, [1, -0.9]) - (200, 150))), nan=1e9
    ),
)


def ingest(store, folder, poses, objects=()):
    truth = write_synthetic_recording(folder, lens=LENS, poses=poses)
    for tag in truth if objects else ():
        path = folder / "images" / tag.file
        cv2.imwrite(path, draw_objects(cv2.imread(path), LENS, tag.pose, FIELD, objects).image)
    write_pose_table(folder / "poses.csv", truth)
    [done] = ingest_recordings(store, "lab", [open_recording(folder)], poses=folder / "poses.csv")
    assert done.stored.counts[Status.GIVEN] == len(poses)


@pytest.fixture(scope="module")
def views(tmp_path_factory):
    root = tmp_path_factory.mktemp("blend")
    with Store(root / "store") as store:
        ingest(store, root / "walk", STORED, [BALL, ROBOT])
        yield Views(store)


def look(views, pose, scene=Scene.EMPTY, **options):
    request = ViewRequest(pose.x, pose.y, pose.yaw, pose.z, pose.pitch, pose.roll, scene=scene)
    return views.render(views.catalog.venue("lab"), replace(request, **options))


def strange_share(image, pose):
    """Of the pixels where the field is bare, those that are not green."""
    ground = ray_to_ground(pose, LENS.rays)
    bare = np.all(np.abs(ground) < [4.4, 2.9], axis=-1) & (
        FIELD.distance_to_markings(ground) > 0.06
    )
    blue, green, red = image[cv2.erode(bare.view(np.uint8), np.ones((5, 5))) > 0].T.astype(float)
    return np.mean(green < 1.15 * np.maximum(blue, red))


def test_between_frames_the_blend_is_closer_to_the_truth_than_one_warped_frame(views):
    scores = {
        method: np.mean(
            [cv2.PSNR(look(views, p, method=method)[0], render(p)) for p in POSES[2::12]]
        )
        for method in Method
    }
    assert scores[Method.BLEND] > scores[Method.LEAST_SQUARES] + 1 > scores[Method.NEAREST] + 4


def test_pure_rotation_is_exact(views):
    source = STORED[3]
    turned = replace(source, yaw=source.yaw + 0.1, pitch=source.pitch + 0.05, roll=0.1)
    pixels = LENS.project(LENS.rays @ (source.field_from_camera.T @ turned.field_from_camera).T)
    frame = look(views, source, Scene.RECORDED)[0]
    expected = cv2.remap(frame, pixels.astype(np.float32), None, cv2.INTER_LINEAR)
    inside = LENS.contains(pixels, -12)
    assert cv2.PSNR(look(views, turned, Scene.RECORDED)[0][inside], expected[inside]) > 36
    shifted = np.roll(expected, 1, axis=1)
    assert cv2.PSNR(shifted[inside], expected[inside]) < 32


def test_a_ball_comes_whole_from_a_near_frame_and_is_gone_from_an_empty_scene(views):
    pose = replace(BY_THE_BALL, x=BY_THE_BALL.x + 0.03)
    composite = draw_objects(render(pose), LENS, pose, FIELD, [BALL])
    truth, bare = composite.image[composite.covered].mean(), render(pose)[composite.covered].mean()
    recorded, empty = (look(views, pose, scene)[0][composite.covered].mean() for scene in Scene)
    assert (recorded - bare) / (truth - bare) == pytest.approx(1, abs=0.15)
    assert (empty - bare) / (truth - bare) == pytest.approx(0, abs=0.1)
    assert look(views, BY_THE_BALL)[1].source == "interpolated"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(12))
def test_anywhere_the_carpet_is_bare_the_lines_are_in_place_and_nothing_is_black(views, seed):
    rng = np.random.default_rng(seed)
    pose = Pose(*rng.uniform([-3.5, -2, 0.5, -3.2, 0.3, -0.1], [3.5, 2, 0.9, 3.2, 0.6, 0.1]))
    image, shown = look(views, pose)
    assert strange_share(image, pose) < 0.002
    assert np.mean(image.max(axis=-1) < 12) < 0.002
    assert 0.3 < shown.coverage <= 1
    ground = np.all(np.abs(ray_to_ground(pose, LENS.rays)) < [4.4, 3.2], axis=-1)
    assert cv2.PSNR(image[ground], render(pose)[ground]) > 24


def test_the_image_changes_smoothly_along_a_smooth_path(views):
    start, end = (
        np.array([-0.9, -1.0, 0.7, 1.2, 0.4, 0]),
        np.array([-0.6, -0.4, 0.7, 1.0, 0.4, 0]),
    )
    images = [cv2.blur(look(views, Pose(*at))[0], (5, 5)) for at in np.linspace(start, end, 100)]
    changes = np.array([cv2.absdiff(a, b).mean() for a, b in pairwise(images)])
    assert changes.max() < 2 * np.median(changes)


@pytest.mark.parametrize(
    "camera",
    [Camera(100), Camera(640, 200), Camera(model="pinhole", fov=1.2), Camera(301, 301, fov=4.0)],
)
def test_another_camera_has_its_lines_in_place(views, camera):
    pose = Pose(-1.0, -0.3, 0.7, 0.2, 0.5, 0)
    image, shown = look(views, pose, camera=camera)
    assert image.shape == (shown.lens.height, shown.lens.width, 3)
    assert shown.lens.width == (camera.width or LENS.width)
    assert share_of_white_on_lines(image, FIELD, shown.lens, pose, minimum=10) > 0.95


def test_the_walls_distance_is_fitted(tmp_path):
    # Two walls, each from places side by side, which give the most parallax.
    poses = [Pose(3.5, step, 0.7, 0, 0.1) for step in (-1.5, -0.5, 0.5, 1.5)]
    poses += [Pose(step, -2.0, 0.7, -np.pi / 2, 0.1) for step in (-1.5, -0.5, 0.5, 1.5)]
    with Store(tmp_path / "store") as store:
        ingest(store, tmp_path / "walk", poses)
        views = Views(store)
        gaps = views.cache.mosaic(views.catalog.venue("lab")).proxy.gaps
    assert gaps[1:3] == pytest.approx(AISLE, abs=0.2)


def test_the_mosaic_follows_recordings_as_they_come_turn_and_go(tmp_path):
    east, west = (Pose(0, 0, 0.7, yaw, 0.2, 0) for yaw in (0, np.pi))
    aside = replace(west, x=-1.5, y=1.5)
    with Store(tmp_path / "store") as store:
        views = Views(store)
        ingest(store, tmp_path / "east", [east])
        assert look(views, aside)[1].coverage < 0.02
        ingest(store, tmp_path / "west", [west])
        image, shown = look(views, aside)
        assert shown.coverage > 0.8
        store.delete_recording("lab", "east")
        store.flip_recording("lab", "west")
        assert look(views, aside)[1].coverage < 0.02
        turned = look(views, aside.mirrored())[0]
        assert cv2.PSNR(cv2.blur(turned, (5, 5)), cv2.blur(image, (5, 5))) > 26


@pytest.mark.parametrize("flips", [False, True])
def test_only_a_mosaic_that_is_still_true_is_served_while_the_next_is_built(
    tmp_path, monkeypatch, flips
):
    building, may_end = threading.Event(), threading.Event()

    def slowly(*arguments):
        building.set()
        may_end.wait(60)
        return build_mosaic(*arguments)

    with Store(tmp_path / "store") as store, ThreadPoolExecutor(2) as pool:
        views = Views(store)
        ingest(store, tmp_path / "east", [Pose(0, 0, 0.7, 0, 0.2, 0)])
        old = views.cache.mosaic(views.catalog.venue("lab"))
        ingest(store, tmp_path / "west", [Pose(0, 0, 0.7, np.pi, 0.2, 0)])
        if flips:
            store.flip_recording("lab", "east")
        monkeypatch.setattr(frame_cache, "build_mosaic", slowly)
        monkeypatch.setattr(frame_cache, "TIMEOUT", 0.01)
        first = pool.submit(views.cache.mosaic, venue := views.catalog.venue("lab"))
        assert building.wait(60)
        second = pool.submit(views.cache.mosaic, venue)
        wait([first, second], timeout=0.2 if flips else 60)
        may_end.set()
        assert first.result() is second.result() and (first.result() is old) != flips
        monkeypatch.setattr(frame_cache, "TIMEOUT", 60)
        deadline = time.monotonic() + 60
        while views.cache.mosaic(venue) is old:
            assert time.monotonic() < deadline
            time.sleep(0.01)
