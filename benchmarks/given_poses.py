"""Applies each mix-up to a recording's tags, follows the message, and refines rough poses."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import DATA, real, show
from realitysim_server.errors import InputError
from realitysim_server.formats.poses.options import NO_OPTIONS, GivenPoses, PoseOptions
from realitysim_server.geometry.pose import Pose, Status, pose_difference
from realitysim_server.geometry.tags import Tag
from realitysim_server.ingest.given_poses import check_poses, given_tags
from realitysim_server.ingest.pose_check.reader import GivenPoseReader
from realitysim_server.ingest.recording.opening import Recording
from realitysim_server.ingest.tagging import tag_recording
from tests.mixed_up_poses import FORMATS, can_have, following, pose_file

# The recordings have no times, so their frames get these intervals in seconds.
INTERVALS = {"nao-straight": 0.2, "fisheye-match": 1 / 30}
MIX_UPS: dict[str, list[dict[str, Any]]] = {
    "None": [{}],
    "Quaternion order": [{"swap": True}],
    "Inverse": [{"inverse": True}],
    "Camera axes": [{"axes": axes} for axes in ("optical", "body", "opengl")],
    "Up axis": [{"up": up} for up in ("z", "y", "-y")],
    "Centimeters, millimeters": [{"unit": 100}, {"unit": 1000}],
    "Degrees": [{"degrees": True}],
    "Time offset of 0.2, −1 or 3600 s": [{"offset": offset} for offset in (0.2, -1, 3600)],
    "Two at once": [
        {"swap": True, "inverse": True},
        {"inverse": True, "axes": "opengl"},
        {"up": "y", "axes": "opengl"},
        {"swap": True, "unit": 1000},
        {"degrees": True, "unit": 100},
        {"swap": True, "offset": 0.6},
    ],
}


def timed(name: str) -> Recording:
    recording, interval = real(name), INTERVALS.get(name, 0.2)
    sensors = [replace(each, t=1.7e9 + n * interval) for n, each in enumerate(recording.sensors)]
    return replace(recording, sensors=sensors)


def written(path: Path, recording: Recording, tags: Sequence[Tag], kind: str, **how: Any) -> Path:
    times = [each.t for each in recording.sensors]
    frames = [(tag.file, t, tag.pose) for tag, t in zip(tags, times, strict=True) if tag.pose]
    path.write_text(pose_file(kind, frames, **how))
    return path


def complaint(path: Path, recording: Recording) -> str:
    """Return the refusal or the warnings of a pose file."""
    try:
        return " ".join(check_poses(GivenPoses(path), recording).warnings)
    except InputError as error:
        return str(error)


def errors(found: Sequence[Tag], true: Sequence[Tag]) -> np.ndarray:
    """Return the centimeters and degrees (n, 2) between the poses that both have."""
    pairs = [(a.pose, b.pose) for a, b in zip(found, true, strict=True) if a.pose and b.pose]
    offsets = np.array([pose_difference(a.as_array(), b.as_array()) for a, b in pairs])
    return np.linalg.norm(offsets.reshape(-1, 2, 3), axis=2) * [100, 180 / np.pi]


def is_mended(path: Path, recording: Recording, tags: Sequence[Tag]) -> bool:
    """Return whether the flags in the message, if there is one, give the tags back."""
    try:
        options = following(message := complaint(path, recording))
        found = GivenPoseReader(path, recording, False).read(options).tags
    except InputError:
        return False
    counts = [sum(tag.pose is not None for tag in each) for each in (found, tags)]
    is_same = counts[0] == counts[1] and errors(found, tags).max() < 0.5
    return bool(is_same and bool(message) == (options != NO_OPTIONS))


def mix_up_rows(path: Path, tagged: list[tuple[Recording, list[Tag]]]) -> Iterator[list[str]]:
    for label, variants in MIX_UPS.items():
        cells = [label]
        for recording, tags in tagged:
            started = time.process_time()
            results = [
                is_mended(written(path, recording, tags, kind, **how), recording, tags)
                for how in variants
                for kind in FORMATS
                if can_have(kind, how)
            ]
            seconds = (time.process_time() - started) / len(results)
            cells += [f"{sum(results)} of {len(results)}", f"{seconds:.1f}"]
        yield cells


def roughened(recording: Recording, tags: list[Tag], seed: int, keep_tilt: bool) -> list[Tag]:
    """Return the tags with a common shift and with noise, each of 8 cm an axis, and 3° of yaw."""
    random, rough = np.random.default_rng(seed), []
    shift = random.normal(0, 0.08, 2)
    for tag in tags:
        if pose := tag.pose:
            x, y = pose.position[:2] + shift + random.normal(0, 0.08, 2)
            yaw = pose.yaw + random.normal(0, 0.05)
            tilted = Pose(x, y, pose.z, yaw, pose.pitch, pose.roll)
            pose = tilted if keep_tilt else recording.mount.at(x, y, yaw)
        rough.append(replace(tag, pose=pose))
    return rough


def rough_rows(path: Path, tagged: list[tuple[Recording, list[Tag]]]) -> Iterator[list[str]]:
    for recording, tags in tagged:
        tracked = [tag if tag.status is Status.TRACKED else replace(tag, pose=None) for tag in tags]
        sets = {
            "Truth file": [given_tags(DATA / "truth" / f"{recording.name}.csv", recording)[0]],
            "Noisy": [roughened(recording, tags, seed, True) for seed in range(5)],
            "Noisy, no tilt": [roughened(recording, tags, seed, False) for seed in range(5)],
        }
        for label, roughs in sets.items():
            warned = [complaint(written(path, recording, r, "tum"), recording) for r in roughs]
            refined = given_tags(path, recording, PoseOptions(refine=True))[0]
            yield [
                f"`{recording.name}`",
                label,
                f"{sum(map(bool, warned))} of {len(warned)}",
                *(
                    "{:.1f} cm, {:.1f}°".format(*statistic(errors(each, tracked), axis=0))
                    for statistic in (np.median, np.mean)
                    for each in (roughs[-1], refined)
                ),
            ]


def main() -> None:
    recordings = [timed(name) for name in INTERVALS]
    tagged = [(each, list(tag_recording(real(each.name)).tags.values())) for each in recordings]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "poses.txt"
        header = ["Mix-up", *(cell for name in INTERVALS for cell in (f"`{name}`", "CPU s"))]
        show("Files that the message's flags mend", header, mix_up_rows(path, tagged))
        header = ["Recording", "Poses", "Warned", "Median", "Refined", "Mean", "Refined"]
        show("Rough poses, against the tagger's", header, rough_rows(path, tagged))


if __name__ == "__main__":
    main()
