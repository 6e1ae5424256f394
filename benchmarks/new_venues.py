"""Scores the detector on other teams' venues, each with weights that were trained without it.

The argument is a folder for weights. What it lacks is trained, which takes about two hours for
`base.onnx`, and 15 minutes for each fold. The first release's network serves as `base.onnx`.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks.common import show
from benchmarks.vision_accuracy import score
from realitysim_server.vision.objects.network import Network, shipped_network
from realitysim_server.vision.percepts import BallKind
from scripts.footage_labels import WITH_ORANGE_BALL, venue_frames
from scripts.refit_network import base_weights, with_footage

FOLDS = (("yellow-turf", "kidsize", "small-size"), ("lab-faint", "middle-size"))


def cached(file: Path, train: Callable[[], bytes]) -> Network:
    if not file.exists():
        file.write_bytes(train())
    return Network(file.read_bytes())


def cell(scores: dict) -> str:
    return f"{scores['f1']:.2f}" if scores["objects"] else f"{scores['false']} false"


def rows(folder: Path) -> Iterator[list[object]]:
    base = cached(folder / "base.onnx", base_weights)
    for fold in FOLDS:
        left_out = cached(folder / f"{fold[0]}.onnx", partial(with_footage, base.weights, fold))
        for venue in fold:
            frames = venue_frames(venue)
            ball = BallKind.ORANGE if venue in WITH_ORANGE_BALL else BallKind.BLACK_WHITE
            scores = [score(frames, ball, network=n) for n in (base, left_out, shipped_network())]
            for label, own in scores[0].items():
                yield [venue, label, own["objects"], *(cell(each[label]) for each in scores)]


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(exist_ok=True)
    header = ["Venue", "Class", "Objects", "No new venue", "Other new venues", "Shipped"]
    show("F1 by what the network was trained on", header, rows(Path(sys.argv[1])))
