import pickle
import socket
import traceback

import pytest
import realitysim
from realitysim import Client, connection

BUSY = (429, {"detail": "no room"}, {"retry-after": 2})


@pytest.fixture
def pauses(monkeypatch):
    monkeypatch.setattr(connection.time, "sleep", (pauses := []).append)
    return pauses


@pytest.mark.parametrize(
    ("reply", "kind", "words"),
    [
        ((401, {"detail": "no token"}, {}), "UnauthorizedError", "^no token .*REALITYSIM_TOKEN"),
        ((413, {"detail": "too large"}, {}), "BadRequestError", "^too large$"),
        ((503, {"detail": "no store"}, {}), "ServerError", "^no store$"),
        ((503, {"detail": "later"}, {"retry-after": 60}), "BusyError", "^later$"),
        ((429, [], {"retry-after": "Monday"}), "BusyError", "answered 429"),
        ((502, b"<html>", {}), "ServerError", "answered 502 Bad Gateway"),
        ((308, b"", {"location": "/new"}), "ServerError", "points to /new"),
        ((200, b"<html>", {}), "ServerError", "not that of a Reality Sim server"),
        ((200, [{"name": "lab"}], {}), "ServerError", "not that of a Reality Sim server"),
        ((200, b"[", {"content-length": 9, "connection": "close"}), "UnreachableError", "reach"),
    ],
)
def test_each_failure_has_its_type_and_no_chain(scripted, reply, kind, words):
    scripted.replies = [reply]
    with pytest.raises(getattr(realitysim, kind), match=words) as raised:
        scripted.client.venues()
    assert "".join(traceback.format_exception(raised.value)).count("Traceback") == 1
    assert vars(pickle.loads(pickle.dumps(raised.value))) == vars(raised.value)
    assert len(scripted.seen) == 1


def test_a_busy_server_is_asked_again_only_a_few_times(scripted, pauses):
    scripted.replies = [BUSY, (503, {}, {"retry-after": 1}), (200, [], {}), BUSY]
    assert scripted.client.venues() == [] and pauses == [2, 1]
    with pytest.raises(realitysim.BusyError, match="no room") as raised:
        scripted.client.image("lab", 0, 0, yaw=0, objects=[])
    assert (raised.value.retry_after, len(scripted.seen)) == (2, 3 + 4)


def test_what_changes_the_server_is_not_repeated(scripted, pauses):
    scripted.replies = [BUSY]
    for start in (scripted.client.localizer, scripted.client.evaluate):
        with pytest.raises(realitysim.BusyError):
            start("lab")
    assert len(scripted.seen) == 2 and not pauses


def test_a_server_that_is_absent_or_silent_is_named(closed_url):
    with Client(closed_url) as client, pytest.raises(ConnectionError, match=closed_url):
        client.venues()
    with socket.create_server(("127.0.0.1", 0)) as silent:
        client = Client(f"127.0.0.1:{silent.getsockname()[1]}", timeout=0.05)
        with client, pytest.raises(realitysim.TimedOutError, match=r"within 0\.05 s"):
            client.venues()


def test_one_connection_carries_the_token_past_a_proxy(scripted, closed_url, monkeypatch):
    for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
        monkeypatch.setenv(name, closed_url)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("REALITYSIM_TOKEN", "usual\n")
    with Client(f"{scripted.url}/sim/?x=1#drive") as client, Client(scripted.url, "own") as other:
        for each in (client, client, other):
            each.venues()
    first, second, _ = scripted.seen
    assert (first.port, first.path) == (second.port, "/sim/v1/venues")
    tokens = [request.headers["authorization"] for request in scripted.seen]
    assert tokens == ["Bearer usual", "Bearer usual", "Bearer own"]


@pytest.mark.parametrize(
    "given", [("",), ("ws://127.0.0.1",), ("127.0.0.1:port",), ("127.0.0.1", "a\nb")]
)
def test_a_bad_address_or_token_is_refused_at_once(given):
    with pytest.raises(realitysim.BadRequestError):
        Client(*given)


def test_keys_of_a_newer_server_are_ignored(scripted):
    ball = {"label": "ball", "box": [0, 0, 2, 2], "score": 1, "spin": {"new": []}}
    percepts = {"detections": [ball], "boundary": [], "lines": [], "circle": None, "junctions": []}
    scripted.replies = [(200, percepts | {"referee": 1}, {})]
    assert scripted.client.detect(b"").detections == [realitysim.Detection("ball", (0, 0, 2, 2), 1)]
