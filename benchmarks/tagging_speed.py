"""Measures the tagger's time and memory on the `realitysim` command. Linux only."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.common import COMMAND, decode_seconds, edited_copy, real, show

REPEATS = 2


def run(cores: int, *words: object) -> tuple[float, float]:
    """Run the command on this many cores, and return its seconds and peak megabytes."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    started = time.perf_counter()
    child = subprocess.Popen(
        [COMMAND, *map(str, words)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"realitysim {words} failed")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def main() -> None:
    recording = real("fisheye-match")
    forward = list(range(len(recording.names)))
    count = len(forward)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        out = "--out", scratch / "poses.csv"
        backward = edited_copy(recording, scratch / "backward", forward[::-1])
        (backward / "recording.yaml").write_text(
            "camera: camera.yaml\nfield: field.yaml\n"
            f"mount: {{height: {recording.mount.height}, pitch: {recording.mount.pitch}}}\n"
        )
        long = edited_copy(recording, scratch / "long", (forward + forward[::-1]) * 5)
        run(1, "tag", recording.path, *out)  # This compiles the kernels.

        # Each row is the best of a few runs. The runs interleave, because a machine's speed drifts.
        decodes, results = [], dict[str, list[tuple[float, float]]]()
        for turn in range(REPEATS):
            both = "ingest", recording.path, backward, "--venue", "v", "--data"
            for label, (cores, *words) in {
                "tag": (1, "tag", recording.path, *out),
                "tag, ten times the frames": (1, "tag", long, *out),
                "ingest of two, one core": (1, *both, scratch / f"one{turn}"),
                "ingest of two, two cores": (2, *both, scratch / f"two{turn}"),
            }.items():
                decodes.append(decode_seconds(recording))
                results.setdefault(label, []).append(run(cores, *words))

    decode = sorted(decodes)[len(decodes) // 2]
    best = {label: min(runs) for label, runs in results.items()}
    frames = dict(zip(best, (count, 10 * count, 2 * count, 2 * count), strict=True))
    rows = [
        [
            label,
            frames[label],
            f"{frames[label] / s:.0f}",
            f"{s / frames[label] / decode:.1f}",
            f"{mb:.0f}",
        ]
        for label, (s, mb) in best.items()
    ]
    header = ["Command", "Frames", "Frames/s", "Decodes a frame", "Peak MB a process"]
    show(f"Whole commands, start-up included; one decode is {1000 * decode:.2f} ms", header, rows)
    one, two = (best[f"ingest of two, {cores}"][0] for cores in ("one core", "two cores"))
    print(f"\nTwo cores are {one / two:.2f} times as fast as one.")


if __name__ == "__main__":
    main()
