import cv2
import numpy as np
import pytest

from realitysim_server.errors import InputError, ProgramFailure
from realitysim_server.evaluation.vision import run as vision_run
from realitysim_server.evaluation.vision.frame_sources import SOLE, EvaluationFrames, PlannedFrame
from realitysim_server.geometry.lens import Lens
from realitysim_server.vision.labelled import LabelledFrame, TrueObject
from realitysim_server.vision.percepts import Detection

IMAGE = cv2.imencode(".png", np.zeros((30, 40, 3), np.uint8))[1].tobytes()
BOX = 0, 0, 9, 9


class Scripted:
    name, is_timed = "scripted", True

    def __init__(self, *answers):
        self.answers, self.lenses = iter(answers), []

    def detect(self, frame, data):
        self.lenses.append(frame.lens)
        if (count := next(self.answers)) is None:
            raise ProgramFailure("it crashed")
        return [Detection("ball", BOX, 1)] * count


def run(detector, images, lens=None, before=None):
    objects, labels = (TrueObject("ball", BOX),), frozenset({"ball"})
    frames = [
        PlannedFrame.of(LabelledFrame(str(n), lambda data=data: data, objects, labels, lens))
        for n, data in enumerate(images)
    ]
    source = EvaluationFrames("some", {SOLE: frames})
    return vision_run.run_detector(source, detector, None, 0.05, before or {})


def test_failed_frames_miss_their_objects_and_start_ups_are_not_timed():
    frames = run(Scripted(1, 1, None, 1, 1), [IMAGE] * 5 + [IMAGE[:60]]).versions[SOLE]
    assert [each.seconds is not None for each in frames] == [False, True, False, False, True, False]
    assert [len(each.faults) for each in frames] == [0, 0, 1, 0, 0, 1]
    assert frames[2].failure == "it crashed" and "damaged" in frames[5].failure


def test_only_the_worst_frames_are_pictured_and_those_that_got_worse_first():
    worst = run(Scripted(*range(2, 22)), [IMAGE] * 20, before={"0": {}}).worst
    assert [int(frame.name) for frame, _ in worst] == [0, *range(19, 8, -1)]


def test_a_lens_is_scaled_to_the_image_but_not_stretched():
    run(detector := Scripted(1), [IMAGE], lens := Lens.from_field_of_view(80, 60, 1))
    assert detector.lenses == [lens.resized(40, 30)]
    with pytest.raises(InputError, match="calibrated for 80×40"):
        run(Scripted(1), [IMAGE], Lens.from_field_of_view(80, 40, 1))


def test_each_real_detection_recurs_at_most_once():
    real, other = (run(Scripted(*n), [IMAGE] * 2).versions[SOLE] for n in ((1, 3), (5, 1)))
    assert vision_run.recurrence(real, other) == {"ball": 0.5}
