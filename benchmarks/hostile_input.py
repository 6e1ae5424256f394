"""Sends input beyond each limit to a server with a memory cap, and runs Schemathesis on it."""

import io
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

import cv2
import httpx
import numpy as np

from benchmarks.common import show
from tests.fuzzing import run_schemathesis
from tests.live_server import add_walk, running_server

CAP = 2**30
QUIET = {"log_level": "warning"}
UPLOAD, IMAGE, HERE = (
    "/v1/venues/lab/recordings",
    "/v1/venues/lab/image",
    {"x": 0, "y": 0, "yaw": 0},
)


def zipped(entries: Iterator[tuple[str, list[bytes]]]) -> dict:
    with zipfile.ZipFile(
        buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        for name, blocks in entries:
            with archive.open(name, "w", force_zip64=len(blocks) > 1) as member:
                member.writelines(blocks)
    return {"files": {"file": ("a.zip", buffer.getvalue())}}


def as_json(text: str) -> dict:
    return {"content": text, "headers": {"Content-Type": "application/json"}}


def cases() -> Iterator[tuple[str, str, dict]]:
    huge = cv2.imencode(".png", np.zeros((20000, 20000), np.uint8))[1].tobytes()
    yield "A PNG of 400 megapixels", "/v1/detect", {"content": huge}
    yield "An image of 65 MB", "/v1/detect", {"content": bytes(65 * 2**20)}
    yield "A view of 4096×4096 px", IMAGE, {"json": HERE | {"width": 4096, "height": 4096}}
    yield (
        "An upload of 65 MB, of 64 allowed",
        UPLOAD,
        {"files": {"file": ("a.mp4", bytes(65 * 2**20))}},
    )
    yield "A zip that unpacks to 2 GB", UPLOAD, zipped(iter([("a.png", [bytes(2**20)] * 2048)]))
    yield "A zip of 200,001 entries", UPLOAD, zipped((f"{n}.png", []) for n in range(200_001))
    yield "A zip with the path ../a", UPLOAD, zipped(iter([("../a", [b"x"])]))
    yield "JSON of 9 MB", IMAGE, as_json(" " * 9 * 2**20)
    yield "JSON of 4 million levels", IMAGE, as_json("[" * 4_000_000 + "]" * 4_000_000)
    yield "A path of 200,000 poses", "/v1/venues/lab/path", {"json": {"poses": [HERE] * 200_000}}
    yield (
        "200,000 objects",
        IMAGE,
        {"json": HERE | {"objects": [{"label": "ball", "x": 0, "y": 0}] * 200_000}},
    )
    yield "A billion particles", "/v1/venues/lab/localizers", {"json": {"particles": 10**9}}
    yield "One localizer too many", "/v1/venues/lab/localizers", {"json": {}}
    bomb = "a: &a [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
        f"{b}: &{b} [{', '.join([f'*{a}'] * 9)}]\n"
        for a, b in zip("abcdefghi", "bcdefghij", strict=True)
    )
    for name, text in (
        ("YAML of 9¹⁰ values", bomb),
        ("YAML of 100,000 levels", "[" * 10**5),
        ("YAML of 5 MB", "a: 1\n" * 2**20),
    ):
        yield (
            name,
            UPLOAD,
            {"files": {"file": ("a.mp4", b"x"), "camera": ("camera.yaml", text.encode())}},
        )


def row(client: httpx.Client, name: str, route: str, request: dict) -> list[object]:
    built = client.build_request("POST", route, **request)
    built.read()
    started = time.perf_counter()
    reply = client.send(built)
    return [
        name,
        reply.status_code,
        f"{time.perf_counter() - started:.2f}",
        reply.json().get("detail", "")[:60],
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        add_walk(data := Path(folder, "store"), "lab")
        with running_server(data, max_upload_mb=64, max_localizers=0, **QUIET) as server:
            client = httpx.Client(base_url=server.url, trust_env=False, timeout=60)
            server.wait_until_ready()
            resource.prlimit(server.pid, resource.RLIMIT_DATA, (CAP, CAP))
            rows = (row(client, *case) for case in cases())
            show(
                f"Under a cap of {CAP // 2**20} MB", ["Input", "Status", "Seconds", "Message"], rows
            )
            client.get(IMAGE, params=HERE).raise_for_status()
        with running_server(
            data, max_running_jobs=0, max_jobs=10**6, max_localizers=500, **QUIET
        ) as server:
            server.wait_until_ready()
            result: subprocess.CompletedProcess[str] = run_schemathesis(
                server.url, Path(folder), 100, "examples,coverage,fuzzing,stateful"
            )
        print(
            "\n".join(
                result.stdout.splitlines()[-25:] if result.returncode == 0 else [result.stdout]
            )
        )
        sys.exit(result.returncode)


if __name__ == "__main__":
    main()
