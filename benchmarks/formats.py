"""Does packing a recording change its poses, and does a longer bag take more memory?

python -m benchmarks.formats [--repeat N]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from benchmarks.common import COMMAND, poses_of, real, show
from benchmarks.packing import KINDS, pack_bag
from realitysim_server.arrays import Array, Image
from realitysim_server.ingest.recording.opening import Recording, open_recording
from realitysim_server.ingest.tagging import tag_recording

_TICK = Fraction(1, 1000)


def write_video(
    path: Path,
    frames: Iterable[tuple[float, Image]],
    codec: str = "libx264",
    options: dict[str, str] | None = None,
    rotation: int = 0,
) -> Path:
    """Write `frames`, pairs of a time in seconds and an image. `rotation` is counterclockwise."""
    index_first = {"movflags": "faststart"} if path.suffix == ".mp4" else {}
    with av.open(str(path), "w", options=index_first) as container:
        stream = container.add_stream(codec, rate=30, options=options)
        stream.codec_context.pix_fmt = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        stream.codec_context.time_base = _TICK
        if rotation:
            stream.set_display_rotation(rotation)
        for number, (t, image) in enumerate(frames):
            if number == 0:
                stream.codec_context.height, stream.codec_context.width = image.shape[:2]
            frame = av.VideoFrame.from_ndarray(image, "bgr24")
            frame.pts, frame.time_base = round(t / _TICK), _TICK
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def packed(recording: Recording, kind: str, folder: Path, repeat: int = 1, crf: int = 18) -> Path:
    """Make a recording folder with the same settings, whose frames are a video or a bag."""
    folder.mkdir()
    for settings in recording.path.glob("*.yaml"):
        (folder / settings.name).write_bytes(settings.read_bytes())
    if kind == "video":
        frames = ((frame.index / 30, frame.image) for frame in recording.frames())
        write_video(folder / "walk.mp4", frames, options={"crf": str(crf)})
    else:
        pack_bag(recording.path, folder / "walk.bag", kind, repeat)
    return folder


def distances(own: Array, folder: Path) -> Array:
    """Return the distances in meters between `own` (frames, 6) and the poses tagged in `folder`."""
    other = poses_of(tag_recording(open_recording(folder)))
    apart = np.hypot(*(other - own)[:, :2].T)
    both_lost = np.isnan(own[:, 0]) & np.isnan(other[:, 0])
    return np.nan_to_num(apart[~both_lost], nan=np.inf)


def _agreement(scratch: Path) -> Iterator[list[str]]:
    recording = real("nao-straight")
    own = poses_of(tag_recording(recording))
    cases = [(f"H.264, CRF {crf}", "video", crf) for crf in (18, 23, 28)]
    for name, kind, crf in [*cases, *((kind, kind, 0) for kind in KINDS)]:
        apart = 100 * distances(own, packed(recording, kind, scratch / name, crf=crf))
        yield [name, f"{np.median(apart):.2f}", f"{apart.max():.2f}"]


def _peak_megabytes(folder: Path) -> float:
    command = [COMMAND, "tag", str(folder), "--out", str(folder / "poses.csv")]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _memory(scratch: Path, name: str, repeat: int, kinds: list[str]) -> Iterator[list[str]]:
    recording = real(name)
    count = len(recording.names) * repeat
    for kind in kinds:
        folders = [packed(recording, kind, scratch / f"{kind}{n}", repeat * n) for n in (1, 10)]
        short, long = map(_peak_megabytes, folders)
        sizes = [sum(f.stat().st_size for f in each.rglob("*")) / 2**20 for each in folders]
        yield [
            kind,
            f"{count}, {10 * count}",
            f"{sizes[0]:.0f}, {sizes[1]:.0f}",
            f"{short:.0f}, {long:.0f}",
            f"{long / short:.2f}",
            f"{(long - short) * 1024 / (9 * count):.1f}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recording", default="fisheye-match", help="What the long bags hold.")
    parser.add_argument("--repeat", type=int, default=1, help="How often the shorter bag holds it.")
    parser.add_argument("--kinds", nargs="*", default=list(KINDS), choices=KINDS)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        # Measure memory first, since a child's peak includes its parent's memory at its start.
        _peak_megabytes(packed(real("nao-straight"), "ros1", Path(scratch) / "compiles"))
        show(
            f"Peak memory of `tag` on a bag of {given.recording}, and on one ten times as long",
            ["Bag", "Frames", "Its size, MB", "Peak, MB", "Ratio", "kB for each added frame"],
            _memory(Path(scratch), given.recording, given.repeat, given.kinds),
        )
        show(
            "nao-straight: distance from the poses tagged in its folder of images",
            ["Packed as", "Median, cm", "Largest, cm"],
            _agreement(Path(scratch)),
        )


if __name__ == "__main__":
    main()
