"""The stack on real frames. Only the other teams' venues were trained on.

Each floor lies within 0.05 of its figure in docs/benchmarks.md.
"""

import pytest

from benchmarks import landmarks, vision_accuracy
from realitysim_server.vision.percepts import BallKind
from realitysim_server.vision.stack import VisionStack
from scripts.footage_labels import WITH_ORANGE_BALL, venue_frames

pytestmark = pytest.mark.usefixtures("shared_data")


def test_nao_frames_of_other_robots_without_a_calibration():
    scores = vision_accuracy.score(vision_accuracy.nao_frames())
    targets = {"ball": 0.91, "robot": 0.89, "penalty_mark": 0.87, "goal_post": 0.72}
    assert [label for label, minimum in targets.items() if scores[label]["f1"] < minimum] == []


def test_the_end_of_the_match():
    assert vision_accuracy.score(vision_accuracy.match_frames())["ball"]["f1"] >= 0.9


@pytest.mark.parametrize("cast", vision_accuracy.CASTS)
def test_orange_balls(cast):
    frames, minimum = vision_accuracy.orange_frames(cast), 0.92 if cast == "warm" else 0.96
    assert vision_accuracy.score(frames, BallKind.ORANGE)["ball"]["f1"] >= minimum


@pytest.mark.parametrize(
    ("name", "floors", "precision"),
    [
        ("nao-straight", {"L": 0.51, "T": 0.63, "X": 0.84, "any": 0.7, "G": 0.94}, 0.87),
        ("nao-grid", {"L": 0.65, "T": 0.69, "X": 0.7, "any": 0.71, "G": 0.86}, 0.82),
    ],
)
def test_junctions_and_yellow_posts_are_where_people_clicked(name, floors, precision):
    counts = landmarks.counts(name, VisionStack())
    for kind, minimum in floors.items():
        own = counts[kind]
        assert 2 * own["hits"] / (own["found"] + own["true"]) >= minimum, kind
        assert own["off"] / own["hits"] <= 2, kind
    assert counts["any"]["hits"] >= precision * counts["any"]["found"]
    assert counts["G"]["hits"] > 0.85 * counts["G"]["true"]


@pytest.mark.parametrize(
    ("venue", "label", "key", "floor"),
    [
        ("yellow-turf", "ball", "f1", 0.95),
        ("lab-faint", "penalty_mark", "f1", 0.9),
        ("kidsize", "ball", "precision", 0.89),
    ],
)
def test_near_yellow_balls_faint_marks_and_red_clothes(venue, label, key, floor):
    ball = BallKind.ORANGE if venue in WITH_ORANGE_BALL else BallKind.BLACK_WHITE
    assert vision_accuracy.score(venue_frames(venue), ball)[label][key] >= floor
