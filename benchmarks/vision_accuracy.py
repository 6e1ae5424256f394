"""Scores the built-in detector on frames it was not fitted to, and on real and served frames."""

import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import DATA, ingested, show
from realitysim_server.app.cli import run
from realitysim_server.evaluation.vision.built_in import BuiltInDetector
from realitysim_server.evaluation.vision.evaluate import VisionScoring, evaluate_vision
from realitysim_server.evaluation.vision.frame_sources import SOLE, EvaluationFrames, PlannedFrame
from realitysim_server.formats.labels.labelled_set import open_labelled_set
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.vision.labelled import LabelledFrame
from realitysim_server.vision.objects.network import Network
from realitysim_server.vision.objects.options import Ranking, VisionOptions
from realitysim_server.vision.percepts import BallKind
from scripts import training_sets

# Gains of blue, green and red.
CASTS = {
    "no cast": (1.0, 1.0, 1.0),
    "warm": (0.6, 1.0, 1.4),
    "cold": (1.4, 1.0, 0.6),
    "magenta": (1.3, 0.7, 1.3),
    "green": (0.7, 1.3, 0.7),
}
BALLS, MATCH = DATA / "labelled/fisheye-ball", DATA / "recordings/fisheye-match"
EXAMPLE = Path(__file__).parents[1] / "examples/outside_detector.py"


def nao_frames() -> list[LabelledFrame]:
    return open_labelled_set(DATA / "labelled/nao-objects/val").frames


def match_frames() -> list[LabelledFrame]:
    first = f"frame{training_sets.FIRST_TEST_FRAME:04d}"
    return [frame for frame in open_labelled_set(BALLS, MATCH).frames if frame.name >= first]


def orange_frames(cast: str) -> list[LabelledFrame]:
    def tinted(frame: LabelledFrame) -> bytes:
        image = cv2.transform(decode_image(frame.read()), np.diag(CASTS[cast]))
        return cv2.imencode(".png", image)[1].tobytes()

    return [replace(f, read=partial(tinted, f)) for f in training_sets.orange_frames()[1]]


def score(
    frames: list[LabelledFrame],
    ball: BallKind = BallKind.BLACK_WHITE,
    ranking: Ranking = Ranking.FITNESS,
    network: Network | None = None,
) -> dict[str, dict]:
    source = EvaluationFrames("frames", {SOLE: [PlannedFrame.of(frame) for frame in frames]})
    detector = BuiltInDetector(VisionOptions(ball, ranking=ranking, network=network))
    classes = evaluate_vision(source, detector, VisionScoring()).report.results["classes"]
    return {label: own["overall"] for label, own in classes.items()}


def rows(name: str, frames: list[LabelledFrame], ball: BallKind) -> list[list[object]]:
    fitness, cutoffs = (score(frames, ball, ranking) for ranking in Ranking)
    return [
        [name, label, own["objects"]]
        + [f"{own[key]:.2f}" for key in ("precision", "recall", "f1", "ap50")]
        + [f"{cutoffs[label]['f1']:.2f}"]
        for label, own in fitness.items()
    ]


def main() -> None:
    table = rows("nao-objects/val", nao_frames(), BallKind.BLACK_WHITE)
    table += rows("fisheye-ball, 500–599", match_frames(), BallKind.BLACK_WHITE)
    for cast in CASTS:
        table += rows(f"orange-ball, last third, {cast}", orange_frames(cast), BallKind.ORANGE)
    header = ["Frames", "Class", "Objects", "Precision", "Recall", "F1", "AP50", "F1 with cutoffs"]
    show("Without a calibration", header, table)

    with tempfile.TemporaryDirectory() as folder:
        ingested(Path(folder), "match", "fisheye-match").close()
        ingested(Path(folder), "lab", "nao-straight").close()
        evaluate = ["evaluate", "vision", "--data", folder]
        labelled = [str(BALLS), "--images", str(MATCH), "--venue", "match", "--against-real"]
        for words in (
            ["--venue", "match", "--ball-radius", "0.075"],
            labelled,
            [*labelled, "--command", f"'{sys.executable}' '{EXAMPLE}'"],
            ["--venue", "match", "--against-real"],
            ["--venue", "lab", "--against-real", "--every", "2"],
        ):
            print("\n$ realitysim evaluate vision", *words, flush=True)
            run([*evaluate, *words])


if __name__ == "__main__":
    main()
