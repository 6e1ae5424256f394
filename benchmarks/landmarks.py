"""Scores junctions, marks and post feet against the points that the data's authors clicked."""

import csv
from collections import Counter, defaultdict

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.common import DATA, real, show
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.vision.percepts import GOAL_POST, PENALTY_MARK
from realitysim_server.vision.stack import VisionStack

# In pixels, in images 320 px wide. Clicks are a few pixels off.
TOLERANCE = 8
KINDS = {"L": "L", "T": "T", "X": "X and marks", "G": "post feet", "any": "L, T or X, of any kind"}


def counts(name: str, stack: VisionStack) -> dict[str, Counter]:
    """Return, for each kind, how many landmarks were clicked, found, and both."""
    clicked = defaultdict(list)
    with (DATA / "labelled" / f"{name}-landmarks.csv").open() as file:
        for row in csv.DictReader(file):
            clicked[row["file"]].append((row["kind"], (float(row["u"]), float(row["v"]))))
    recording, totals = real(name), defaultdict(Counter)
    for index, file in enumerate(recording.names):
        percepts = stack.perceive(decode_image(recording.source.read(index)))
        found = [(each.kind, each.point.pixel) for each in percepts.markings.junctions]
        found += [("X", each.center) for each in percepts.labelled(PENALTY_MARK)]
        found += [("G", each.center) for each in percepts.labelled(GOAL_POST)]
        for kind in KINDS:
            wanted = "LTX" if kind == "any" else kind
            true, own = (
                np.reshape([pixel for each, pixel in points if each in wanted], (-1, 2))
                for points in (clicked[file], found)
            )
            distances = np.linalg.norm(true[:, None] - own, axis=2)
            pairs = distances[
                linear_sum_assignment(np.where(distances > TOLERANCE, 1e6, distances))
            ]
            hits = pairs[pairs <= TOLERANCE]
            totals[kind].update(true=len(true), found=len(own), hits=len(hits), off=hits.sum())
    return totals


def main() -> None:
    rows = []
    for name in ("nao-straight", "nao-grid"):
        for kind, n in counts(name, VisionStack()).items():
            shares = n["hits"] / max(n["found"], 1), n["hits"] / n["true"]
            f1, error = 2 * n["hits"] / (n["true"] + n["found"]), n["off"] / max(n["hits"], 1)
            cells = [f"{value:.2f}" for value in (*shares, f1)]
            rows.append([name, KINDS[kind], n["true"], *cells, f"{error:.1f}"])
    header = ["Recording", "Kind", "Clicked", "Precision", "Recall", "F1", "Mean error, px"]
    show(f"Landmarks within {TOLERANCE} px, without a calibration", header, rows)


if __name__ == "__main__":
    main()
