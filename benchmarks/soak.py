"""Runs sixteen clients against two workers, while recordings are uploaded and ingested.

`python -m benchmarks.soak [SECONDS]`; the default is 300.
"""

import itertools
import random
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import httpx
import numpy as np
import psutil

from benchmarks.common import COMMAND, edited_copy, ingested, real, show
from tests.live_server import running_server

CLIENTS, VENUE = 16, "/v1/venues/match"


def simulate(url: str, seed: int, until: float, outcomes: Counter, seconds: list[float]) -> None:
    """Request a robot's random walk. Some clients also place objects, detect, or localize."""
    rng, kind = (
        random.Random(seed),
        ("image", "image", "objects", "image", "detect", "image", "localize", "image")[seed % 8],
    )
    pose = {"x": rng.uniform(-3, 1), "y": rng.uniform(-2, 2), "yaw": rng.uniform(-3, 3)}
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:

        def ask(method: str, route: str, **request: object) -> httpx.Response | None:
            started = time.perf_counter()
            try:
                reply = client.request(method, route, **request)
            except httpx.HTTPError as error:
                outcomes[type(error).__name__] += 1
                return None
            outcomes[reply.status_code] += 1
            seconds.append(time.perf_counter() - started)
            return reply if reply.is_success else None

        made = kind == "localize" and ask("POST", f"{VENUE}/localizers", json={"start": pose})
        while time.monotonic() < until:
            pose = {
                name: min(max(value + rng.gauss(0, 0.05), -3), 3) for name, value in pose.items()
            }
            if kind == "objects":
                ask(
                    "POST",
                    f"{VENUE}/image",
                    json=pose | {"objects": [{"label": "ball", "x": 0, "y": 0}]},
                )
                continue
            method = rng.choice(["blend", "least-squares", "nearest"])
            image = ask("GET", f"{VENUE}/image", params=pose | {"method": method})
            if image and kind == "detect":
                ask("POST", "/v1/detect", content=image.content)
            elif image and made:
                ask("POST", f"/v1/localizers/{made.json()['id']}/frames", content=image.content)


def ingest(url: str, data: Path, until: float, outcomes: Counter) -> None:
    """Ingest into the venue that is being served, by upload and by the command in turns."""
    match = real("fisheye-match")
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
        for number in itertools.takewhile(lambda _: time.monotonic() < until, itertools.count()):
            folder = edited_copy(match, data.with_name(f"part-{number}"), range(number % 50, 120))
            if number % 2:
                command = [COMMAND, "ingest", folder, "--venue", "match", "--data", data]
                outcomes[
                    f"ingest, status {subprocess.run(command, capture_output=True).returncode}"
                ] += 1
                continue
            with Path(shutil.make_archive(folder, "zip", folder)).open("rb") as file:
                job = client.post(f"{VENUE}/recordings", files={"file": file}).json()
            while job["state"] in ("queued", "running"):
                time.sleep(1)
                job = client.get(f"/v1/jobs/{job['id']}").json()
            outcomes[f"upload, {job['state']}"] += 1


def megabytes(pid: int) -> float:
    """Return the memory in MB of the server and its workers, without a job's process."""
    parent = psutil.Process(pid)
    return sum(each.memory_info().rss for each in (parent, *parent.children())) / 2**20


def main(duration: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        ingested(data := Path(folder, "store"), "match", "fisheye-match").close()
        with running_server(data, "--workers", "2", cache_mb=256, log_level="warning") as server:
            server.wait_until_ready()
            until, seconds, memory = time.monotonic() + duration, [], []
            counts = [Counter() for _ in range(CLIENTS + 1)]
            work = [(simulate, server.url, n, until, counts[n], seconds) for n in range(CLIENTS)]
            work.append((ingest, server.url, data, until, counts[-1]))
            threads = [threading.Thread(target=call, args=given) for call, *given in work]
            for thread in threads:
                thread.start()
            while time.monotonic() < until:
                memory.append(megabytes(server.pid))
                time.sleep(1)
            for thread in threads:
                thread.join()
    show("Outcomes", ["Status", "Count"], sum(counts, Counter()).items())
    median, slow, slowest = 1000 * np.percentile(seconds, [50, 99, 100])
    print(f"\nIn ms: median {median:.0f}, 99th percentile {slow:.0f}, slowest {slowest:.0f}")
    tenths = [f"{part.mean():.0f}" for part in np.array_split(memory, 10)]
    show(
        "Mean MB of the server's processes, by tenth of the run",
        [*map(str, range(1, 11))],
        [tenths],
    )


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 300)
