"""Tags other teams' recordings, with their settings and with only their field, and measures fields.

These recordings have no true poses, so `ridge_check` judges each tracked frame by its image. Name
`tagging` or `fields` to run one part.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from benchmarks.common import real, show
from benchmarks.ridge_check import RIGHT_SHARE, share_on_ridges
from realitysim_server.geometry.pose import Mount, Status
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.ingest.field_calibration import calibrate_field, field_guesses
from realitysim_server.ingest.recording.opening import Recording, SourceFrame
from realitysim_server.ingest.tagging import Tagged, tag_recording
from realitysim_server.localization.options import Unknown

HUMANOIDS = ("kidsize-scan", "yellow-turf", "kidsize-walk", "lab-faint")
CIRCLE = "center_circle_diameter"


def without_numbers(recording: Recording) -> Recording:
    """Return the recording as if only its field had been given."""
    return replace(recording, mount=Mount(0.5), start=None, unknown=dict.fromkeys(Unknown, ""))


def right_and_wrong(recording: Recording, tagged: Tagged) -> tuple[float, float]:
    """Return the shares of all frames that are tracked and right, and tracked but wrong."""
    tracked = {n: tag.pose for n, tag in tagged.tags.items() if tag.status is Status.TRACKED}
    shares = [
        share_on_ridges(frame.image, recording.field, tagged.setup.lens, pose)
        for frame in recording.frames(tracked)
        if isinstance(frame, SourceFrame) and (pose := tracked[frame.index])
    ]
    right = np.count_nonzero(np.array(shares) >= RIGHT_SHARE)
    return right / len(recording.names), (len(shares) - right) / len(recording.names)


def tagging_row(case: tuple[str, str]) -> list[object]:
    name, given = case
    recording = without_numbers(real(name)) if given == "its field" else real(name)
    recording = replace(recording, field=PRESETS.get(given, recording.field))
    tagged = tag_recording(recording)
    shares = (f"{share:.1%}" for share in right_and_wrong(recording, tagged))
    return [name, given, *shares, len(tagged.guessed_files)]


def field_row(name: str) -> list[object]:
    recording = real(name)
    stated = recording.field
    guesses = field_guesses(None, CIRCLE, stated.center_circle_diameter or 0)
    field = calibrate_field(recording, guesses, CIRCLE).setup.field
    recording = replace(recording, field=field)
    right, wrong = right_and_wrong(recording, tag_recording(recording))
    sizes = (f"{each.length:.2f} × {each.width:.2f}" for each in (stated, field))
    return [name, *sizes, f"{right:.1%}", f"{wrong:.1%}"]


def main() -> None:
    parts = sys.argv[1:] or ["tagging", "fields"]
    cases = [(name, given) for name in HUMANOIDS for given in ("its settings", "its field")]
    cases += [
        ("middle-size", "its settings"),
        ("small-size", "its settings"),
        ("small-size", "ssl-b"),
    ]
    with ProcessPoolExecutor() as pool:
        if "tagging" in parts:
            header = [
                "Recording",
                "Given",
                "Tracked and right",
                "Tracked but wrong",
                "Guessed side",
            ]
            show("Tagging", header, pool.map(tagging_row, cases))
        if "fields" in parts:
            header = ["Recording", "Stated, m", "Measured, m", "Tracked and right", "Wrong"]
            show("Knowing the circle", header, pool.map(field_row, ["lab-faint", "middle-size"]))


if __name__ == "__main__":
    main()
