"""What a release stored or wrote opens whole, and gives the answers that it gave then."""

import csv
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import cv2
import pytest
from fastapi.testclient import TestClient

from realitysim_server.app.cli import run
from realitysim_server.app.server import create_app
from realitysim_server.app.settings import load_settings
from realitysim_server.db.store import Store
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.ingest.given_poses import write_pose_table
from realitysim_server.interpolation.background.model import BackgroundModel
from realitysim_server.simulation.scenario_file import load_scenario
from realitysim_server.simulation.synthetic_recording import write_synthetic_recording
from realitysim_server.views import frame_cache
from tests.compatibility.answers import read_json, released_part
from tests.walks import LENS, POSES

pytestmark = pytest.mark.usefixtures("archive")

VENUE = "/v1/venues/lab"
# In dB. The release's two methods agree to 23 or more, and a yaw that is 2° off gives 21 or less.
MIN_PSNR = 22


@pytest.fixture
def cli(capsys):
    def call(words, statuses=(0,)):
        status = run([*words.split(), "--data", "store"])
        out, err = capsys.readouterr()
        assert status in statuses, out + err
        return out

    return call


@pytest.fixture
def http():
    with TestClient(create_app(load_settings(Path("store"))), "http://127.0.0.1") as client:
        yield client


@pytest.fixture
def query():
    """Reads a copy of the database, which today's code does not migrate."""
    with closing(sqlite3.connect(":memory:")) as copy:
        with closing(sqlite3.connect("store/realitysim.db")) as original:
            original.backup(copy)
        yield lambda statement: copy.execute(statement).fetchall()


def read_rows(name):
    return list(csv.DictReader(Path(name).read_text("utf-8").splitlines()))


def counts(findings):
    return [json.loads(findings)[key] for key in ("ok", "recordings", "frames", "images")]


def test_verify_finds_everything_and_no_damage(cli):
    assert counts(cli("verify --json")) == [True, 2, 8, 8]


def test_the_exported_poses_are_the_same(cli):
    cli("export lab --out today.csv")
    released = read_rows("poses.csv")
    assert {row["status"] for row in released} >= {"tracked", "given", "lost"}
    assert released_part(read_rows("today.csv"), released) == released


def test_venues_recordings_frames_and_the_job_are_described_as_before(query, http):
    for route, released in read_json("replies.json").items():
        assert released_part(http.get(route).raise_for_status().json(), released) == released
    files = query("SELECT job_id, name, data FROM job_files")
    assert len(files) == 3
    for job, name, data in files:
        assert http.get(f"/v1/jobs/{job}/{name}").content == data


def test_stored_frames_come_back_byte_for_byte_unless_they_are_excluded(query, http):
    columns = "x, y, yaw, image_hash, excluded_status"
    frames = query(f"SELECT {columns} FROM frames WHERE status != 'predicted'")
    assert [bool(frame[-1]) for frame in frames].count(True) == 1
    for x, y, yaw, image_hash, is_excluded in frames:
        file = Path("store/images", image_hash[:2], image_hash)
        reply = http.get(f"{VENUE}/image", params={"x": x, "y": y, "yaw": yaw})
        assert reply.headers["x-realitysim-source"] == ("interpolated" if is_excluded else "stored")
        assert (reply.content == file.read_bytes()) == (not is_excluded)


def test_views_come_from_the_stored_background_models_and_masks(http, monkeypatch):
    def rebuild(*_, **__):
        raise AssertionError("what the store holds was computed again")

    monkeypatch.setattr(frame_cache, "background_model_of", rebuild)
    monkeypatch.setattr(frame_cache, "dynamic_mask_of", rebuild)
    for route, file in read_json("views.json").items():
        reply = http.get(route).raise_for_status()
        assert reply.headers["x-realitysim-source"] == "interpolated"
        assert cv2.PSNR(decode_image(reply.content), cv2.imread(file)) > MIN_PSNR, route


@pytest.mark.parametrize("kind", ["vision", "localization"])
def test_a_released_report_serves_as_a_baseline(cli, kind):
    # So few frames cannot tell a regression from chance, so status 1 is as good as 0.
    words = f"{read_json('evaluations.json')[kind]} --baseline {kind}-report.json --json"
    report, released = json.loads(cli(words, (0, 1))), read_json(f"{kind}-report.json")
    figures = [each for each in released["figures"] if each["better"] and each["value"] is not None]
    compared = {check["name"] for check in report["comparison"]["checks"]}
    assert figures
    assert compared >= {f"{each['name']} against the baseline" for each in figures}


def test_a_scenario_with_every_key_has_the_same_values():
    scenario, released = load_scenario("scenario.yaml"), read_json("scenario.json")
    assert released_part(scenario, released) == released
    assert scenario.robots[0].waypoints == ((-1.5, -0.5), (-0.5, 0.25))


def test_another_recording_joins_the_released_ones(cli, http):
    with Store(Path("store")) as store:
        field = store.venue("lab").field
    truth = write_synthetic_recording(Path("later"), lens=LENS, field=field, poses=POSES[30:32])
    write_pose_table(Path("later.csv"), truth)
    cli("ingest later --venue lab --poses later.csv")
    assert counts(cli("verify --json")) == [True, 3, 10, 10]
    pose = truth[0].pose
    reply = http.get(f"{VENUE}/image", params={"x": pose.x, "y": pose.y, "yaw": pose.yaw + 0.05})
    assert "later/" in reply.headers["x-realitysim-frames"]


def test_rebuilding_gives_a_running_server_todays_background_models(cli, http):
    route = f"{VENUE}/image?x=1&y=1&yaw=2&scene=empty"
    before = http.get(route).raise_for_status().content
    assert len(json.loads(cli("rebuild lab --json"))["rebuilt"]) == 2
    with Store(Path("store")) as store:
        models = [store.background_model(each.id) for each in store.venue("lab").recordings]
    assert all(BackgroundModel.from_bytes(each).texture is not None for each in models)
    assert http.get(route).raise_for_status().content != before
    assert counts(cli("verify --json")) == [True, 2, 8, 8]
