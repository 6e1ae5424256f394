"""Recorded objects through the routes, the commands and scenarios."""

import io
import json
import shutil
import zipfile
from base64 import b64decode

import cv2
import numpy as np
import pytest
import realitysim
from fastapi.testclient import TestClient
from realitysim.messages import plain

from realitysim_server.app.cli import run
from realitysim_server.app.server import create_app
from realitysim_server.app.settings import Settings
from realitysim_server.db.records import StoreError
from realitysim_server.db.store import Store
from realitysim_server.formats.labels.labelled_set import open_labelled_set
from realitysim_server.geometry.pose import Mount
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.simulation.loop import with_recorded_objects
from realitysim_server.simulation.scenario_file import load_scenario
from realitysim_server.simulation.simulator import Simulator
from realitysim_server.views import object_cache
from realitysim_server.views.composite import measured_ball_radius
from realitysim_server.views.service import Views
from tests.db.recordings import FIELD, LENS, file_of
from tests.recorded_objects import POSES, RADIUS, add_scenes, png, scene
from tests.views.painted import picture

VIEW = {"x": -1.8, "y": 0.9, "yaw": 0.1, "format": "png"}
PLACES = (("ball", 0.7), ("robot", 1.2))


@pytest.fixture(scope="module")
def collected(tmp_path_factory):
    """A store with the venue `lab`, which shows a ball and a robot, and the venue `bare`."""
    folder = tmp_path_factory.mktemp("objects")
    with Store(folder) as store:
        add_scenes(store)
        add_scenes(store, [picture(POSES[0])], venue="bare")
        assert measured_ball_radius(Views(store), "lab") == pytest.approx(RADIUS, rel=0.04)
    return folder


@pytest.fixture
def data(collected, tmp_path):
    assert run(["backup", str(tmp_path / "store"), "--data", str(collected)]) == 0
    return tmp_path / "store"


@pytest.fixture
def command(data, capsys):
    def call(*words, status=0):
        capsys.readouterr()
        assert run([*map(str, words), "--data", str(data)]) == status
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in words else out + err

    return call


def served(folder):
    return TestClient(create_app(Settings(data=folder)), base_url="http://localhost")


def write_set(folder, image, labels):
    folder.mkdir()
    (folder / "a.png").write_bytes(png(image))
    (folder / "classes.txt").write_text("ball\nrobot\n")
    size = np.array([LENS.width, LENS.height])
    corners = [(np.reshape(each.box, (2, 2)) + 0.5) / size for each in labels]
    rows = [(n, *each.mean(axis=0), *np.ptp(each, axis=0)) for n, each in enumerate(corners)]
    (folder / "a.txt").write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    return folder


@pytest.mark.slow
def test_replicas_serve_the_same_bytes_and_see_each_others_pruning(collected, data, command):
    objects = [realitysim.Ball(-1, 0.9, look="recorded"), realitysim.Robot(0, 1.4, look="recorded")]
    body = {**VIEW, "objects": plain(objects)}
    with served(collected) as first, served(data) as http:
        reply = http.post("/v1/venues/lab/image", json=body).json()
        assert reply == first.post("/v1/venues/lab/image", json=body).json()
        x0, _, x1, _ = reply["objects"][0]["box"]
        assert x1 - x0 == pytest.approx(2 * RADIUS * LENS.focal / 0.9, rel=0.1)
        assert decode_image(b64decode(reply["image"])).shape == (LENS.height, LENS.width, 3)

        listed = command("objects", "list", "lab", "--json")
        assert listed == http.get("/v1/venues/lab/objects").json()
        first_ball, *balls = [each["id"] for each in listed["objects"] if each["label"] == "ball"]
        cutout = http.get(f"/v1/venues/lab/objects/{first_ball}/image").content
        assert cv2.imdecode(np.frombuffer(cutout, np.uint8), cv2.IMREAD_UNCHANGED).shape[2] == 4
        assert http.get(f"/v1/venues/bare/objects/{first_ball}/image").status_code == 404
        assert http.delete(f"/v1/venues/lab/objects/{first_ball}").status_code == 204
        command("objects", "prune", "lab", *balls)
        refused = http.post("/v1/venues/lab/image", json=body)
        assert refused.status_code == 422
        assert "'lab' has no recorded ball" in refused.json()["detail"]

        marked = {"recording": "walk", "frame": 1, "label": "ball", "box": scene(1)[1][0].box}
        assert len(http.post("/v1/venues/lab/objects", json=marked).json()["ids"]) == 1
        assert http.post("/v1/venues/lab/image", json=body).status_code == 200
        for box in ([5, 5, 2, 9], [0, 0, 9, 1e9], [100, 2, 120, 20]):
            assert (
                http.post("/v1/venues/lab/objects", json=marked | {"box": box}).status_code == 422
            )


def test_a_venue_without_objects_says_so_and_takes_a_labelled_set(data, command, tmp_path):
    assert "has no recorded ball" in command("objects", "list", "bare")
    assert "has no recorded ball" in command("dataset", "bare", "--out", tmp_path / "x", status=2)
    assert not (tmp_path / "x").exists()
    folder = write_set(tmp_path / "set", *scene(0))
    assert len(command("objects", "add", "bare", folder, "--json")["ids"]) == 2
    listed = command("objects", "list", "bare", "--json", "--sheet", tmp_path / "sheet.png")
    assert [(each["label"], each["size"]) for each in listed["objects"]] == [
        ("ball", None),
        ("robot", None),
    ]
    assert cv2.imread(tmp_path / "sheet.png").std() > 10

    archive = shutil.make_archive(tmp_path / "zipped", "zip", tmp_path, "set")
    empty = io.BytesIO()
    zipfile.ZipFile(empty, "w").close()
    with served(data) as http, open(archive, "rb") as file:  # noqa: PTH123
        route = "/v1/venues/bare/objects/labelled"
        assert http.post(route, files={"file": file}).json() == {
            "ids": [],
            "known": 2,
            "unusable": 0,
        }
        for content in (b"no zip", empty.getvalue()):
            refused = http.post(route, files={"file": ("set.zip", content)})
            assert (refused.status_code, "set.zip" in refused.json()["detail"]) == (422, True)
        objects = [{"label": n, "x": -0.9, "y": y, "look": "recorded"} for n, y in PLACES]
        reply = http.post("/v1/venues/bare/image", json={**VIEW, "objects": objects}).json()
        assert [each["visible"] for each in reply["objects"]] == [1, 1]


def test_both_formats_of_a_training_set_read_back_with_the_same_boxes(command, tmp_path):
    sets = []
    for kind, file in (("yolo", "data.yaml"), ("coco", "annotations/instances_train.json")):
        options = "--format", kind, "--count", 4, "--val", 25, "--json"
        assert command("dataset", "lab", "--out", tmp_path / kind, *options)["objects"]["ball"]
        assert len(list((tmp_path / kind / "images" / "val").iterdir())) == 1
        sets.append(open_labelled_set(tmp_path / kind / file, split="train").frames)
    assert len(sets[0]) == 3
    for yolo, coco in zip(*sets, strict=True):
        assert yolo.read() == coco.read()
        clear = [each for each in coco.objects if not each.difficult]
        assert [each.label for each in yolo.objects] == [each.label for each in clear]
        for one, other in zip(yolo.objects, clear, strict=True):
            assert one.box == pytest.approx(other.box, abs=0.02)


def test_evaluate_vision_and_scenarios_use_the_look(data, command, write):
    options = "--venue", "lab", "--count", 2, "--look", "recorded"
    assert "blend, recorded" in command("evaluate", "vision", *options)
    path = write(
        "duration: 1\nball: {x: 1, y: 0, look: recorded}\n"
        "robots: [{name: a, waypoints: [[0, 0]]}, {name: b, waypoints: [[2, 1]], look: recorded}]",
        "scenario.yaml",
    )
    with Store(data) as store:
        scenario = with_recorded_objects(Views(store), "lab", load_scenario(str(path)))
    ball, robot = Simulator(scenario, FIELD, Mount(0.5, 0.3), 0).states["a"].objects
    assert (ball.look, robot.look) == ("recorded", "recorded")
    assert ball.radius == pytest.approx(RADIUS, rel=0.04)


def test_a_store_that_lacks_a_frame_and_cannot_be_written_has_objects(tmp_path, monkeypatch):
    def refuse(*_):
        raise StoreError("the disk is full")

    monkeypatch.setattr(object_cache, "save_search", refuse)
    with Store(tmp_path) as store:
        images = [scene(n, with_robot=False)[0] for n in range(2)]
        add_scenes(store, images)
        store.images.remove([file_of(png(images[0]))])
        assert measured_ball_radius(Views(store), "lab") == pytest.approx(RADIUS, rel=0.04)
