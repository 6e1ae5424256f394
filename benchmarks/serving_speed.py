"""Measures the server's latency and rate over loopback, beside lower bounds from the same run."""

import http.client
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from urllib.parse import urlencode

import cv2
import numpy as np
from fastapi import FastAPI, Response

from benchmarks.common import COMMAND, ingested, real, show
from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import COORDINATES
from realitysim_server.imaging.encoding import JPEG_QUALITY

REQUESTS, CLIENTS, TURNS = 450, 5, 40


def bare_app() -> FastAPI:
    app, data = FastAPI(), Path(os.environ["BARE_FILE"]).read_bytes()

    @app.get("/{anything:path}")
    async def image() -> Response:
        return Response(data, media_type="image/jpeg")

    return app


@contextmanager
def running(*words: object, **environment: str) -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [*map(str, words), "--port", str(port)]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, env=os.environ | environment
    ) as server:
        try:
            while server.poll() is None:
                with suppress(OSError):
                    timed(port, ["/healthz"])
                    break
                time.sleep(0.1)
            yield port
        finally:
            server.terminate()


def timed(port: int, paths: Sequence[str]) -> Array:
    """Return the seconds that each request takes, on one connection."""
    seconds = []
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        for path in paths:
            started = time.perf_counter()
            connection.request("GET", path)
            reply = connection.getresponse()
            body = reply.read()
            if reply.status != 200:
                raise RuntimeError(f"{path}: {body!r}")
            seconds.append(time.perf_counter() - started)
    return np.array(seconds)


def address(pose: Array, **more: str) -> str:
    query = dict(zip(COORDINATES, pose.round(5).tolist(), strict=True)) | more
    return f"/v1/venues/match/image?{urlencode(query)}"


def walk(poses: Array, aside: float, method: str) -> list[str]:
    """Return requests beside the whole recorded path, so that new frames keep coming into use."""
    return [address(pose + np.array([aside, 0, 0, 0.02, 0, 0]), method=method) for pose in poses]


def floor() -> float:
    """Return a lower bound: the median seconds for one decode, one full remap and one encode."""
    recording, seconds = real("fisheye-match"), []
    lookup = np.ascontiguousarray(np.mgrid[:640, :480].T * 0.98 + 3.3, np.float32)
    for data in map(recording.source.read, range(0, len(recording.names), 4)):
        started = time.perf_counter()
        image = cv2.remap(
            cv2.imdecode(np.frombuffer(data, np.uint8), 1), lookup, None, cv2.INTER_LINEAR
        )
        cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds))


def latencies(serve: Sequence[object], poses: Array) -> Iterator[list[str]]:
    for method in ("least-squares", "blend"):
        for aside in (0.03, 0.8):
            with running(*serve) as port:
                timed(port, walk(poses[:3], aside, "blend"))
                before, seconds = floor(), timed(port, walk(poses, aside, method))
                base = (before + floor()) / 2
            median, worst = np.percentile(seconds, [50, 99])
            times = (f"{1000 * value:.1f}" for value in (base, median, worst))
            yield [method, f"{100 * aside:.0f} cm", *times, f"{median / base:.2f}"]


def team(serve: Sequence[object], poses: Array) -> Iterator[list[object]]:
    for workers in (1, 2):
        for method in ("least-squares", "blend"):
            walks = [
                walk(np.roll(poses, 110 * n, axis=0)[:REQUESTS], 0.03 + 0.2 * n, method)
                for n in range(CLIENTS)
            ]
            with running(*serve, "--workers", workers) as port, ThreadPoolExecutor(CLIENTS) as pool:
                for _ in range(4):
                    list(pool.map(timed, [port] * CLIENTS, [walk(poses[:9], 1, "blend")] * CLIENTS))
                seconds = np.array(list(pool.map(timed, [port] * CLIENTS, walks)))
            rates = 1 / seconds.mean(axis=1)
            yield [
                method,
                workers,
                f"{rates.mean():.0f}",
                f"{rates.min():.0f}",
                f"{1000 * np.percentile(seconds, 99):.0f}",
            ]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        with ingested(Path(scratch), "match", "fisheye-match") as store:
            frames = [f for f in store.frames("match") if f.tag.status == "tracked"]
            Path(scratch, "bare.jpg").write_bytes(store.read_image(frames[300].image_hash))
        poses = np.array([frame.tag.pose.as_array() for frame in frames])
        serve = COMMAND, "serve", "--data", scratch
        header = ["Method", "Off the path", "Floor, ms", "Median, ms", "99th, ms", "Median / floor"]
        show("One moving camera, from a cold cache", header, latencies(serve, poses))

        bare = sys.executable, "-m", "uvicorn", "--factory", "benchmarks.serving_speed:bare_app"
        quiet, paths = ("--log-level", "warning"), [address(poses[300])] * 500
        with (
            running(*serve) as ours,
            running(*bare, *quiet, BARE_FILE=f"{scratch}/bare.jpg") as theirs,
        ):
            timed(ours, walk(poses[:3], 1, "blend"))
            rates = [
                [1 / timed(port, paths).mean() for port in (ours, theirs)] for _ in range(TURNS)
            ]
        own, plain = np.median(rates, axis=0)
        header = ["Requests/s", "Bare FastAPI route", "Share"]
        show("A stored frame", header, [[f"{own:.0f}", f"{plain:.0f}", f"{own / plain:.0%}"]])

        header = ["Method", "Workers", "Frames/s each", "Slowest client", "99th, ms"]
        show(f"{CLIENTS} clients at once", header, team(serve, poses))


if __name__ == "__main__":
    main()
