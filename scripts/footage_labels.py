"""Reads the model-labelled frames of other teams' footage. Boxes run from the image's corner."""

import csv
from collections import defaultdict
from functools import partial
from pathlib import Path

from benchmarks.common import real
from realitysim_server.vision.labelled import LabelledFrame, TrueObject
from realitysim_server.vision.objects.network import LEARNED_LABELS
from realitysim_server.vision.percepts import GOAL_POST

VENUES = {
    "kidsize": ("kidsize-walk", "kidsize-scan"),
    "yellow-turf": ("yellow-turf",),
    "lab-faint": ("lab-faint",),
    "middle-size": ("middle-size",),
    "small-size": ("small-size",),
}
WITH_ORANGE_BALL = {"kidsize", "small-size"}
_WITHOUT_POST_LABELS = {"middle-size", "small-size"}


def venue_frames(venue: str) -> list[LabelledFrame]:
    """Return a venue's labelled frames, without lenses or poses."""
    lines = Path(__file__).with_suffix(".csv").read_text("utf-8").splitlines()
    found: dict[tuple[str, int], list[TrueObject]] = defaultdict(list)
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        objects = found[row["recording"], int(row["frame"])]
        if row["label"]:
            box = tuple(float(row[key]) - 0.5 for key in ("x0", "y0", "x1", "y1"))
            objects.append(TrueObject(row["label"], box, difficult=row["difficult"] == "1"))
    labels = frozenset(LEARNED_LABELS) - ({GOAL_POST} if venue in _WITHOUT_POST_LABELS else set())
    sources = {name: real(name).source for name in VENUES[venue]}
    return [
        LabelledFrame(f"{name}/{index}", partial(sources[name].read, index), tuple(objects), labels)
        for (name, index), objects in found.items()
        if name in sources
    ]
