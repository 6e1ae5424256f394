import os
import select
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from realitysim_server.app.jobs import process
from realitysim_server.app.jobs.requests import Evaluation
from realitysim_server.app.server import create_app
from realitysim_server.app.settings import Settings
from realitysim_server.db import jobs as queue
from realitysim_server.db.jobs import Jobs
from realitysim_server.errors import BusyError
from realitysim_server.geometry.pose import Pose
from tests.backends import new_storage, using
from tests.live_server import HANG_LIMIT, STORED_POSES, add_walk
from tests.walks import errors

pytestmark = pytest.mark.slow

WALK, UPLOAD = "/v1/venues/lab/recordings/walk", "/v1/venues/lab/recordings"


@pytest.fixture(params=["sqlite", "postgres"])
def database(request):
    with using(new_storage(request.param)):
        yield


def serve(tmp_path, **settings):
    return TestClient(create_app(Settings(data=tmp_path / "store", **settings)))


def wait(client, job, until=lambda job: job["state"] not in ("queued", "running")):
    deadline = time.monotonic() + HANG_LIMIT
    while not until(job := client.get(f"/v1/jobs/{job['id']}").json()):
        assert time.monotonic() < deadline, job
        time.sleep(0.05)
    return job


def poses(client):
    return [Pose(**each["pose"]) for each in client.get(f"{WALK}/frames").json()]


def upload(client, folder, tmp_path, **query):
    with Path(shutil.make_archive(tmp_path / "walk", "zip", folder)).open("rb") as file:
        reply = client.post(UPLOAD, files={"file": file}, params=query)
    assert reply.status_code == 202, reply.text
    return reply.json()


@pytest.mark.usefixtures("database")
def test_an_upload_outlives_a_restart_and_becomes_a_venue(rendered, tmp_path):
    with serve(tmp_path, max_running_jobs=0) as client:
        job = upload(client, rendered / "walk", tmp_path)
    with serve(tmp_path) as client:
        wait(client, job, lambda job: job["state"] == "running")
    with serve(tmp_path) as client:
        job = wait(client, job)
        assert (job["state"], job["done"], job["total"]) == ("done", 12, 12), job["error"]
        assert job["result"]["recording"]["frames"]["total"] == 12
        assert errors(poses(client), STORED_POSES)[0].max() < 0.05
        wait(client, job, lambda _: not list(tmp_path.glob("store/uploads/*")))


@pytest.mark.parametrize("key", ["camera", "poses"])
def test_an_uploads_settings_name_no_file_of_the_server(rendered, tmp_path, key):
    shutil.copytree(rendered / "walk", folder := tmp_path / "sent")
    target = rendered / {"camera": "walk/camera.yaml", "poses": "walk.csv"}[key]
    keys = {"camera": "camera.yaml", "field": "kidsize", "mount": "{height: 0.7}", key: target}
    (folder / "recording.yaml").write_text("".join(f"{k}: {v}\n" for k, v in keys.items()))
    with serve(tmp_path) as client:
        job = wait(client, upload(client, folder, tmp_path))
        assert job["state"] == "failed" and client.get("/v1/venues").json() == []
    assert job["error"].startswith("walk.zip/recording.yaml, line") and "leads out" in job["error"]


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"content": b"x"}, "must be a multipart form"),
        ({"files": {"other": ("a.zip", b"x")}}, "part 'other' is unknown"),
        ({"files": {"camera": ("a.yaml", b"x")}}, "no part `file`"),
        ({"files": {"file": ("../../a.zip", b"x")}}, "a.zip: it is not a zip"),
        ({"files": {"file": ("a.mp4", b"")}}, "a.mp4: the file is empty"),
        (
            {
                "content": b'--b\r\nContent-Disposition: x; name="file"; filename="a"\r\n\r\nx',
                "headers": {"Content-Type": "multipart/form-data; boundary=b"},
            },
            "cut off",
        ),
    ],
)
def test_a_bad_form_is_refused_at_once(tmp_path, request_, cause):
    with serve(tmp_path) as client:
        reply = client.post(UPLOAD, **request_)
    assert reply.status_code == 422 and cause in reply.json()["detail"]
    assert list(tmp_path.glob("store/uploads/*")) == []


def test_an_excluded_frame_is_served_no_more_until_it_is_taken_back(tmp_path):
    add_walk(tmp_path / "store", "lab")
    at = {name: getattr(STORED_POSES[3], name) for name in ("x", "y", "yaw")}
    with serve(tmp_path) as client:
        for excluded, counts in ((True, (9, 3)), (False, (12, 0))):
            frames = client.patch(
                f"{WALK}/frames", json={"first": 2, "last": 4, "excluded": excluded}
            ).json()["frames"]
            assert (frames["given"], frames["lost"]) == counts
            used = client.get("/v1/venues/lab/image", params=at).headers["x-realitysim-frames"]
            assert ("00003.jpg" in used) != excluded
            (listed,) = client.get(f"{WALK}/frames?first=3&count=1").json()
            assert (listed["number"], listed["excluded"], listed["pose"]["x"]) == (
                3,
                excluded,
                at["x"],
            )
        for frames in ({"first": 12}, {"first": 4, "last": 2}):
            assert client.patch(f"{WALK}/frames", json=frames).status_code == 422
        assert client.get(f"{WALK}/frames/12/image").status_code == 404


def test_tagging_again_from_a_start_turns_a_recording_and_keeps_its_exclusions(tmp_path):
    add_walk(tmp_path / "store", "lab")
    mirrored = [pose.mirrored() for pose in STORED_POSES]
    start = {"x": mirrored[0].x + 0.2, "y": mirrored[0].y, "yaw": mirrored[0].yaw}
    with serve(tmp_path) as client:
        client.patch(f"{WALK}/frames", json={"first": 5})
        job = wait(client, client.post(f"{WALK}/retag", json={"start": start}).json())
        frames = job["result"]["recording"]["frames"]
        assert (frames["tracked"], frames["lost"]) == (11, 1)
        assert errors(poses(client), mirrored)[0].max() < 0.05


def test_a_cancelled_evaluation_makes_way_for_the_next_and_its_reports(tmp_path):
    add_walk(tmp_path / "store", "lab")
    with serve(tmp_path) as client:
        long, short = (
            client.post("/v1/venues/lab/evaluations", json={"count": n}).json() for n in (400, 3)
        )
        wait(client, long, lambda job: job["state"] == "running")
        assert client.delete(f"/v1/jobs/{long['id']}").json()["state"] == "cancelled"
        assert wait(client, short)["state"] == "done"
        assert len(client.get(f"/v1/jobs/{short['id']}/report.json").json()["cases"]) == 3
        assert "<h1>Vision report" in client.get(f"/v1/jobs/{short['id']}/report.html").text
        assert client.get(f"/v1/jobs/{long['id']}/report.html").status_code == 404
        assert 'realitysim_jobs{state="cancelled"} 1.0' in client.get("/metrics").text


def test_a_jobs_process_has_no_standard_input_to_wait_for(tmp_path, monkeypatch):
    """On Windows, a thread that waits for a pipe there hangs the import of NumPy or SciPy."""
    probe = "import os; os._exit(7 if os.path.samestat(os.fstat(0), os.stat(os.devnull)) else 8)"
    (tmp_path / "sitecustomize.py").write_text(probe)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    add_walk(tmp_path / "store", "lab", poses=STORED_POSES[:1])
    with serve(tmp_path) as client:
        job = client.post("/v1/venues/lab/evaluations", json={}).json()
        assert "ended with status 7" in wait(client, job)["error"]


def test_a_jobs_process_ends_with_its_server(tmp_path):
    add_walk(tmp_path, "lab")
    settings = Settings(data=tmp_path)
    with settings.open_store() as store, socket.create_server(("127.0.0.1", 0)) as server:
        jobs = Jobs(store.database)
        job = jobs.add("evaluate", "lab", {"count": 400}, 1)
        jobs.take("runner", 1, bool)
        port = str(server.getsockname()[1])
        command = [sys.executable, "-m", process.__name__, job.id, "runner", port]
        with subprocess.Popen(command, env=os.environ | settings.environment()) as child:
            assert select.select([server], [], [], HANG_LIMIT)[0], "it did not connect"
            server.close()
            child.wait(HANG_LIMIT)
        assert (jobs.get(job.id).state, jobs.get(job.id).done) == ("running", 0)


@pytest.mark.usefixtures("database")
def test_a_dead_runners_job_is_taken_again_but_not_for_ever(tmp_path, monkeypatch):
    with Settings(data=tmp_path).open_store() as store:
        jobs = Jobs(store.database)
        job = jobs.add("retag", "lab", {}, 1)
        with pytest.raises(BusyError):
            jobs.add("retag", "lab", {}, 1)
        assert jobs.take("none", 1, lambda _: False) is None
        assert jobs.take("first", 2, bool).id == job.id and jobs.take("second", 2, bool) is None
        monkeypatch.setattr(queue, "HEARTBEAT_TIMEOUT", -1)
        assert jobs.take("second", 1, bool).id == job.id
        jobs.finish(job.id, "first", {}, {})
        assert not jobs.report(job.id, "first") and jobs.report(job.id, "second")
        assert jobs.take("third", 1, bool) and jobs.take("fourth", 1, bool) is None
        assert "killed 3 times" in jobs.get(job.id).error


def test_a_recorded_ball_keeps_its_measured_radius_unless_one_is_given():
    bodies = {}, {"look": "recorded"}, {"look": "recorded", "ball_radius": 0.05}
    stored = [Evaluation.model_validate(body).model_dump() for body in bodies]
    assert [Evaluation.model_validate(each).ball_radius for each in stored] == [0.05, None, 0.05]
