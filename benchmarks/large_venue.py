"""Compares venues of 1,000,000 and 10,000 poses: look-ups, the server's start and its memory.

python -m benchmarks.large_venue [--poses N] [--keep DIR]      (Linux, for /proc)
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from benchmarks.common import show
from realitysim_server.arrays import Array
from realitysim_server.db.catalog import Catalog
from realitysim_server.db.pose_index import PoseIndex
from realitysim_server.db.store import NewFrame, Store
from realitysim_server.geometry.pose import Pose, wrap_angle
from realitysim_server.geometry.tags import Tag
from realitysim_server.ingest.given_poses import write_pose_table
from realitysim_server.ingest.pipeline import ingest_recordings
from realitysim_server.ingest.recording.opening import open_recording
from realitysim_server.interpolation.parameters import DEFAULT_INTERPOLATION
from realitysim_server.simulation.synthetic_recording import write_synthetic_recording
from tests.live_server import running_server

SMALL, PER_RECORDING, QUERIES, ROUNDS = 10_000, 10_000, 1000, 5
MAX_RATIO, MAX_SECONDS, MAX_MB = 2.0, 10.0, 1000


def walk(rng: np.random.Generator, count: int, half: Array, nominal: Pose) -> Array:
    """Return poses (count, 6), 1 cm apart on a winding path, with a head that pans and sways."""
    steps = np.arange(count)
    heading = rng.uniform(-3, 3) + np.cumsum(rng.normal(0, 0.05, count))
    path = rng.uniform(-half, half) + np.cumsum(0.01 * np.c_[np.cos(heading), np.sin(heading)], 0)
    x, y = (np.abs((path + half) % (4 * half) - 2 * half) - half).T
    z, pitch, roll = rng.normal([nominal.z, nominal.pitch, 0], [0.005, 0.03, 0.02], (count, 3)).T
    return np.c_[x, y, z, wrap_angle(heading + 0.8 * np.sin(steps / 20)), pitch, roll]


def fill(directory: Path, sizes: dict[str, int]) -> None:
    """Fill a store with rows as large as an ingest's. The images are those of one short walk."""
    with Store(directory) as store, tempfile.TemporaryDirectory() as scratch:
        folder, table = Path(scratch, "walk"), Path(scratch, "walk.csv")
        write_pose_table(table, write_synthetic_recording(folder))
        [outcome] = ingest_recordings(store, "model", [open_recording(folder)], poses=table)
        model, field = outcome.stored, outcome.recording.field
        frames = [
            NewFrame(
                f.tag, f.image_hash, f.image_format, f.sensors, 1.0, store.frame(f.id).dynamic_mask
            )
            for f in store.frames("model")
        ]
        rng, background_model = np.random.default_rng(0), store.background_model(model.id)
        for venue, size in sizes.items():
            for start in range(0, size, PER_RECORDING):
                count, name = min(PER_RECORDING, size - start), f"walk-{start}"
                half, nominal = np.array([field.length, field.width]) / 2, frames[0].tag.pose
                rows = (
                    replace(own, tag=Tag(f"{n:06d}.jpg", Pose(*pose), own.tag.status, 1.0, n / 30))
                    for n, pose in enumerate(walk(rng, count, half, nominal).tolist())
                    for own in [frames[n % len(frames)]]
                )
                store.add_recording(
                    venue,
                    field,
                    name,
                    name,
                    model.lens,
                    model.mount,
                    rows,
                    background_model=background_model,
                )


def questions(index: PoseIndex) -> dict[str, tuple[Callable[[Any], object], Sequence[Any]]]:
    rng, poses = np.random.default_rng(1), index.frames.poses
    stored = poses[rng.integers(len(poses), size=QUERIES)]
    anywhere = stored.copy()
    anywhere[:, [0, 1, 3]] = rng.uniform([-4.5, -3, -np.pi], [4.5, 3, np.pi], (QUERIES, 3))
    places = {
        "a stored pose": stored,
        "5 cm beside the path": stored + rng.normal(0, [0.05, 0.05, 0, 0.05, 0, 0], (QUERIES, 6)),
        "anywhere on the field": anywhere,
        "anywhere, 30 cm higher and 20° lower": anywhere + np.array([0, 0, 0.3, 0, 0.35, 0]),
        "1 m outside the field": anywhere * [1, 0, 1, 1, 1, 1] + np.array([0, 4, 0, 0, 0, 0]),
    }
    asked: dict[str, tuple[Callable[[Any], object], Sequence[Any]]] = {}
    for name, queries in places.items():
        asked[f"match, {name}"] = index.match, queries.tolist()
        asked[f"neighbors, {name}"] = (
            lambda pose: index.neighbors(pose, DEFAULT_INTERPOLATION.weights.candidates),
            [Pose(*each) for each in queries.tolist()],
        )
    return asked


def look_ups(directory: Path) -> dict[str, Array]:
    """Return the microseconds of a look-up in the small and the large venue, timed in turns."""
    with Store(directory) as store:
        both = [questions(Catalog(store).venue(name).index) for name in ("small", "large")]

    def once(ask: Callable[[Any], object], queries: Sequence[Any]) -> float:
        started = time.process_time()
        for query in queries:
            ask(query)
        return (time.process_time() - started) / len(queries) * 1e6

    return {
        name: np.median([[once(*each[name]) for each in both] for _ in range(ROUNDS)], axis=0)
        for name in both[0]
    }


def serve(directory: Path) -> tuple[float, float]:
    """Return the seconds from the start to the first new view, and peak MB after two changes."""
    view = {"x": 1, "y": 1, "yaw": 1, "pitch": 0}
    with httpx.Client(trust_env=False, timeout=300) as client, Store(directory) as store:
        started = time.perf_counter()
        with running_server(directory, cache_mb=0) as server:
            url = f"{server.url}/v1/venues/large/image"
            client.get(url, params=view).raise_for_status()
            seconds = time.perf_counter() - started
            # A change makes the server rebuild its index and its mosaic.
            for x in (-2, 2):
                for each in store.recordings("large")[::5]:
                    store.flip_recording("large", each.name)
                client.get(url, params=view | {"x": x}).raise_for_status()
            status = Path(f"/proc/{server.pid}/status").read_text()
    return seconds, int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--poses", type=int, default=1_000_000)
    parser.add_argument("--keep", type=Path, help="Make the store here, or use the one that is.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        directory = options.keep or Path(scratch, "store")
        if not directory.exists():
            fill(directory, {"small": SMALL, "large": options.poses})
        times = look_ups(directory)
        rows = [(name, f"{a:.0f}", f"{b:.0f}", f"{b / a:.2f}") for name, (a, b) in times.items()]
        show("Microseconds a look-up", ["", f"{SMALL:,}", f"{options.poses:,}", "ratio"], rows)
        serve(directory)  # The first start after an install compiles Numba's kernels.
        seconds, megabytes = serve(directory)
    results = [
        ("largest ratio", max(b / a for a, b in times.values()), MAX_RATIO),
        ("seconds to the first new view", seconds, MAX_SECONDS),
        ("peak MB, with no cache", megabytes, MAX_MB),
    ]
    show(
        "Limits", ["", "measured", "limit"], [(n, f"{v:.2f}", maximum) for n, v, maximum in results]
    )
    sys.exit(any(value > maximum for _, value, maximum in results))


if __name__ == "__main__":
    main()
