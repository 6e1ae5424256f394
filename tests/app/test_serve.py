import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest

from realitysim_server.geometry.pose import Pose
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.ingest.recording.opening import open_recording
from tests.interpolation.painting import share_of_white_on_lines


@contextmanager
def serving(*words):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [Path(sys.executable).with_name("realitysim"), *words, "--port", str(port)]
    client = httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=120)
    with subprocess.Popen(command) as server, client:
        try:
            while True:
                assert server.poll() is None
                with suppress(httpx.TransportError):
                    client.get("/healthz").raise_for_status()
                    break
                time.sleep(0.1)
            yield client
        finally:
            server.terminate()


@pytest.mark.slow
def test_workers_see_what_is_ingested_while_they_run(cli):
    with serving("serve", "--workers", "2", "--data", "store") as client:
        assert client.get("/v1/venues").json() == []
        cli("ingest walk --venue lab --poses walk.csv --data store")
        pose = client.get("/v1/venues/lab").json()["example_pose"]
        reply = client.get("/v1/venues/lab/image", params=pose)
    assert reply.content == Path("walk/images/00000.jpg").read_bytes()


def test_a_taken_port_is_named(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        for command in ("serve", "demo"):
            assert (
                f"port {port}: address already in use" in cli(command, "--port", port, status=2).err
            )


@pytest.mark.parametrize("method", ["blend", "least-squares"])
def test_a_real_recording_goes_in_and_its_lines_come_out_in_place(cli, shared_data, method):
    recording = open_recording(shared_data / "recordings/nao-straight")
    cli("ingest --venue lab", recording.path)
    with serving("serve") as client:
        stored = client.get("/v1/venues/lab").json()["example_pose"]
        assert client.get("/v1/venues/lab/image", params=stored).content == recording.source.read(0)
        query = {"x": -1.02, "y": 0.08, "yaw": 0.1, "method": method}
        reply = client.get("/v1/venues/lab/image", params=query)
    pose = Pose(*map(float, reply.headers["x-realitysim-pose"].split(",")))
    assert reply.headers["x-realitysim-source"] == "interpolated"
    assert (pose.x, pose.y, pose.yaw) == (-1.02, 0.08, 0.1)
    assert (
        share_of_white_on_lines(decode_image(reply.content), recording.field, recording.lens, pose)
        > 0.9
    )
