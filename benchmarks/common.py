"""Helpers that the benchmarks share."""

import os
import shutil
import sys
import time
from collections.abc import Container, Iterable, Sequence
from pathlib import Path

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.db.store import Store
from realitysim_server.geometry.pose import COORDINATES
from realitysim_server.ingest.given_poses import read_pose_table
from realitysim_server.ingest.pipeline import ingest_recordings
from realitysim_server.ingest.recording.opening import Recording, open_recording
from realitysim_server.ingest.tagging import Tagged

DATA = Path(os.environ.get("REALITYSIM_BENCHMARK_DATA", Path(__file__).parents[2] / "shared/data"))
# The caller's own settings would point the commands at a real store.
for _name in [name for name in os.environ if name.startswith("REALITYSIM_")]:
    if _name != "REALITYSIM_BENCHMARK_DATA":
        del os.environ[_name]
COMMAND = str(Path(sys.executable).with_name("realitysim"))


def real(name: str) -> Recording:
    if not DATA.is_dir():
        sys.exit(f"the real data is not in {DATA}; set REALITYSIM_BENCHMARK_DATA")
    return open_recording(DATA / "recordings" / name)


def truth(name: str) -> dict[str, Array]:
    """Return the ground-truth poses (6,) by file, with NaN for unknown coordinates."""
    rows = read_pose_table(DATA / "truth" / f"{name}.csv")
    return {row.file: np.array([getattr(row, c) for c in COORDINATES], float) for row in rows}


def poses_of(tagged: Tagged) -> Array:
    """Return the poses (frames, 6), with NaN for a frame without a pose."""
    tags = tagged.tags.values()
    return np.array([tag.pose.as_array() if tag.pose else [np.nan] * 6 for tag in tags])


def position_errors(tagged: Tagged, true: dict[str, Array], symmetric: bool = False) -> Array:
    """Return the errors in meters of the frames with ground truth. A missing pose gives inf."""
    signs = (1, -1) if symmetric else (1,)
    return np.array(
        [
            min(np.hypot(*(s * tag.pose.position[:2] - true[tag.file][:2])) for s in signs)
            if tag.pose
            else np.inf
            for tag in tagged.tags.values()
            if tag.file in true
        ]
    )


def edited_copy(
    recording: Recording, folder: Path, indices: Iterable[int], covered: Container[int] = ()
) -> Path:
    """Make a recording folder with these frames in this order. The `covered` ones are dark."""
    (folder / "images").mkdir(parents=True)
    for settings in recording.path.glob("*.yaml"):
        shutil.copyfile(settings, folder / settings.name)
    rng, shape = np.random.default_rng(0), (recording.lens.height, recording.lens.width, 3)
    for number, index in enumerate(indices):
        target = folder / "images" / f"{number:06d}{Path(recording.names[index]).suffix}"
        if index in covered:
            cv2.imwrite(target, rng.integers(8, 20, shape, np.uint8))
        else:
            target.symlink_to(recording.frames_path.resolve() / recording.names[index])
    return folder


def decode_seconds(recording: Recording) -> float:
    """Return the seconds that OpenCV takes to decode one frame: the unit of the speed figures."""
    files = [np.frombuffer(recording.source.read(n), np.uint8) for n in range(len(recording.names))]
    started = time.perf_counter()
    for file in files:
        cv2.imdecode(file, cv2.IMREAD_COLOR)
    return (time.perf_counter() - started) / len(files)


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header)):
        print("| " + " | ".join(row) + " |")
    for cells in rows:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def ingested(directory: Path, venue: str, *names: str) -> Store:
    """Return a new store with these recordings, tagged with the default options."""
    store = Store(directory)
    list(ingest_recordings(store, venue, [real(name) for name in names]))
    return store
