"""A real server on loopback, with a small synthetic store.

Import `live_server` into a conftest.py. A test that changes a venue should `add_walk` its own.
"""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
import pytest

from realitysim_server.db.store import NewFrame, Store
from realitysim_server.geometry.pose import Status
from realitysim_server.geometry.tags import Sensors, Tag
from realitysim_server.imaging.encoding import Format, encode_image
from tests.walks import FIELD, LENS, MOUNT, POSES, render

STORED_POSES = POSES[:36:3]
ODD_VENUE = "<b>Zürich & co. #1? 50%"
HANG_LIMIT = 120.0


@dataclass(frozen=True)
class LiveServer:
    url: str
    data: Path
    pid: int

    def wait_until_ready(self):
        deadline = time.monotonic() + HANG_LIMIT
        while httpx.get(f"{self.url}/readyz", trust_env=False, timeout=HANG_LIMIT).is_error:
            assert time.monotonic() < deadline, "the server never got ready"
            time.sleep(0.1)


def add_walk(data, venue, name="walk", poses=STORED_POSES):
    """JPEG frames named `00000.jpg` and so on, at their true poses. A server sees them at once."""
    with Store(data) as store:
        frames = [
            NewFrame(
                Tag(f"{number:05d}.jpg", pose, Status.GIVEN, 1.0, number / 10),
                store.put_image(encode_image(render(pose), Format.JPEG)),
                "jpeg",
                Sensors(),
            )
            for number, pose in enumerate(poses)
        ]
        store.add_recording(venue, FIELD, name, name, LENS, MOUNT, frames)


@contextmanager
def running_server(data, *flags, **settings):
    """`realitysim serve` on the store in `data`, with settings such as `max_jobs=1`."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    environment = {k: v for k, v in os.environ.items() if not k.startswith("REALITYSIM_")}
    environment |= {f"REALITYSIM_{name.upper()}": str(value) for name, value in settings.items()}
    program = Path(sys.executable).with_name("realitysim")
    command = [program, "serve", "--data", data, "--port", str(port), *flags]
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
        try:
            _wait_until_healthy(process, url)
            yield LiveServer(url, Path(data), process.pid)
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(20)
            process.kill()


def _wait_until_healthy(process, url):
    deadline = time.monotonic() + HANG_LIMIT
    with httpx.Client(trust_env=False, timeout=HANG_LIMIT) as client:
        while time.monotonic() < deadline:
            assert process.poll() is None, "the server ended before it served"
            with suppress(httpx.TransportError):
                client.get(f"{url}/healthz").raise_for_status()
                return
            time.sleep(0.05)
    pytest.fail(f"the server did not answer within {HANG_LIMIT:g} s")


@pytest.fixture(scope="session")
def live_server(tmp_path_factory):
    """The venue `lab` has the recording `walk` at STORED_POSES. ODD_VENUE has its first frame."""
    data = tmp_path_factory.mktemp("live-store")
    add_walk(data, "lab")
    add_walk(data, ODD_VENUE, "<i>odd, 100%", STORED_POSES[:1])
    with running_server(data) as server:
        yield server
