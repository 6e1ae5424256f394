import json
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest

from realitysim_server.errors import InputError, ProgramFailure
from realitysim_server.evaluation.external.program import ExternalProgram
from realitysim_server.evaluation.vision.detectors import ExternalDetector, SavedDetections
from realitysim_server.formats.labels.labelled_set import open_labelled_set
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.vision.labelled import LabelledFrame
from realitysim_server.vision.percepts import box_overlaps

EXAMPLE = [sys.executable, str(Path(__file__).parents[2] / "examples" / "outside_detector.py")]


def frame(name="a.jpg"):
    return LabelledFrame(name, bytes, (), frozenset())


class Scripted:
    name = "scripted"

    def __init__(self, reply):
        self.reply = reply

    def ask(self, image, details):
        self.details = json.loads(json.dumps(details))
        return self.reply


def test_a_program_is_told_what_is_known_of_a_frame():
    program = Scripted({"detections": []})
    assert ExternalDetector(program).detect(frame(), b"") == []
    assert program.details == {"file": "a.jpg"}
    posed = replace(frame(), lens=Lens(64, 48, 50, 51, 32, 24), pose=Pose(1, 2, 0.5, 3), t=0.0)
    ExternalDetector(program).detect(posed, b"")
    assert program.details == {
        "file": "a.jpg",
        "camera": {"width": 64, "height": 48, "fx": 50, "fy": 51, "cx": 32, "cy": 24}
        | {"model": "plumb_bob", "distortion": [0] * 5},
        "pose": {"x": 1, "y": 2, "z": 0.5, "yaw": 3, "pitch": 0, "roll": 0},
        "t": 0,
    }


@pytest.mark.parametrize(
    ("reply", "message"), [({"detections": [{}]}, "label is missing"), ({"error": "dark"}, "dark")]
)
def test_a_bad_answer_fails_the_frame(reply, message):
    with pytest.raises(ProgramFailure, match=message):
        ExternalDetector(Scripted(reply)).detect(frame(), b"")


@pytest.fixture
def saved(tmp_path):
    names = ["C:\\run\\A.JPG", "b", "one/c.jpg", "two/c.jpg"]
    lines = [
        {"file": name, "detections": [{"label": "ball", "box": [0, 0, 1, 1], "score": at}]}
        for at, name in enumerate(names)
    ]
    (path := tmp_path / "d.jsonl").write_text("\n".join(map(json.dumps, lines)))
    return path


def test_saved_detections_are_found_by_name(saved):
    detector = SavedDetections(saved, ["a.jpg", "z.jpg"])
    scores = [
        detector.detect(frame(name), b"")[0].score for name in ("a.jpg", "b.png", "two/c.jpg")
    ]
    assert scores == [0, 1, 3]
    for name, message in (("z.jpg", "no line"), ("three/c.jpg", "no line"), ("c.jpg", "both")):
        with pytest.raises(ProgramFailure, match=message):
            detector.detect(frame(name), b"")


def test_detections_of_other_frames_are_refused(saved):
    with pytest.raises(InputError, match=r"matched 0 of 1 .*A\.JPG.*'z\.jpg'"):
        SavedDetections(saved, ["z.jpg"])


def test_the_example_finds_a_drawn_ball_by_command_and_by_url():
    image = np.full((120, 160, 3), (50, 130, 40), np.uint8)
    cv2.circle(image, (100, 50), 24, (230, 230, 230), -1)
    for offset in (0, *(16 * np.exp(2j * np.pi * np.arange(5) / 5))):
        cv2.circle(image, (round(100 + offset.real), round(50 + offset.imag)), 5, (30, 30, 30), -1)
    data, answers = cv2.imencode(".png", image)[1].tobytes(), []
    with subprocess.Popen([*EXAMPLE, "--port", "0"], stdout=subprocess.PIPE, text=True) as server:
        try:
            for target in (shlex.join(EXAMPLE), server.stdout.readline()):
                with ExternalProgram(target, 60, 60) as program:
                    answers.append(ExternalDetector(program).detect(frame(), data))
        finally:
            server.kill()
    assert answers[0] == answers[1]
    assert box_overlaps(answers[0][0].box, (76, 26, 124, 74)) > 0.6


def test_the_example_finds_most_real_balls(shared_data):
    hits = []
    with ExternalProgram(shlex.join(EXAMPLE), 60, 60) as program:
        for real in open_labelled_set(shared_data / "labelled/nao-objects/train").frames[1::12]:
            if balls := [thing.box for thing in real.objects if thing.label == "ball"]:
                found = [one.box for one in ExternalDetector(program).detect(real, real.read())]
                hits.append((box_overlaps(found, balls) >= 0.5).any())
    assert np.mean(hits) > 0.5
