"""Real servers with several processes."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from realitysim_server.imaging.encoding import Format, encode_image
from tests.backends import free_port
from tests.live_server import (
    HANG_LIMIT,
    STORED_POSES,
    _wait_until_healthy,
    add_walk,
    running_server,
)
from tests.walks import render

pytestmark = pytest.mark.slow

EYE = STORED_POSES[0]


def test_every_worker_and_replica_reaches_a_localizer_and_a_shutdown_is_clean(tmp_path):
    add_walk(tmp_path, "lab")
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    shared = {"token": "secret", "localizer_url": url}
    settings = {
        f"REALITYSIM_{name.upper()}": value
        for name, value in (shared | {"log_format": "json"}).items()
    }
    command = [
        Path(sys.executable).with_name("realitysim"),
        "serve",
        "--data",
        tmp_path,
        "--port",
        str(port),
        "--workers",
        "2",
    ]
    # Each request has a connection of its own, and so goes to any worker.
    headers = {"Authorization": "Bearer secret", "Connection": "close"}
    with (
        subprocess.Popen(
            command, env=os.environ | settings, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        ) as process,
        running_server(tmp_path, **shared) as replica,
        httpx.Client(headers=headers, trust_env=False, timeout=HANG_LIMIT) as client,
    ):
        try:
            _wait_until_healthy(process, url)
            start = {"start": {"x": EYE.x, "y": EYE.y, "yaw": EYE.yaw}, "team": "red"}
            name = client.post(f"{replica.url}/v1/venues/lab/localizers", json=start).json()["id"]
            image = encode_image(render(EYE), Format.JPEG)
            answers = [
                client.post(f"{each}/v1/localizers/{name}/frames", content=image).json()
                for each in [url, replica.url] * 5
            ]
            assert [each["t"] for each in answers] == pytest.approx([n / 10 for n in range(10)])
            assert list(client.get(f"{url}/v1/venues/lab/teams/red").json()["members"]) == [name]
            for _ in range(6):
                client.get(f"{url}/v1/venues/nowhere")
            counted = '_count{method="GET",route="/v1/venues/{venue}",status="404"} 6.0'
            assert counted in client.get(f"{url}/metrics").text
        finally:
            process.send_signal(signal.SIGTERM)
            log = process.communicate(timeout=HANG_LIMIT)[1]
        gone = client.get(f"{replica.url}/v1/localizers/{name}")
        assert (gone.status_code, gone.headers["retry-after"]) == (503, "5")
    events = [json.loads(line) for line in log.splitlines()]
    assert [(e["level"], e["path"], e["status"]) for e in events] == [
        ("info", "/v1/venues/nowhere", 404)
    ] * 6
    assert process.returncode == 0
