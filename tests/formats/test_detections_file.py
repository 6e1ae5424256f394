import json
import math
import random

import pytest

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.detections_file import parse_detections, read_detections
from realitysim_server.vision.percepts import Detection, GroundPoint
from tests.formats.test_damaged_files import damaged

BALL = {"label": "ball", "box": [1, 2, 3, 4]}
GROUND = {"x": 1, "y": 2, "covariance": [[3, 4], [4, 9]], "distance": 5, "bearing": 0.5}
LINES = "".join(
    json.dumps({"file": name, "detections": found, "lines": []}) + "\n"
    for name, found in (("a.jpg", [{**BALL, "score": 0.5, "ground": GROUND}]), ("b.jpg", []))
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_each_frame_its_detections(write, encoding):
    ball = Detection("ball", (1, 2, 3, 4), 0.5, GroundPoint(1, 2, ((3, 4), (4, 9)), 5, 0.5))
    path = write(LINES.replace("\n", "\r\n\r\n").encode(encoding))
    assert read_detections(path) == {"a.jpg": [ball], "b.jpg": []}


def test_what_may_be_left_out_or_added():
    post = {**BALL, "label": "Goal Post", "ground": {"x": 1, "y": 2}, "features": {}, "points": 1}
    first, second = parse_detections([post, {**BALL, "confidence": 0.25, "ground": None}])
    assert (first.label, first.score, first.ground.y) == ("goal_post", 1, 2)
    assert math.isnan(first.ground.distance) and math.isnan(first.ground.covariance[1][1])
    assert (second.score, second.ground) == (0.25, None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"boxes": []}, "detections is missing"),
        ([BALL] * 1001, "the limit is 1000"),
        ([BALL, 3], "detection 2: it is 3"),
        ([{**BALL, "label": 0}], "label is 0"),
        ([{**BALL, "label": "\x1b[2J"}], "not a class name"),
        ([{**BALL, "box": [3, 2, 1, 4]}], "x0 <= x1"),
        ([{**BALL, "box": [1, 2, 3]}], "4 finite numbers"),
        ([{**BALL, "box": [1, 2, 3, 10**400]}], "4 finite numbers"),
        ([{**BALL, "box": [1, 2, 3, 1e200]}], "in pixels"),
        ([{**BALL, "score": math.nan}], "score is NaN"),
        ([{**BALL, "score": True}], "score is true"),
        ([{**BALL, "ground": {"x": 1}}], "ground.y is missing"),
        ([{**BALL, "ground": {**GROUND, "covariance": [1, 2]}}], "ground.covariance"),
    ],
)
def test_bad_detections_are_refused(content, message):
    with pytest.raises(InputError, match=message):
        parse_detections(content)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINES * 2, "line 3: 'a.jpg' is already on line 1"),
        (LINES[:-9], "line 2: not valid JSON"),
        ('[{"image_id": 1}]', "line 1: each frame needs one line"),
        ('{"a":' * 100_000, "nested too deeply"),
    ],
    ids=["twice", "cut", "list", "deep"],
)
def test_a_bad_line_is_named(write, text, message):
    with pytest.raises(InputError, match=message):
        read_detections(write(text))


def test_damage_gives_sound_detections_or_a_message(write):
    generator, outcomes = random.Random(0), set()
    for _ in range(500):
        path = write(damaged(LINES.encode(), generator))
        try:
            for found in read_detections(path).values():
                assert all(math.isfinite(one.score + sum(one.box)) for one in found)
            outcomes.add("read")
        except InputError as error:
            assert str(path) in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
