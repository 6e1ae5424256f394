import json
import math
import sys
import zipfile

import cv2
import numpy as np
import pytest
from PIL import Image
from realitysim import BadRequestError, Ball, NotFoundError, Pose, Robot, UnreachableError, paths

from realitysim_server.db.store import Store
from realitysim_server.geometry.pose import Status
from realitysim_server.geometry.tags import Tag
from tests.client.conftest import needs
from tests.db.recordings import add, frame
from tests.live_server import ODD_VENUE, STORED_POSES
from tests.walks import FIELD, LENS, render

EYE = Pose(*STORED_POSES[0].as_array().tolist())
TRUE_RGB = render(STORED_POSES[0])[..., ::-1]
BALL = Ball(EYE.x + math.cos(EYE.yaw), EYE.y + math.sin(EYE.yaw), radius=0.09)
WALK = [Pose(*pose.as_array()) for pose in STORED_POSES[:5]]


def difference(a, b):
    return np.abs(a.astype(float) - b).mean()


def test_venues_are_described(client):
    assert {"lab", ODD_VENUE} <= {venue.name for venue in client.venues()}
    lab = client.venue("lab")
    assert (lab.field.length, lab.lens.width, lab.frames.given, lab.example_pose) == (
        9,
        400,
        12,
        EYE,
    )
    assert [each.name for each in client.recordings("lab")] == ["walk"]


def test_a_stored_frame_comes_from_a_venue_with_any_name(client, tmp_path):
    shown = client.image(ODD_VENUE, **EYE)
    assert (shown.source, shown.coverage, shown.near, shown.format) == ("stored", 1, 1, "jpeg")
    assert shown.frames == [("<i>odd, 100%", "00000.jpg")]
    assert tuple(shown.pose) == pytest.approx(tuple(EYE), abs=1e-6)
    shown.pixels[:10] = 0
    shown.save(tmp_path / "a.png")
    saved = np.asarray(Image.open(tmp_path / "a.png"))
    assert not saved[:10].any() and difference(saved[10:], TRUE_RGB[10:]) < 4


@pytest.mark.parametrize("image_format", ["png", "raw", "rgb", "bgr", "yuyv"])
def test_every_format_gives_writable_rgb(client, image_format):
    pixels = client.image("lab", **EYE, format=image_format).pixels
    assert pixels.flags.writeable and pixels.flags.c_contiguous and pixels.dtype == np.uint8
    allowed = 1.5 if image_format == "yuyv" else 0.1
    assert difference(pixels, client.image("lab", **EYE).pixels) < allowed


@pytest.mark.parametrize("kind", ["12 bits", "turned", "gray", "ppm"])
def test_a_frame_that_was_stored_another_way_looks_as_the_server_sees_it(
    client, live_server, tmp_path, kind
):
    file = tmp_path / {"turned": "a.jpeg", "ppm": "a.ppm"}.get(kind, "a.png")
    image = Image.fromarray(TRUE_RGB)
    if kind == "12 bits":
        cv2.imwrite(file, TRUE_RGB[..., ::-1].astype(np.uint16) * 16)
    elif kind == "turned":
        (exif := Image.Exif())[0x0112] = 6
        image.rotate(90, expand=True).save(file, exif=exif)
    else:
        image.convert("L" if kind == "gray" else "RGB").save(file)
    with Store(live_server.data) as store:
        tag = Tag(file.name, STORED_POSES[0], Status.GIVEN, 1.0)
        stored = frame(store, file.read_bytes(), tag, file.suffix[1:])
        add(store, [stored], venue=kind, field=FIELD, lens=LENS)
    shown = client.image(kind, **EYE)
    assert (shown.data, shown.format) == (file.read_bytes(), file.suffix[1:])
    assert difference(shown.pixels, client.image(kind, **EYE, format="rgb").pixels) < 0.1


def test_options_may_be_numpy_values_degrees_and_lists(client):
    lens = {"lens": "pinhole", "fx": 90, "width": np.int64(80), "distortion": np.array([-0.1, 0])}
    shown = client.image("lab", np.float32(-0.5), -1, yaw_deg=45, method="blend", **lens)
    assert (shown.source, shown.pixels.shape) == ("interpolated", (60, 80, 3))
    assert tuple(shown.pose)[:4] == pytest.approx((-0.5, -1, 0.7, math.pi / 4), abs=0.01)
    assert 0.5 < shown.near <= shown.coverage <= 1
    assert shown.objects == [] and shown.line_mask is None


def test_objects_come_with_labels_and_masks_as_classes_or_dicts(client):
    shown = client.image("lab", **EYE, objects=[BALL, Robot(np.float32(-2), -3)])
    ball, robot = shown.objects
    assert (ball.label, ball.visible, robot.label, robot.box) == ("ball", 1, "robot", None)
    u, v = np.reshape(ball.box, (2, 2)).mean(axis=0).astype(int)
    assert shown.field_mask[v + 40, u] and not shown.field_mask[v, u]
    assert shown.pixels[shown.line_mask].mean() > 130 > shown.pixels[shown.field_mask].mean()
    as_dict = {"label": "ball", "x": BALL.x, "y": BALL.y, "radius": 0.09}
    assert client.image("lab", **EYE, objects=[as_dict]).objects == [ball]
    assert client.image("lab", **EYE, objects=[]).field_mask[v, u]


@pytest.mark.parametrize(
    ("venue", "options", "kind", "words"),
    [
        ("lap", {}, NotFoundError, "no venue 'lap'"),
        ("..", {}, BadRequestError, "cannot be the name"),
        ("lab/field", {}, BadRequestError, "cannot be the name"),
        ("lab", {"widht": 3}, BadRequestError, "no parameter 'widht'"),
        ("lab", {"yaw": None}, BadRequestError, "yaw is missing"),
        ("lab", {"x": math.nan, "objects": []}, BadRequestError, "finite"),
        ("lab", {"objects": [Ball(0, 0, radius=5)]}, BadRequestError, "radius"),
        ("lab", {"z": object()}, BadRequestError, "not a number"),
    ],
)
def test_a_bad_request_raises_in_words(client, venue, options, kind, words):
    with pytest.raises(kind, match=words):
        client.image(venue, **{**EYE, **options})


def test_a_stream_gives_the_same_frames_and_outlives_a_bad_pose(client):
    needs("websockets")
    with client.stream(ODD_VENUE, format="bgr") as stream:
        with pytest.raises(BadRequestError, match="yaw is missing"):
            stream.image(x=0, y=0)
        assert np.array_equal(
            stream.image(**EYE).pixels, client.image("lab", **EYE, format="rgb").pixels
        )
        large = stream.image(**EYE, objects=[BALL], width=720)
        assert large.objects[0].visible == 1 and len(large.data) > 2**20
    with pytest.raises(UnreachableError):
        stream.image(**EYE)
    with pytest.raises(NotFoundError, match="no venue 'lap'"):
        client.stream("lap")


def test_a_stream_names_its_extra(client, monkeypatch):
    monkeypatch.setitem(sys.modules, "websockets.sync.client", None)
    with pytest.raises(ImportError, match="extra `stream`"):
        client.stream("lab")


def test_a_path_goes_in_batches_and_names_a_bad_pose_by_its_place(client, monkeypatch):
    monkeypatch.setattr(paths, "BATCH", 2)
    poses = [*WALK, {**EYE, "objects": [BALL]}, {**EYE}, {**EYE, "x": 99}]
    frames = client.path("lab", iter(poses))
    assert [next(frames).frames[0].file for _ in WALK] == [f"{n:05d}.jpg" for n in range(5)]
    assert next(frames).objects[0].visible == 1
    with pytest.raises(BadRequestError, match=r"poses\[7\]"):
        next(frames)


def test_a_path_is_saved_whole_or_not_at_all(client, tmp_path):
    client.save_path("lab", WALK, tmp_path / "a.zip")
    client.save_path("lab", WALK[:2], tmp_path / "a.mcap", rate=10)
    with pytest.raises(BadRequestError, match=r"poses\[0\]"):
        client.save_path("lab", [{**EYE, "x": 99}], tmp_path / "a.zip")
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        assert len(json.loads(archive.read("views.json"))) == len(WALK)
    assert (tmp_path / "a.mcap").read_bytes().startswith(b"\x89MCAP")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.mcap", "a.zip"]


def test_a_path_s_blur_and_seeds_do_not_depend_on_its_batches(client, monkeypatch):
    options = {"motion_blur": True, "rate": 10, "exposure_time": 0.1, "seed": 5, "width": 64}
    poses = [dict(EYE) | {"yaw": EYE.yaw + 0.03 * n**2} for n in range(5)]
    whole = [each.data for each in client.path("lab", poses, **options)]
    monkeypatch.setattr(paths, "BATCH", 2)
    assert [each.data for each in client.path("lab", poses, **options)] == whole
    assert len(whole) == 5 and client.camera("lab").recording == "walk"


def test_a_stream_s_seed_counts_up(client):
    needs("websockets")
    with client.stream("lab", seed=3, format="png") as stream:
        shown = [
            stream.image(**EYE).data,
            stream.image(**EYE).data,
            stream.image(**EYE, seed=3).data,
        ]
    assert shown[0] == shown[2] != shown[1] == client.image("lab", **EYE, seed=4, format="png").data
