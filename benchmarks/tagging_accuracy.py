"""Measures the tagger's errors on real and synthetic recordings, its recovery, and lens fits."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import edited_copy, poses_of, position_errors, real, show, truth
from benchmarks.line_pixels import share_on_lines
from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import Status, mirror_poses, pose_difference
from realitysim_server.ingest.lens_calibration import calibrate_lens
from realitysim_server.ingest.recording.opening import Recording, SourceFrame, open_recording
from realitysim_server.ingest.tagging import Tagged, tag_recording
from realitysim_server.localization.calibration.check import zoomed
from realitysim_server.simulation.synthetic_recording import write_synthetic_recording

WRONG_POSITION, WRONG_YAW = 0.25, np.radians(5)
GAP_STARTS = (20, 100, 200, 300, 450)


def is_tracked(tagged: Tagged) -> Array:
    return np.array([tag.status is Status.TRACKED for tag in tagged.tags.values()])


def error_row(label: str, tagged: Tagged, errors: Array) -> list[str]:
    counts = "/".join(
        str(tagged.counts[s]) for s in (Status.TRACKED, Status.PREDICTED, Status.LOST)
    )
    figures = (f"{100 * value:.1f}" for value in (errors.mean(), np.median(errors), errors.max()))
    return [label, counts, *figures]


def against_truth(match: Tagged, scratch: Path) -> Iterator[list[str]]:
    tagged = tag_recording(real("nao-straight"))
    errors = position_errors(tagged, truth("nao-straight"))
    yield error_row("nao-straight, frames 1–26", tagged, errors[:26])
    for name in ("nao-stills", "nao-grid"):
        tagged = tag_recording(real(name))
        errors = position_errors(tagged, truth(name), symmetric=True)
        yield error_row(f"{name}, tracked, up to symmetry", tagged, errors[is_tracked(tagged)])
    yield error_row("fisheye-match", match, position_errors(match, truth("fisheye-match")))
    true = np.array(
        [t.pose.as_array() for t in write_synthetic_recording(scratch / "s", count=300)]
    )
    tagged = tag_recording(open_recording(scratch / "s"))
    difference = pose_difference(poses_of(tagged), true)
    angle = np.degrees(np.linalg.norm(difference[:, 3:], axis=1)).mean()
    label = f"synthetic, in 3D; mean angle {angle:.2f}°"
    yield error_row(label, tagged, np.linalg.norm(difference[:, :3], axis=1))


def line_agreement(recording: Recording, tagged: Tagged) -> list[str]:
    shares = np.array(
        [
            share_on_lines(frame.image, recording.field, recording.lens, tag.pose)
            if tag.pose
            else 0
            for frame, tag in zip(recording.frames(), tagged.tags.values(), strict=True)
            if isinstance(frame, SourceFrame)
        ]
    )
    good = shares >= 0.5
    return [
        f"{good.mean():.1%}",
        f"{np.mean(~good[is_tracked(tagged)]):.1%}",
        f"{np.nanmedian(shares):.0%}",
    ]


def recoveries(recording: Recording, reference: Array, scratch: Path) -> Iterator[list[object]]:
    """Score edited copies of a recording against the poses tagged in the whole recording."""

    def run(indices: list[int], covered: range, resume: int, **changes: None) -> tuple[int, ...]:
        folder = edited_copy(recording, Path(tempfile.mkdtemp(dir=scratch)), indices, covered)
        tagged = tag_recording(replace(open_recording(folder), **changes))
        poses, expected, tracked = poses_of(tagged), reference[indices], is_tracked(tagged)
        if changes and np.nanmedian(np.sum(poses[:, :2] * expected[:, :2], axis=1)) < 0:
            poses = mirror_poses(poses)
        error = np.abs(pose_difference(poses, expected))
        right = (np.hypot(error[:, 0], error[:, 1]) < WRONG_POSITION) & (error[:, 3] < WRONG_YAW)
        delay = int(np.argmax(np.append((tracked & right)[indices.index(resume) :], True)))
        return delay, int(np.sum(tracked & ~right)), int(tracked.sum())

    every, none = list(range(len(reference))), range(0)
    cases = {
        "No start (either side)": [run(every, none, 0, start=None)],
        "Every 2nd frame": [run(every[::2], none, 0)],
        "Every 5th frame": [run(every[::5], none, 0)],
        "50 covered, at 5 places": [run(every, range(a, a + 50), a + 50) for a in GAP_STARTS],
        "100 cut out, at 5 places": [
            run(every[:a] + every[a + 100 :], none, a + 100) for a in GAP_STARTS
        ],
    }
    for label, runs in cases.items():
        delays, wrong, tracked = np.array(runs).T
        yield [label, delays.max(), f"{wrong.sum()} of {tracked.sum()}"]


def lens_fits() -> Iterator[list[str]]:
    for name in ("fisheye-match", "nao-straight"):
        recording = real(name)
        lens = recording.lens
        ideal = replace(lens, cx=(lens.width - 1) / 2, cy=(lens.height - 1) / 2, distortion=())
        for scale in (0.8, 1.2):
            found = calibrate_lens(replace(recording, lens=zoomed(ideal, scale)))
            error = found.lens.fx / lens.fx - 1
            yield [name, f"{scale - 1:+.0%}", f"{error:+.1%}", f"{found.median_residual:.2f}"]


def main() -> None:
    recording = real("fisheye-match")
    match = tag_recording(recording)
    with tempfile.TemporaryDirectory() as scratch:
        header = ["Recording", "Tracked/predicted/lost", "Mean, cm", "Median, cm", "Max, cm"]
        show("Position errors", header, against_truth(match, Path(scratch)))
        header = ["Frames with half within 3 px", "Tracked frames without", "Median share"]
        show("Line pixels of fisheye-match", header, [line_agreement(recording, match)])
        header = ["fisheye-match", "Frames until tracked", "Tracked but wrong"]
        show("Recovery", header, recoveries(recording, poses_of(match), Path(scratch)))
    header = ["Recording", "Focal length at the start", "Fitted", "Median residual, px"]
    show("calibrate lens, against the supplied lens", header, lens_fits())


if __name__ == "__main__":
    main()
