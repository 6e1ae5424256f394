import math
from dataclasses import replace
from urllib.parse import quote, unquote

import cv2
import numpy as np
import pytest
from fastapi.testclient import TestClient

from realitysim_server.app.server import create_app
from realitysim_server.app.settings import Settings, load_settings
from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import Pose, Status
from realitysim_server.imaging.decoding import decode_image
from tests.backends import any_store
from tests.db.recordings import FIELD, LENS, MOUNT, add, frame, tag
from tests.interpolation.painting import paint, share_of_white_on_lines

POSE = MOUNT.at(-1.5, 0.0, 0.0)
IMAGE = paint(FIELD, LENS, POSE).image
PNG = cv2.imencode(".png", IMAGE)[1].tobytes()
STORED = "/v1/venues/lab/image?x=-1.5&y=0&yaw=0"


def fill(store):
    add(store, [frame(store, PNG, each) for each in (tag(0, pose=POSE), tag(1, Status.LOST))])


store = any_store("sqlite", "postgres", fill=fill)


@pytest.fixture
def client(store, monkeypatch):
    # It would take longer than most of these tests, and only saves a first caller some waiting.
    monkeypatch.setattr("realitysim_server.app.server.warm_up", lambda: None)
    with TestClient(create_app(Settings(data=store.directory))) as client:
        yield client


def test_a_stored_pose_gives_the_stored_bytes(client):
    for reply in (client.get(STORED), client.get(STORED + "&format=png&scene=recorded")):
        assert (reply.content, reply.headers["content-type"]) == (PNG, "image/png")
        assert {name: value for name, value in reply.headers.items() if name[:2] == "x-"} == {
            "x-realitysim-source": "stored",
            "x-realitysim-pose": "-1.500000,0.000000,0.500000,0.000000,0.400000,0.000000",
            "x-realitysim-frames": "walk/0.png",
            "x-realitysim-coverage": "1.0000",
            "x-realitysim-near": "1.0000",
            "x-realitysim-width": "320",
            "x-realitysim-height": "240",
        }


def test_other_formats_hold_the_same_picture(client):
    raw, jpeg = (client.get(f"{STORED}&format={name}") for name in ("raw", "jpeg"))
    assert raw.content == IMAGE[..., ::-1].tobytes()
    assert (jpeg.headers["content-type"], jpeg.content[:2]) == ("image/jpeg", b"\xff\xd8")
    assert cv2.PSNR(decode_image(jpeg.content), IMAGE) > 28


def test_another_pose_gives_lines_where_the_field_model_puts_them(client):
    reply = client.get(f"/v1/venues/lab/image?x=-1.4&y=0.1&yaw={math.tau - 0.1}&pitch=0.42")
    pose = Pose(*map(float, reply.headers["x-realitysim-pose"].split(",")))
    assert pose == Pose(-1.4, 0.1, 0.5, -0.1, 0.42, 0.0)
    assert reply.headers["x-realitysim-source"] == "interpolated"
    assert 0.7 < float(reply.headers["x-realitysim-coverage"]) < 1
    assert share_of_white_on_lines(decode_image(reply.content), FIELD, LENS, pose) > 0.97


def test_venues_describe_themselves_with_a_pose_that_is_stored(client):
    [venue] = client.get("/v1/venues").json()
    assert (venue["name"], venue["synthetic"]) == ("lab", False)
    assert (venue["field"]["goal"]["width"], venue["lens"]["fx"]) == (1.5, LENS.fx)
    assert venue["frames"] == {"total": 2, "tracked": 1, "predicted": 0, "lost": 1, "given": 0}
    assert client.get("/v1/venues/lab/image", params=venue["example_pose"]).content == PNG

    recordings = client.get("/v1/venues/lab/recordings").json()
    assert [(each["name"], each["mount"]["height"]) for each in recordings] == [("walk", 0.5)]
    assert client.get("/v1/venues/lab").json() == venue | {"recordings": recordings}
    assert client.get("/healthz").json() == {"status": "ok"}


def test_ingests_and_deletions_show_without_a_restart(client, store):
    url = "/v1/venues/lab/image?x=1&y=1&yaw=1"
    assert client.get(url).headers["x-realitysim-source"] == "interpolated"
    bmp = cv2.imencode(".bmp", np.flipud(IMAGE))[1].tobytes()
    add(store, [frame(store, bmp, tag(0, pose=MOUNT.at(1, 1, 1)), "bmp")], name="later")
    assert (client.get(url).content, client.get(url).headers["content-type"]) == (bmp, "image/bmp")
    store.delete_recording("lab", "later")
    assert client.get(url).headers["x-realitysim-source"] == "interpolated"
    store.delete_recording("lab", "walk")
    assert (client.get(url).status_code, "is empty" in client.get(url).text) == (404, True)
    assert client.get("/v1/venues").json()[0]["example_pose"] is None


def test_names_may_be_any_text(client, store):
    venue, recording, file = "Halle 3 ü?#%", "走る,1", "a/b\r\nX-Extra: 1,ü%41.png"
    named = replace(tag(0, pose=POSE), file=file)
    add(store, [frame(store, PNG, named)], venue=venue, name=recording)
    reply = client.get(STORED.replace("lab", quote(venue)))
    [used] = reply.headers["x-realitysim-frames"].split(",")
    assert [unquote(part) for part in used.split("/")] == [recording, file]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("x=0", "y is missing; yaw is missing"),
        ("x=1,5&y=0&yaw=0", "x is '1,5': it should be a valid number"),
        ("x=nan&y=0&yaw=0", "x is nan, which is not a finite number"),
        ("x=0&y=0&yaw=inf", "yaw is inf, which is not a finite number"),
        ("x=-1.5&y=0&yaw=0&roll=nan", "roll is nan"),
        ("x=0&y=0&yaw=0&z=-1", "below the ground"),
        ("x=0&y=0&yaw=0&z=5e-324", "on or below the ground"),
        ("x=0&y=150&yaw=0", "y = 150 m is far off"),
        ("x=0&y=0&yaw=0&pitch=30", "angles are in radians"),
        ("x=0&y=0&yaw=0&ptich=0.3", "there is no parameter 'ptich'"),
        ("x=0&y=0&yaw=0&method=best", "method is 'best': it should be 'blend', 'least-squares' or"),
        ("x=0&y=0&yaw=0&format=gif", "'jpeg', 'png', 'raw', 'rgb', 'bgr' or 'yuyv'"),
        ("x=0&y=0&yaw=0&width=4000&height=4000", "4000×4000 px is too large"),
        ("x=0&y=0&yaw=0&width=33&format=yuyv", "needs an even width, not 33"),
        ("x=0&y=0&yaw=0&fov=60", "write fov_deg"),
        ("x=0&y=0&yaw=0&fov=4", "is impossible for a plumb_bob lens"),
        ("x=0&y=0&yaw=0&pitch=5", "or write pitch_deg"),
        ("x=0&y=0&yaw=0&yaw_deg=0", "yaw and yaw_deg are the same thing"),
        ("x=0&y=0&yaw_deg=north", "yaw_deg is 'north', which is not a number"),
        ("x=0&y=0&yaw=0&fov=1&fx=300", "fov and fx or fy both give the focal length"),
        ("x=0&y=0&yaw=0&lens=fisheye", "needs fov, fov_deg or fx"),
        ("x=0&y=0&yaw=0&fx=nan", "not a finite number"),
        ("x=0&y=0&yaw=0&distortion=0.1,x", "distortion[1] is 'x'"),
        ("x=0&y=0&yaw=3&min_coverage=0.9", "and min_coverage is 0.9"),
    ],
)
def test_a_bad_query_is_told_its_fault(client, query, cause):
    reply = client.get(f"/v1/venues/lab/image?{query}")
    assert reply.status_code == 422
    assert cause in reply.json()["detail"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("extreme", ["z=0.001", "z=20", "pitch=-1.5708", "roll=3.14", "yaw=1e308"])
def test_an_extreme_pose_still_gives_an_image(client, extreme):
    name, value = extreme.split("=")
    reply = client.get("/v1/venues/lab/image", params={"x": 6.7, "y": 0, "yaw": 0, name: value})
    assert decode_image(reply.content).shape == (240, 320, 3)


@pytest.mark.parametrize("path", ["", "/recordings", "/image?x=0&y=0&yaw=0"])
def test_an_unknown_venue_is_told_the_known_ones(client, path):
    reply = client.get(f"/v1/venues/lap{path}")
    assert reply.status_code == 404
    assert reply.json() == {"detail": "there is no venue 'lap'; the venues are 'lab'"}


def test_a_missing_image_file_is_the_store_s_fault(client, store):
    next(store.directory.glob("images/*/*")).unlink()
    reply = client.get(STORED)
    assert (reply.status_code, "cannot be read" in reply.json()["detail"]) == (503, True)


def test_openapi_lists_the_image_parameters(client):
    route = client.get("/openapi.json").json()["paths"]["/v1/venues/{venue}/image"]["get"]
    required = {each["name"] for each in route["parameters"] if each["required"]}
    assert (required, len(route["parameters"])) == ({"venue", "x", "y", "yaw"}, 31)


def test_the_factory_reads_the_environment(store, monkeypatch):
    monkeypatch.setenv("REALITYSIM_DATA", str(store.directory))
    with TestClient(create_app()) as client:
        assert client.get(STORED).content == PNG
    monkeypatch.setenv("REALITYSIM_CACHE_MB", "lots")
    with pytest.raises(InputError, match="REALITYSIM_CACHE_MB is 'lots'"):
        load_settings()
