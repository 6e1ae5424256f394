from dataclasses import replace

import numpy as np
import pytest
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval

from realitysim_server.evaluation.vision.findings import classify_detections
from realitysim_server.evaluation.vision.metrics import score_class
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.vision.labelled import LabelledFrame, TrueObject
from realitysim_server.vision.matching import match
from realitysim_server.vision.percepts import Detection, GroundPoint

LABELS = ("ball", "goal_post", "robot")
LENS, POSE = Lens(640, 480, 500, 500, 319.5, 239.5), Pose(1, 1, 0.5, 0, 0.3)


def frame(*objects, **more):
    return LabelledFrame("a.jpg", bytes, objects, frozenset(LABELS), **more)


def scores(label, pairs, min_score=None, in_meters=False):
    own, coco = (
        [each for f, found in pairs for each in classify_detections(f, found, 0.05, as_coco)]
        for as_coco in (False, True)
    )
    return score_class(label, own, coco, min_score, in_meters)


def around(*point):
    u, v = field_to_pixel(LENS, POSE, np.array(point)).tolist()
    return u - 9, v - 9, u + 9, v + 9


@pytest.mark.parametrize(("right", "expected"), [(20, [0]), (20.1, [None])])
def test_half_an_overlap_is_just_enough(right, expected):
    assert match([(0, 0, right, 10)], [TrueObject("ball", (0, 0, 10, 10))], False) == expected


@pytest.mark.parametrize(
    ("center", "expected"), [((15, -1), [0]), ((15.1, 1), [None]), ((5, 3.1), [None])]
)
def test_a_center_must_lie_in_the_doubled_box(center, expected):
    u, v = center
    mark = TrueObject("penalty_mark", (0, 0, 10, 2))
    assert match([(u - 40, v - 40, u + 40, v + 40)], [mark], True) == expected


def test_doubles_are_false_and_difficult_objects_count_neither_way():
    one, two, three = ((x, 0, x + 10, 10) for x in (0, 50, 100))
    true = TrueObject("ball", one), TrueObject("ball", two, None, True), TrueObject("ball", three)
    unseen = TrueObject("ball", (200, 0, 210, 10), None, True)
    found = [Detection("ball", box, 0.9) for box in (one, one, two, two)]
    overall = scores("ball", [(frame(*true, unseen), found)]).overall
    assert (overall.objects, overall.hits, overall.false, overall.f1) == (2, 1, 1, 0.5)


def test_only_a_frames_own_labels_are_scored():
    assert classify_detections(frame(), [Detection("feet", (0, 0, 9, 9), 1)], 0.05) == []


def test_a_least_score_changes_f1_but_not_average_precision():
    box = 0, 0, 10, 10
    pairs = [(frame(TrueObject("ball", box)), [Detection("ball", box, 0.3)])]
    overall = scores("ball", pairs, min_score=0.5).overall
    assert (overall.objects, overall.f1, overall.ap50) == (1, 0, 1)


def test_a_post_has_average_precision_under_both_rules():
    post, found = TrueObject("goal_post", (0, 0, 10, 10)), Detection("goal_post", (4, 4, 6, 6), 1)
    overall = scores("goal_post", [(frame(post), [found])]).overall
    assert (overall.f1, overall.ap50, overall.ap_center) == (1, 0, 1)


def test_ground_error_and_bands_of_distance():
    near = TrueObject("ball", around(2.5, 1, 0.05), (2.5, 1))
    far = TrueObject("ball", around(5, 1, 0.05))
    posed = frame(near, far, lens=LENS, pose=POSE)
    found, in_the_sky = Detection("ball", around(2.5, 1.01, 0.05), 1), (0, 0, 9, 9)
    result = scores("ball", [(posed, [found, replace(found, box=in_the_sky)])], in_meters=True)
    assert result.overall.ground_error == pytest.approx(0.01)
    counts = {name: (each.objects, each.hits, each.false) for name, each in result.bands.items()}
    assert counts == {"1–2 m": (1, 1, 0), "3–4.5 m": (1, 0, 0), "over 6 m": (0, 0, 1)}
    said = replace(found, ground=GroundPoint(2.8, 1.4, ((0, 0), (0, 0)), 0, 0))
    assert scores("ball", [(posed, [said])]).overall.ground_error == pytest.approx(0.5)


@pytest.mark.parametrize("seed", range(5))
def test_ap50_agrees_with_pycocotools(seed):
    random = np.random.default_rng(seed)

    def box():
        # On a coarse grid overlaps tie, and often are exactly one half.
        low = 4 * random.integers(0, 5, 2)
        return tuple(map(float, (*low, *(low + 4 * random.integers(1, 5, 2)))))

    def coco(image, each):
        x0, y0, x1, y1 = each.box
        bbox = [x0, y0, x1 - x0, y1 - y0]
        return {"image_id": image, "category_id": LABELS.index(each.label), "bbox": bbox}

    pairs, truths, results = [], [], []
    for image in range(25):
        labels = random.choice(LABELS, random.integers(9)).tolist()
        objects = [TrueObject(label, box(), None, random.random() < 0.2) for label in labels]
        guesses = [(each.label, each.box) for each in objects if random.random() < 0.6]
        guesses += [(label, box()) for label in LABELS * (130 if image == 3 else 2)]
        found = [Detection(*each, round(random.random(), 1)) for each in guesses]
        pairs.append((frame(*objects), found))
        truths += [coco(image, o) | {"iscrowd": int(o.difficult), "area": 1} for o in objects]
        results += [coco(image, each) | {"score": each.score} for each in found]
    truth = COCO()
    truth.dataset = {
        "info": {},
        "images": [{"id": image} for image in range(25)],
        "categories": [{"id": number} for number in range(len(LABELS))],
        "annotations": [each | {"id": number} for number, each in enumerate(truths, start=1)],
    }
    truth.createIndex()
    reference = COCOeval(truth, truth.loadRes(results), "bbox")
    reference.evaluate()
    reference.accumulate()
    expected = reference.eval["precision"][0, :, :, 0, -1].mean(axis=0)
    assert expected.min() > 0.02
    assert [scores(label, pairs).overall.ap50 for label in LABELS] == pytest.approx(
        expected, abs=1e-9
    )
