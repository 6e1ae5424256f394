import json
import math
from dataclasses import asdict
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from realitysim_server.app.server import create_app
from realitysim_server.app.settings import Settings
from realitysim_server.db.store import Store
from realitysim_server.geometry.pose import Status
from realitysim_server.geometry.tags import Tag
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.objects.placed import Ball
from tests.app.test_detect import BODY
from tests.db.recordings import add, frame
from tests.scenes import png
from tests.walks import FIELD, LENS, POSES, render

EYE, NEW = POSES[0], "/v1/venues/lab/localizers"
START = {"x": EYE.x + 0.2, "y": EYE.y - 0.1, "yaw": EYE.yaw + 0.1}
BALL = Ball(EYE.x + 1.2 * math.cos(EYE.yaw), EYE.y + 1.2 * math.sin(EYE.yaw), radius=0.09)


@pytest.fixture
def client(tmp_path):
    with Store(tmp_path) as store:
        stored = frame(store, png(render(EYE)), Tag("0.png", EYE, Status.GIVEN, 1.0))
        add(store, [stored], field=FIELD, lens=LENS)
    with TestClient(create_app(Settings(data=tmp_path, max_localizers=2))) as client:
        yield client


def send(client, name, image=None, headers=None, **query):
    data = png(render(EYE) if image is None else image)
    return client.post(f"/v1/localizers/{name}/frames", content=data, params=query, headers=headers)


@pytest.mark.parametrize(
    "query", [{}, {"odom_x": 0, "odom_y": 0, "odom_yaw_deg": 90, "head_yaw": 0.3}]
)
def test_frames_go_in_and_the_pose_comes_out(client, query):
    name = client.post(NEW, json={"start": START}).json()["id"]
    for _ in range(2):
        answer = send(client, name, **query).json()
    assert answer["pose"] == pytest.approx(asdict(EYE), abs=0.03)
    assert (answer["validity"], answer["filter"], answer["t"]) == (1, "kalman", 0.1)
    assert 0 < answer["covariance"][0][0] < 0.01 and answer["ball"] is None
    assert client.get(f"/v1/localizers/{name}").json() == answer


def test_a_body_gives_the_tilt_that_the_particles_alone_cannot_measure(client):
    name = client.post(NEW, json={"filters": "lines"}).json()["id"]
    answer = send(client, name, headers={"X-RealitySim-Frame": json.dumps({"body": BODY})}).json()
    assert (answer["pose"]["z"], answer["pose"]["pitch"]) == pytest.approx((0.5, 0.25), abs=0.02)


def test_a_teammate_learns_of_a_ball_that_it_does_not_see(client):
    seer, other = (
        client.post(NEW, json={"start": START, "team": "red"}).json()["id"] for _ in "ab"
    )
    send(client, seer, draw_objects(render(EYE), LENS, EYE, FIELD, [BALL]).image, t=50)
    answer = send(client, other).json()
    assert answer["ball"] is None and answer["t"] == 50
    assert math.dist((answer["team_ball"]["x"], answer["team_ball"]["y"]), (BALL.x, BALL.y)) < 0.06
    team = client.get("/v1/venues/lab/teams/red").json()
    assert team["members"][seer]["search_target"] != team["members"][other]["search_target"]
    out = client.post("/v1/venues/lab/teams/red/ball-out", json={"x": 3, "y": 3}).json()
    assert math.dist(out["members"][seer]["search_target"].values(), (3, 3)) < 1.3
    assert client.delete(f"/v1/localizers/{seer}").status_code == 204
    assert client.get("/v1/venues/lab/teams/red").json()["ball"] is None
    assert send(client, seer).status_code == 404


def test_their_number_is_capped(client):
    replies = [client.post(NEW), client.post(NEW, json={}), client.post(NEW, json={})]
    assert [reply.status_code for reply in replies] == [200, 200, 429]
    assert 590 < int(replies[2].headers["retry-after"]) <= 600


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"start": {"x": 1, "y": 2}}, "start.yaw is missing"),
        ({"start": {"x": 100, "y": 2, "yaw": 0}}, "start: x = 100 m is far off"),
        ({"particles": 10**9}, "particles is 1000000000"),
        ({"odometry_scale": [1, 0, 1]}, "an odometry scale is 0"),
        ({"mount": {"height": 48}}, "mount: z = 48"),
        ({"team": "a/b"}, "team is 'a/b'"),
    ],
)
def test_a_bad_localizer_is_refused(client, body, cause):
    reply = client.post(NEW, json=body)
    assert reply.status_code == 422 and cause in reply.json()["detail"]


def test_a_bad_frame_is_refused_and_the_localizer_goes_on(client):
    name = client.post(NEW, json={"start": START}).json()["id"]
    for reply, cause in (
        (send(client, name, render(EYE)[:200]), "another shape"),
        (send(client, name, odom_x=1), "all of odom_x"),
        (send(client, name, pitch=25), "radians"),
        (send(client, name, t="nan"), "t is 'nan'"),
        (client.post(f"/v1/localizers/{name}/frames", content=b"x"), "the body: the data is not"),
    ):
        assert reply.status_code == 422 and cause in reply.json()["detail"]
    assert send(client, name).json()["pose"]["x"] == pytest.approx(EYE.x, abs=0.03)


def test_odometry_scales_are_fitted_to_a_recordings_poses(cli):
    assert "has no odometry" in cli("calibrate odometry walk", status=2).err
    images = sorted(Path("walk/images").iterdir())
    for number in range(len(images), 30):
        Path(f"walk/images/more{number}.jpg").write_bytes(images[0].read_bytes())
        images.append(Path(f"more{number}.jpg"))
    for path, names, stride in (
        ("p.csv", "x,y,yaw", 0.08),
        ("walk/frames.csv", "odom_x,odom_y,odom_yaw", 0.1),
    ):
        rows = [f"{image.name},{stride * n},0,0" for n, image in enumerate(images)]
        Path(path).write_text("\n".join([f"file,{names}", *rows]))
    assert json.loads(cli("calibrate odometry walk --poses p.csv --json").out)[
        "odometry_scale"
    ] == [0.8, 1, 1]
