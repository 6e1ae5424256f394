import base64
import io
import json
import zipfile

import cv2
import numpy as np
import pytest
from starlette.websockets import WebSocketDisconnect

from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.imaging.decoding import decode_image
from tests.app.test_routes import IMAGE, PNG, POSE, STORED, client, store
from tests.db.recordings import LENS

__all__ = ["client", "store"]
HERE, NEAR = {"x": -1.5, "y": 0, "yaw": 0}, {"x": -1.45, "y": 0.05, "yaw": 0.05}


def test_bare_formats_hold_the_same_picture(client):
    rgb, bgr, yuyv = (client.get(f"{STORED}&format={n}").content for n in ("rgb", "bgr", "yuyv"))
    assert (rgb, bgr) == (IMAGE[..., ::-1].tobytes(), IMAGE.tobytes())
    packed = np.frombuffer(yuyv, np.uint8).reshape(240, 320, 2)
    assert cv2.PSNR(cv2.cvtColor(packed, cv2.COLOR_YUV2BGR_YUYV), IMAGE) > 32


@pytest.mark.parametrize("query", [HERE, NEAR])
def test_an_etag_saves_sending_the_same_image_again(client, query):
    tag = client.get("/v1/venues/lab/image", params=query).headers["etag"]
    again, other = (
        client.get(
            "/v1/venues/lab/image", params=query | more, headers={"if-none-match": f"W/{tag}"}
        )
        for more in ({}, {"format": "raw"})
    )
    assert (again.status_code, again.content, other.status_code) == (304, b"", 200)


def test_a_stored_frame_in_another_size_is_interpolated(client):
    assert client.get(STORED + "&width=320").content == PNG
    reply = client.get(STORED + "&width=160")
    assert reply.headers["x-realitysim-source"] == "interpolated"
    small = cv2.resize(IMAGE, (160, 120), interpolation=cv2.INTER_AREA)
    assert cv2.PSNR(decode_image(reply.content), small) > 28


@pytest.mark.parametrize("method", ["blend", "least-squares"])
def test_the_near_share_falls_away_from_the_frames_and_can_be_required(client, method):
    def get(pose, **more):
        return client.get("/v1/venues/lab/image", params=pose | {"method": method} | more)

    close, far = HERE | {"y": 0.02}, HERE | {"x": 0.5, "yaw": 3}
    assert float(get(close).headers["x-realitysim-near"]) > 0.8
    assert (near := float(get(far).headers["x-realitysim-near"])) < 0.3
    body = far | {"method": method, "scene": "recorded"}
    described = client.post("/v1/venues/lab/image", json=body).json()
    assert described["near"] == pytest.approx(near, abs=1e-4)
    assert (get(close, min_near=0.5).status_code, get(HERE, min_near=1).content) == (200, PNG)
    refused = get(far, min_near=0.5)
    assert (refused.status_code, "min_near is 0.5" in refused.text) == (422, True)


def test_placed_objects_come_with_their_boxes_and_the_masks(client):
    objects = [{"label": "ball", "x": -0.6, "y": 0}, {"label": "robot", "x": -3, "y": 0}]
    reply = client.post("/v1/venues/lab/image", json=HERE | {"objects": objects}).json()
    ball, behind = reply["objects"]
    center = field_to_pixel(LENS, POSE, [-0.6, 0, 0.05])
    assert np.reshape(ball["box"], (2, 2)).mean(axis=0) == pytest.approx(center, abs=1)
    assert (behind["label"], behind["box"], reply["source"]) == ("robot", None, "interpolated")
    image, lines, carpet = (
        decode_image(base64.b64decode(reply[name])) for name in ("image", "line_mask", "field_mask")
    )
    u, v = np.rint(center).astype(int)
    assert (carpet[v, u, 0], carpet[-1, 0, 0], lines[v, u, 0]) == (0, 255, 0)
    assert image[lines > 0].mean() > 170
    assert cv2.absdiff(image, IMAGE)[v - 10 : v + 10, u - 10 : u + 10].mean() > 30


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"x": 0', "the body is not JSON"),
        ("[]", "the body is []"),
        (
            json.dumps(HERE | {"objects": [{"label": "ball", "x": 0}]}),
            "objects[0].ball.y is missing",
        ),
        (json.dumps(HERE | {"objects": [{"label": "ball", "x": 500, "y": 0}]}), "500"),
        (json.dumps(HERE | {"objects": [{"label": "robot", "x": float("nan"), "y": 0}]}), "nan"),
    ],
)
def test_a_bad_body_is_told_its_fault(client, body, cause):
    headers = {"content-type": "application/json"}
    reply = client.post("/v1/venues/lab/image", content=body, headers=headers)
    assert reply.status_code == 422
    assert cause in reply.json()["detail"]


def test_a_stream_gives_the_image_route_s_frames_and_outlives_a_bad_pose(client):
    with client.websocket_connect("/v1/venues/lab/stream?format=png") as socket:
        socket.send_json(HERE)
        assert (socket.receive_json()["source"], socket.receive_bytes()) == ("stored", PNG)
        for bad, cause in (("pose", "must be a JSON object"), ('{"x": 0}', "y is missing")):
            socket.send_text(bad)
            assert cause in socket.receive_json()["detail"]
        socket.send_json(NEAR | {"format": "raw"})
        said, data = socket.receive_json(), socket.receive_bytes()
    assert (said["width"], said["pose"]["x"]) == (320, -1.45)
    assert data == client.get("/v1/venues/lab/image", params=NEAR | {"format": "raw"}).content


def test_a_stream_of_an_unknown_venue_says_so_and_closes(client):
    with client.websocket_connect("/v1/venues/lap/stream") as socket:
        assert "there is no venue 'lap'" in socket.receive_json()["detail"]
        with pytest.raises(WebSocketDisconnect):
            socket.receive_json()


def test_a_path_is_a_zip_of_the_image_route_s_frames(client):
    reply = client.post("/v1/venues/lab/path", json={"poses": [HERE, NEAR]})
    with zipfile.ZipFile(io.BytesIO(reply.content)) as archive:
        files = [archive.read(each["file"]) for each in json.loads(archive.read("views.json"))]
    assert files == [PNG, client.get("/v1/venues/lab/image", params=NEAR).content]
    refused = client.post("/v1/venues/lab/path", json={"poses": [HERE, HERE | {"z": -1}]})
    assert (refused.status_code, refused.json()["detail"][:17]) == (422, "poses[1]: z = -1 ")


def test_coverage_is_high_where_the_frame_looked_and_points_elsewhere(client):
    found = client.get("/v1/venues/lab/coverage?cell=1&headings=4").json()
    assert (found["x"][1], found["yaw"]) == (-1.5, [0, 1.5708, 3.1416, -1.5708])
    near, seen = np.array(found["near"]), np.array(found["seen"])
    assert near.shape == (4, 6, 4)
    assert seen[1:3, 1, 0].min() > 0.3 > seen[1:3, 1, 2].max() == 0
    assert np.all(near <= seen)
    assert [each["near"] < 0.1 for each in found["record_next"]] == [True] * 5
    picture = client.get("/v1/venues/lab/coverage?cell=1&format=png")
    assert decode_image(picture.content).std() > 20
    assert "the limit is 20000" in client.get("/v1/venues/lab/coverage?cell=0.02").json()["detail"]


def test_angles_may_be_named_in_degrees(client):
    reply = client.get("/v1/venues/lab/image?x=0&y=0&yaw_deg=90&pitch_deg=30")
    assert reply.headers["x-realitysim-pose"].endswith(",1.570796,0.523599,0.000000")


def test_a_body_sent_as_a_form_is_told_the_header(client):
    headers = {"content-type": "application/x-www-form-urlencoded"}
    reply = client.post("/v1/venues/lab/image", content=json.dumps(HERE), headers=headers)
    assert "Content-Type: application/json" in reply.json()["detail"]
