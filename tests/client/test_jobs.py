import io
import os
import zipfile
from email import message_from_bytes

import pytest
from realitysim import BadRequestError, JobError, NotFoundError, TimedOutError

from realitysim_server.simulation.synthetic_recording import write_synthetic_recording
from tests.live_server import STORED_POSES
from tests.walks import LENS


def described(state, done=0, error=None):
    job = {"id": "j", "kind": "upload", "venue": "lab", "state": state, "done": done, "total": 4}
    return 200, job | {"error": error}, {}


@pytest.mark.slow
def test_a_folder_goes_up_with_its_calibration_and_field(client, tmp_path):
    folder, start = tmp_path / "Spiel ä", STORED_POSES[0]
    write_synthetic_recording(folder, lens=LENS, poses=STORED_POSES[:3])
    (folder / "recording.yaml").unlink()
    camera, field = ((folder / n).rename(tmp_path / n) for n in ("camera.yaml", "field.yaml"))
    mount = {"height": 0.7, "pitch": 0.4, "start": (start.x, start.y, start.yaw)}
    with pytest.raises(JobError, match="has no field; pass `field`"):
        client.upload("new #1", folder, camera=camera).wait(timeout=120)
    client.upload("no height", folder, camera=camera, field_file=field).wait(timeout=120)
    assert client.venue("no height").frames.tracked == 3
    job = client.upload("new #1", folder, camera=camera, field=str(field), **mount)
    assert job.wait(timeout=120).result["recording"]["name"] == "Spiel ä"
    assert client.venue("new #1").frames.tracked == 3


@pytest.mark.slow
def test_an_evaluation_is_awaited_and_another_cancelled(client):
    job, other = client.evaluate("lab", count=2), client.evaluate("lab", count=5000)
    with pytest.raises(JobError, match="was cancelled"):
        other.cancel().wait()
    progress = []
    job.wait(lambda *counts: progress.append(counts), timeout=120)
    assert progress[-1] == (2, 2) and client.job(job.id).state == "done"
    assert job.report()["figures"] and b"<testsuite" in job.file("junit.xml")
    assert {job.id, other.id} <= {each.id for each in client.jobs("lab")}
    with pytest.raises(NotFoundError):
        client.job("none")


def test_waiting_tells_each_change_and_the_cause_of_a_failure(scripted):
    states = [("running", 1)] * 3 + [("failed", 2, "no lines show")]
    scripted.replies, progress = [described(*state) for state in states], []
    with pytest.raises(JobError, match=r"^no lines show$"):
        scripted.client.job("j").wait(lambda *counts: progress.append(counts))
    assert progress == [(1, 4), (2, 4)]


def test_a_state_of_a_newer_server_is_waited_out(scripted):
    scripted.replies = [described("paused")]
    with pytest.raises(TimedOutError, match="still paused"):
        scripted.client.job("j").wait(timeout=0.01)


def test_a_folder_is_zipped_through_links_and_without_hidden_files(scripted, tmp_path):
    for name in ("walk/old.csv", "walk/.git/config", "elsewhere/1.jpg"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(name)
    os.utime(tmp_path / "walk/old.csv", (0, 0))
    (tmp_path / "walk/images").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "walk/circle").symlink_to(tmp_path / "walk")
    scripted.replies = [described("queued")]
    scripted.client.upload("lab", tmp_path / "walk", from_=2, stills=True)
    (sent,) = scripted.seen
    head = f"Content-Type: {sent.headers['content-type']}\r\n\r\n".encode()
    (part,) = message_from_bytes(head + sent.body).get_payload()
    archive = zipfile.ZipFile(io.BytesIO(part.get_payload(decode=True)))
    assert (part.get_filename(), archive.namelist()) == ("walk.zip", ["images/1.jpg", "old.csv"])
    assert sent.path == "/v1/venues/lab/recordings?from=2&stills=true"


def test_what_cannot_be_uploaded_is_named(client, tmp_path):
    with pytest.raises(BadRequestError, match="holds no files"):
        client.upload("lab", tmp_path)
    with pytest.raises(BadRequestError, match=r"a\.mp4: No such file"):
        client.upload("lab", tmp_path / "a.mp4")
    (tmp_path / "a.mp4").write_bytes(bytes(2**23))
    with pytest.raises(BadRequestError, match="no preset"):
        client.upload("lab", tmp_path / "a.mp4", field="moon")
