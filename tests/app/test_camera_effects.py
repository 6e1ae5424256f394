"""The camera's effects through the routes and commands."""

import base64
import io
import json
import zipfile
from dataclasses import replace

import cv2
import numpy as np
import pytest
from fastapi.testclient import TestClient

from realitysim_server.app.cli import run
from realitysim_server.app.server import create_app
from realitysim_server.app.settings import Settings
from realitysim_server.db.store import Store
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import pixel_to_ground
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.rendering.camera.effects import CameraEffects
from realitysim_server.rendering.camera.motion import Velocity
from realitysim_server.rendering.camera.noise import flat_blocks
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.objects.placed import Ball
from realitysim_server.views.requests import ViewRequest
from realitysim_server.views.service import Views
from tests.db.recordings import LENS, add, frame, tag
from tests.views.painted import is_like, lit, picture, record

POSES = [Pose(-1.0 + 0.1 * n, 0.2, 0.5, 0.0, 0.7) for n in range(5)]
STORED, NEW = {"x": -1.0, "y": 0.2, "yaw": 0}, {"x": -0.75, "y": 0.25, "yaw": 0.1}
BODY, BODY_COLOR = np.s_[190:, 110:210], (160, 60, 110)
URL = "/v1/venues/lab"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    rng, images = np.random.default_rng(0), {}
    for pose, gain in zip(POSES, (1.0, 0.9, 1.1, 0.95, 1.05), strict=True):
        image = picture(pose)
        image[BODY] = BODY_COLOR
        images[pose] = lit(image + rng.normal(0, 3, (*image.shape[:2], 1)), gain)
    with Store(tmp_path_factory.mktemp("store")) as store:
        record(store, images)
        bare = cv2.imencode(".png", picture(POSES[0]))[1].tobytes()
        add(store, [frame(store, bare, tag(0, pose=POSES[0]))], venue="bare")
        return store.directory


@pytest.fixture(scope="module")
def client(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("realitysim_server.app.server.warm_up", lambda: None)
        with TestClient(create_app(Settings(data=folder))) as client:
            yield client


def get(client, pose, **more):
    reply = client.get(f"{URL}/image", params=pose | {"format": "png"} | more)
    assert reply.status_code == 200, reply.text
    return reply


def post(client, **body):
    reply = client.post(f"{URL}/image", json=NEW | {"format": "png"} | body).json()
    for name in ("image", "field_mask"):
        reply[name] = decode_image(base64.b64decode(reply[name]))
    return reply


def steepest(image, axis):
    return np.percentile(np.abs(np.diff(image[..., 0].astype(int), axis=axis)), 99.9)


def ball_at(u, v):
    x, y = pixel_to_ground(LENS, Pose(**NEW, z=0.45, pitch=0.7), np.array([u, v]))
    return {"label": "ball", "x": x, "y": y}


def test_a_camera_at_rest_gives_the_stored_bytes(client):
    stored, still = get(client, STORED), get(client, STORED, vx=0, own_body=False, exposure_time=1)
    assert (still.content, still.headers["x-realitysim-source"]) == (stored.content, "stored")
    turning = get(client, STORED, yaw_rate_deg=200)
    assert turning.headers["x-realitysim-source"] == "interpolated"
    assert (
        steepest(decode_image(turning.content), 1) < steepest(decode_image(stored.content), 1) / 2
    )


def test_a_placed_ball_is_blurred_along_the_motion_and_keeps_its_label(client):
    objects = [ball_at(160, 120)]
    still, moving = post(client, objects=objects), post(client, objects=objects, vy=2.5)
    assert moving["objects"] == still["objects"]
    x0, y0, x1, y1 = map(round, still["objects"][0]["box"])
    before, after = (each["image"][y0:y1, x0:x1] for each in (still, moving))
    assert steepest(after, 1) < 0.5 * steepest(before, 1)
    assert steepest(after, 0) > 1.5 * steepest(after, 1)


def test_a_seed_gives_the_same_bytes_on_another_replica_and_restores_the_noise(client, folder):
    first, again, other = (get(client, NEW, yaw_rate=4, seed=seed).content for seed in (1, 1, 40))
    with Store(folder) as store:
        request = ViewRequest(**NEW, format="png", effects=CameraEffects(Velocity(yaw_rate=4), 1))
        assert first == again == Views(store).view("lab", request).data != other
    smooth = get(client, NEW, yaw_rate=4).content
    noisy, smooth = (np.median(flat_blocks(decode_image(each))[:, 1]) for each in (first, smooth))
    assert noisy == pytest.approx(3, rel=0.15) and smooth < 1.5
    assert abs(decode_image(first).mean() - decode_image(other).mean()) > 0.5


@pytest.mark.parametrize("more", [{}, {"yaw": 2.0, "yaw_rate": 5}, {"width": 160}])
def test_the_own_body_stays_sharp_and_in_its_place(client, more):
    image = cv2.resize(decode_image(get(client, NEW, own_body=True, **more).content), (320, 240))
    expected = np.zeros((240, 320), bool)
    expected[BODY] = True
    assert np.sum(is_like(image, BODY_COLOR) != expected) < 0.12 * expected.sum()
    assert not is_like(decode_image(get(client, NEW, scene="empty").content), BODY_COLOR).any()


def test_the_own_body_sinks_out_of_view_when_the_camera_looks_up(client):
    image = decode_image(get(client, NEW, own_body=True, pitch=0.3).content)
    assert not is_like(image, BODY_COLOR).any()


def test_the_own_body_hides_objects_in_their_labels_and_in_the_masks(client):
    objects = [ball_at(160, 188), ball_at(160, 238), ball_at(40, 100)]
    bare, with_body = post(client, objects=objects), post(client, objects=objects, own_body=True)
    half, gone, clear = with_body["objects"]
    assert half["box"][3] == pytest.approx(190, abs=2) and 0.3 < half["visible"] < 0.7
    assert (gone["box"], gone["visible"], clear) == (None, 0, bare["objects"][2])
    assert (bare["field_mask"][230, 115, 0], with_body["field_mask"][230, 115, 0]) == (255, 0)


def test_paths_and_streams_derive_the_velocity_and_count_the_seed_up(client):
    poses = [NEW | {"yaw": yaw} for yaw in (0.0, 0.125, 0.375)]
    options = {"motion_blur": True, "rate": 8, "seed": 7, "format": "png"}
    reply = client.post(f"{URL}/path", json=options | {"poses": poses})
    with zipfile.ZipFile(io.BytesIO(reply.content)) as archive:
        assert (
            archive.read("images/000001.png") == get(client, poses[1], yaw_rate=1.5, seed=8).content
        )
    frames = []
    with client.websocket_connect(
        f"{URL}/stream?motion_blur=true&rate=8&seed=7&format=png"
    ) as socket:
        for pose in (poses[0], poses[1] | {"t": 1}, poses[2] | {"t": 1.0625, "seed": 0}):
            socket.send_json(pose)
            assert "detail" not in socket.receive_json()
            frames.append(socket.receive_bytes())
    expected = ({"seed": 7}, {"yaw_rate": 1, "seed": 8}, {"yaw_rate": 4, "seed": 0})
    assert frames == [
        get(client, p, **more).content for p, more in zip(poses, expected, strict=True)
    ]


def test_the_path_command_gives_the_route_s_frames(client, folder, tmp_path):
    (tmp_path / "path.csv").write_text("x,y,yaw\n-0.75,0.25,0\n-0.75,0.25,0.25\n")
    words = "--motion-blur --rate 8 --seed 2 --own-body --exposure-time 0.03 --format png"
    files = [str(tmp_path / "path.csv"), "--out", str(tmp_path / "a.zip"), "--data", str(folder)]
    assert run(["path", "lab", *files, *words.split()]) == 0
    wanted = get(client, NEW, yaw=0.25, yaw_rate=2, seed=3, own_body=True, exposure_time=0.03)
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        assert archive.read("images/000001.png") == wanted.content


def test_the_estimates_are_shown_with_what_is_assumed(client, folder, capsys):
    camera = client.get(f"{URL}/camera").json()
    assert (camera["frame_rate"], camera["is_rate_assumed"], camera["blur"]) == (10, True, None)
    assert camera["own_body"] == pytest.approx(50 * 100 / (240 * 320), rel=0.1)
    assert camera["swings"]["brightness"] == pytest.approx(0.075, abs=0.03)
    assert run(["camera", "lab", "--json", "--data", str(folder)]) == 0
    assert json.loads(capsys.readouterr().out) == camera
    assert run(["camera", "bare", "--data", str(folder)]) == 0
    assert "10 ms is assumed" in capsys.readouterr().out


def test_a_store_without_exposures_gives_the_swings_from_the_carpet(folder, monkeypatch):
    with Store(folder) as store:
        views = Views(store)
        monkeypatch.setattr(views.cache, "exposures", lambda *_: None)
        swings = views.consistently("lab", views.cameras.of).profile.swings
    assert swings.brightness == pytest.approx(0.075, abs=0.02)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("lab/image?yaw_rate=90", "for degrees, write yaw_rate_deg"),
        ("lab/image?vx=nan", "vx is nan"),
        ("lab/image?yaw_rate=1&yaw_rate_deg=5", "pass only one"),
        ("lab/image?seed=-1", "seed"),
        ("lab/image?exposure_time=20", "exposure_time"),
        ("bare/image?own_body=true", "do not show the robot's own body"),
    ],
)
def test_a_bad_effect_is_named(client, query, cause):
    reply = client.get(f"/v1/venues/{query}&x=0&y=0&yaw=0")
    assert reply.status_code == 422 and cause in reply.json()["detail"]


@pytest.mark.parametrize("lens", [{"width": 2, "height": 2}, {"lens": "fisheye", "fov_deg": 200}])
def test_all_effects_work_through_an_odd_lens(client, lens):
    plain = decode_image(get(client, NEW, scene="empty", **lens).content)
    image = decode_image(
        get(client, NEW, vz=15, roll_rate=25, seed=1, own_body=True, **lens).content
    )
    assert image.shape == plain.shape
    assert np.array_equal(image[0, 0], plain[0, 0]) or "fov_deg" not in lens


def test_a_rendered_ball_gets_the_camera_s_sharpening(folder):
    ball = Ball(**{name: ball_at(160, 120)[name] for name in "xy"})
    request = ViewRequest(**NEW)
    with Store(folder) as store:
        views = Views(store)
        venue = views.catalog.venue("lab")
        image, shown = views.render(venue, request)
        camera = views.cameras.at(venue, LENS, shown.pose, request.effects)
    scene = draw_objects(image, LENS, shown.pose, camera.field, [ball])
    camera = replace(camera, profile=replace(camera.profile, sharpening=1.5))
    sharp = camera.capture(scene, [ball], request.effects).image
    around = np.s_[100:140, 140:180]
    assert steepest(sharp[around], 1) > 1.3 * steepest(scene.image[around], 1)
    assert np.array_equal(sharp[:, :120], scene.image[:, :120])
