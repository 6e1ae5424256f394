"""The stack on real frames that nothing was fitted to."""

import pytest

from benchmarks import landmarks, vision_accuracy
from realitysim_server.vision.percepts import BallKind
from realitysim_server.vision.stack import VisionStack

pytestmark = pytest.mark.usefixtures("shared_data")


def test_nao_frames_of_other_robots_without_a_calibration():
    scores = vision_accuracy.score(vision_accuracy.nao_frames())
    targets = {"ball": 0.8, "robot": 0.65, "penalty_mark": 0.65, "goal_post": 0.55}
    assert [label for label, minimum in targets.items() if scores[label]["f1"] < minimum] == []


def test_the_end_of_the_match():
    assert vision_accuracy.score(vision_accuracy.match_frames())["ball"]["f1"] >= 0.85


@pytest.mark.parametrize("cast", ["no cast", "warm", "cold"])
def test_orange_balls(cast):
    frames = vision_accuracy.orange_frames(cast)
    assert vision_accuracy.score(frames, BallKind.ORANGE)["ball"]["f1"] >= 0.8


def test_junctions_and_yellow_posts_are_where_people_clicked():
    counts = landmarks.counts("nao-grid", VisionStack())
    assert counts["any"]["hits"] > max(0.8 * counts["any"]["found"], 0.5 * counts["any"]["true"])
    assert counts["G"]["hits"] > 0.85 * counts["G"]["true"]
    assert 2 * counts["G"]["hits"] / (counts["G"]["found"] + counts["G"]["true"]) > 0.85
