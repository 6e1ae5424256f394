import io
import json
import zipfile

import pytest
from fastapi.testclient import TestClient
from starlette.testclient import WebSocketDenialResponse

from realitysim_server.app.server import create_app
from realitysim_server.app.settings import Settings, load_settings
from realitysim_server.errors import InputError
from realitysim_server.parsing import zip_limits
from tests.live_server import add_walk

FLIP, IMAGE = "/v1/venues/lab/recordings/walk/flip", "/v1/venues/lab/image"
HERE, STREAM = {"x": 0, "y": 0, "yaw": 0, "method": "nearest"}, "/v1/venues/lab/stream"
BEARER = {"Authorization": "Bearer secret"}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    add_walk(folder := tmp_path_factory.mktemp("store"), "lab")
    return folder


def serve(data, url="http://127.0.0.1", **settings):
    return TestClient(create_app(Settings(data=data, max_running_jobs=0, **settings)), url)


def operations(client):
    for path, methods in client.app.openapi()["paths"].items():
        filled = path.format(
            venue="lab",
            recording="walk",
            number=0,
            file="junit.xml",
            team="a",
            job_id="a",
            localizer_id="a",
        )
        yield from ((method.upper(), filled) for method in methods)


def test_a_token_guards_every_route_but_the_health_check_and_the_page(data):
    with serve(data, token="secret") as client:
        routes = [
            *operations(client),
            ("GET", "/docs"),
            ("GET", "/openapi.json"),
            ("POST", "/assets/x"),
        ]
        for headers in (
            {},
            {"Authorization": "Bearer wrong"},
            {"Cookie": "realitysim_session=secret"},
        ):
            let_in = [r for r in routes if client.request(*r, headers=headers).status_code != 401]
            assert let_in == [("GET", "/healthz")] and len(routes) > 30
        assert client.get("/").status_code == client.get("/assets/main.js").status_code == 200
        with (
            pytest.raises(WebSocketDenialResponse) as denial,
            client.websocket_connect(STREAM),
        ):
            pass
        assert denial.value.status_code == 401
        with client.websocket_connect(STREAM, headers=dict(BEARER)) as socket:
            socket.send_json(HERE)
            assert socket.receive_json()["width"] == 400
        cookie = client.post("/v1/session", headers=BEARER).headers["set-cookie"]
        assert "HttpOnly" in cookie and "SameSite=strict" in cookie and "secret" not in cookie
        assert client.get("/v1/venues").status_code == 200


@pytest.mark.parametrize(
    ("url", "host"),
    [
        ("http://127.0.0.1", "0.0.0.0"),
        ("http://192.0.2.7", "127.0.0.1"),
        ("http://rebound.example", "127.0.0.1"),
    ],
)
def test_over_a_network_and_without_a_token_nothing_can_be_changed(data, url, host):
    with serve(data, url, host=host) as client:
        refused = {r for r in operations(client) if client.request(*r).status_code == 403}
        ends = {(method, path.rpartition("/")[2]) for method, path in refused}
        posts = {("POST", end) for end in ("recordings", "flip", "retag", "evaluations")}
        posts |= {("POST", end) for end in ("objects", "collect", "labelled")}
        assert ends == posts | {("PATCH", "frames"), ("DELETE", "a"), ("DELETE", "0")}
        assert "read-only" in client.post(FLIP).json()["detail"]
        assert client.post(IMAGE, json=HERE).status_code == 200
        assert client.get("/healthz").json().get("read_only", False) == (host == "0.0.0.0")
    with serve(data, url, host=host, token="secret") as client:
        assert [client.post(FLIP, headers=BEARER).status_code for _ in "ab"] == [200, 200]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:3000"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "http://127.0.0.1"}, 200),
        ({"Origin": "https://proxy.example", "Sec-Fetch-Site": "same-origin"}, 200),
    ],
)
def test_another_sites_page_cannot_write(data, headers, status):
    with serve(data) as client:
        assert [client.post(FLIP, headers=headers).status_code for _ in "ab"] == [status] * 2


def test_nor_can_it_open_a_stream(data):
    with serve(data) as client, pytest.raises(WebSocketDenialResponse):
        client.websocket_connect(STREAM, headers={"Origin": "http://other.example"}).__enter__()


def test_a_token_that_no_header_can_hold_is_refused_without_being_shown(monkeypatch):
    monkeypatch.setenv("REALITYSIM_TOKEN", "geheim-ü")
    with pytest.raises(InputError, match="TOKEN must be plain ASCII") as refusal:
        load_settings()
    assert "geheim" not in str(refusal.value)


def zipped(*entries):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in entries:
            archive.writestr(name, content)
    return {"files": {"file": ("a.zip", buffer.getvalue())}}


def as_json(text):
    return {"content": text, "headers": {"Content-Type": "application/json"}}


UPLOAD = "/v1/venues/lab/recordings"
PAST_A_LIMIT = {
    "stated size": (
        "/v1/detect",
        {"content": b"x", "headers": {"Content-Length": str(2**40)}},
        413,
        "64 MB",
    ),
    "unstated size": (IMAGE, as_json(iter([b" " * 2**23, b"{}"])), 413, "JSON body is 8 MB"),
    "nesting": (IMAGE, as_json("[" * 40 + "]" * 40), 422, "nests deeper than 32"),
    "open nesting": (IMAGE, as_json('{"a":' * 10**5), 422, "nests deeper than 32"),
    "pixels in": ("/v1/detect", {"content": b"P6 60000 60000 255 "}, 422, "too large"),
    "pixels out": (IMAGE, {"json": HERE | {"width": 4096, "height": 4096}}, 422, "too large"),
    "batch": (
        "/v1/venues/lab/path",
        {"json": {"poses": [{"x": 0, "y": 0, "yaw": 0}] * 1001}},
        422,
        "at most 1000",
    ),
    "upload": (UPLOAD, {"files": {"file": ("a.mp4", bytes(2**20))}}, 413, "upload is 1 MB"),
    "unpacked": (UPLOAD, zipped(("a.png", bytes(5 * 2**20))), 422, "unpacks to 5 MB"),
    "entries": (UPLOAD, zipped(*((f"{n}.png", b"") for n in range(101))), 422, "101 entries"),
    "up a folder": (UPLOAD, zipped(("a/../../b.png", b"x")), 422, "leads out of it"),
    "from the root": (UPLOAD, zipped(("C:\\b.png", b"x")), 422, "leads out of it"),
    "a path as a field": (f"{UPLOAD}?field=field.yaml", zipped(("a.png", b"x")), 422, "no preset"),
    "a path as a scenario": (
        "/v1/venues/lab/evaluations",
        {"json": {"scenarios": ["a.yaml"]}},
        422,
        "no scenario",
    ),
    "a command": ("/v1/venues/lab/evaluations", {"json": {"command": "ls"}}, 422, "no parameter"),
}


@pytest.mark.parametrize("case", PAST_A_LIMIT)
def test_what_is_past_a_limit_is_refused_and_leaves_nothing(data, monkeypatch, case):
    monkeypatch.setattr(zip_limits, "MAX_ENTRIES", 100)
    route, request, status, cause = PAST_A_LIMIT[case]
    with serve(data, max_upload_mb=1) as client:
        reply = client.post(route, **request)
        assert (reply.status_code, client.get("/v1/jobs").json()) == (status, [])
    assert cause in reply.json()["detail"] and list(data.glob("uploads/*")) == []


def test_brackets_in_a_string_are_no_nesting(data):
    with serve(data) as client:
        reply = client.post(IMAGE, **as_json(json.dumps(HERE | {"scene": '\\"' + "[" * 99})))
    assert reply.json()["detail"].startswith("scene is")


def test_overload_is_answered_with_a_time_to_wait(data):
    with serve(data, max_jobs=0) as client:
        client.app.state.render_threads._maximum = 0
        for reply in (
            client.post(IMAGE, json=HERE),
            client.post("/v1/venues/lab/path", json={"poses": [{"x": 0, "y": 0, "yaw": 0}]}),
            client.post(UPLOAD, **zipped(("a.png", b"x"))),
        ):
            assert reply.status_code == 429 and int(reply.headers["retry-after"]) >= 1
