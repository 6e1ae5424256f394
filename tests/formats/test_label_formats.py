"""Labelled sets as Ultralytics, Roboflow, CVAT, ImageTagger and TORSO-21 write them."""

import math
import random

import numpy as np
import pytest

from realitysim_server.errors import InputError, UnrecognizedError
from realitysim_server.formats.labels.labelled_set import open_labelled_set
from realitysim_server.formats.labels.shapes import post_base, rotated_box
from realitysim_server.formats.labels.torso import read_torso
from tests.formats.test_damaged_files import damaged
from tests.formats.test_labelled_set import BOX, ROW, coco, make, voc, yolo

__all__ = ["make"]

NAMES = "names: [ball]\n"
VAL = {"images/val/a.png": None, "labels/val/a.txt": ROW}
CORNERS = 'xtl="16" ytl="12" xbr="32" ybr="24"'
# A quarter turn makes this 12×16 box the ball's.
TURNED = 'xtl="18" ytl="10" xbr="30" ybr="26"'
ROTATION = (
    "<attributes><attribute><name>rotation</name><value>90.0</value></attribute></attributes>"
)
TORSO = """\
images:
  a.png:
    annotations:
    - blurred: true
      concealed: true
      in_image: true
      type: ball
      vector:
      - - 32
        - 24
      - - 16
        - 12
    - {in_image: false, type: L-Intersection}
    height: 48
    metadata: &id001 {League: HSL}
    width: 64
"""
PREFIXED = "label::ball|a.png|64|48|16|12|32|24|24.0|18.0|16|12\n"
VECTOR = 'a.png|ball|{"x1": 16,"y1": 12,"x2": "32","y2": 24,}|bc\n'


def cvat(shape, more=""):
    image = f'<image id="0" name="a.png" width="64" height="48" {more}>{shape}</image>'
    return f'<?xml version="1.0"?>\n<annotations><version>1.1</version>{image}</annotations>'


def beside(name, content):
    return {"images/a.png": None, name: content}


def roboflow(*parts):
    files = {"data.yaml": f"train: ../train/images\nval: ../valid/images\nnc: 1\n{NAMES}"}
    for part, name in zip(parts, "ab", strict=False):
        files |= {f"{part}/images/{name}.png": None, f"{part}/labels/{name}.txt": ROW}
    return files | {"README.roboflow.txt": "Exported in 2024"}


DARKNET = {
    "obj.data": "classes = 1\ntrain = data/train.txt\nnames = data/obj.names\nbackup = backup/\n",
    "obj.names": "ball\n",
    "train.txt": "data/obj_train_data/a.png\n",
    "obj_train_data/a.png": None,
    "obj_train_data/a.txt": ROW,
}
CVAT_ULTRALYTICS = {
    "data.yaml": "Train: Train.txt\nnames:\n  0: ball\npath: .\n",
    "Train.txt": "data/images/Train/a.png\n",
    "images/Train/a.png": None,
    "labels/Train/a.txt": ROW[:-1] + " 7\n",
}
LISTED = {
    **VAL,
    "images/val/b.png": None,
    "labels/val/b.txt": ROW,
    "data.yaml": f"val: v.txt\n{NAMES}",
}
ELSEWHERE = {f"sets/x/{name}": content for name, content in VAL.items()}
SAME_BALL = [
    *(("yolo", start, DARKNET) for start in ("", "obj.data", "obj.names", "train.txt")),
    *(("yolo", start, CVAT_ULTRALYTICS) for start in ("", "data.yaml")),
    *(("yolo", start, roboflow("valid", "train")) for start in ("data.yaml", "valid")),
    *(
        ("yolo", "data.yaml", {**LISTED, "v.txt": line})
        for line in ("./images/val/a.png", "/content/x/images/val/a.png", "C:\\images\\val\\a.png")
    ),
    *(
        ("yolo", "ours.yml", {**files, "ours.yml": f"{text}\ntest:\n{NAMES}"})
        for files, text in [
            (VAL, "val: [images/val]"),
            (VAL, "val: /home/me/set/images/val"),
            ({**ELSEWHERE, "images/val/b.png": None}, "path: sets/x\nval: images/val"),
            ({"images/su\u0308d/a.png": None, "labels/su\u0308d/a.txt": ROW}, "val: images/süd"),
        ]
    ),
    ("yolo", "", {"a.png": None, "a.txt": ROW, "_darknet.labels": "ball"}),
    ("yolo", "", yolo("0 .25 .3 .45 .25 .5 .45 .3 .5")),
    ("yolo", "", yolo(ROW[:-1] + " .3 .3 2 .4 .4 2.0")),
    ("cvat", "", beside("annotations.xml", cvat(f'<box label="ball" {CORNERS} occluded="1"/>'))),
    *(
        ("cvat", "x.xml", beside("x.xml", cvat(shape)))
        for shape in [
            f'<box label="ball" {TURNED} rotation="270.00"/>',
            '<ellipse label="ball" cx="24" cy="18" rx="6" ry="8" rotation="90"/>',
            '<polygon label="ball" points="16,12;32.0,14;20,24"/>',
            '<mask label="ball" rle="1, 9" left="16" top="12" width="16" height="12"/>',
        ]
    ),
    ("coco", "", beside("x.json", coco(bbox=[18, 10, 12, 16], attributes={"rotation": 90.0}))),
    ("coco", "", beside("x.json", coco(segmentation={}, attributes={"rotation": 90.0}))),
    ("voc", "", beside("a.xml", voc(corners=(19, 11, 30, 26), extra=ROTATION))),
    *(("torso-21", start, beside("annotations.yaml", TORSO)) for start in ("", "annotations.yaml")),
    *(
        ("imagetagger", start, beside("export_1.txt", text))
        for start in ("", "export_1.txt")
        for text in [
            f"Set: lab\nlabel::type|filename|width|height\n\n{PREFIXED}",
            "label::ball|a.png|0|0|16|12|32|24|0|0|0|0",
            VECTOR,
            PREFIXED.replace("|", ";"),
            "a.png|ball|16|12|32|24\n",
        ]
    ),
]


def counts(found):
    return {frame.name: len(frame.objects) for frame in found.frames}


@pytest.mark.parametrize(("kind", "start", "files"), SAME_BALL)
def test_every_tool_gives_the_same_box(make, kind, start, files):
    found = open_labelled_set(make(files) / start)
    ((ball,),) = (frame.objects for frame in found.frames)
    assert (found.format, counts(found), found.notices) == (kind, {"a.png": 1}, [])
    assert (ball.label, ball.difficult, ball.box) == ("ball", False, pytest.approx(BOX))


def test_the_named_class_file_wins_and_a_disagreement_is_told(make):
    root = make(
        {**VAL, "labels/val/classes.txt": "robot", "data.yaml": f"val: images/val\n{NAMES}"}
    )
    for start, classes, label, origin in [
        ("data.yaml", None, "ball", "data.yaml"),
        ("", None, "ball", "data.yaml"),
        ("labels/val", None, "robot", "classes.txt"),
        ("labels/val/classes.txt", None, "robot", "classes.txt"),
        ("data.yaml", ["nao"], "robot", "--classes"),
    ]:
        found = open_labelled_set(root / start, classes=classes)
        assert found.frames[0].objects[0].label == label
        (notice,) = found.notices
        assert f"class 0 is '{label}' in" in notice and f"{origin}, which is used" in notice


def test_only_a_part_that_is_named_as_one_stands_for_its_folder(make):
    root = make(
        {f"{name}/{file}": v for name in ("a/train", "b/lab") for file, v in yolo(ROW).items()}
    )
    assert counts(open_labelled_set(root / "a")) == {"a.png": 1}
    with pytest.raises(InputError, match=r"name one of .*lab"):
        open_labelled_set(root / "b")


def test_training_and_scoring_take_their_own_parts(make):
    root = make(roboflow("valid", "train"))
    assert counts(open_labelled_set(root / "data.yaml", split="train")) == {"b.png": 1}
    found = open_labelled_set(root)
    assert counts(found) == {"a.png": 1} and "the part `val`" in found.notices[0]


def test_a_part_that_roboflow_did_not_export_gives_way_with_a_notice(make):
    found = open_labelled_set(make(roboflow("train")) / "data.yaml")
    assert counts(found) == {"a.png": 1} and "its `train` part is used" in found.notices[0]


@pytest.mark.parametrize("val", ["images/val", "[images/val/1, images/val/2]", "v.txt"])
def test_a_part_may_span_folders_with_the_same_names(make, val):
    names = ["1/a.png", "1/b.png", "2/a.png"]
    files = {f"images/val/{name}": None for name in names}
    files |= {"labels/val/1/a.txt": ROW, "labels/val/2/a.txt": ROW * 2}
    root = make({**files, "v.txt": "\n".join(list(files)[:3]), "data.yaml": f"val: {val}\n{NAMES}"})
    assert counts(open_labelled_set(root / "data.yaml")) == dict(zip(names, (1, 0, 2), strict=True))


def test_an_export_without_images_takes_them_from_elsewhere(make):
    files = {name: content for name, content in CVAT_ULTRALYTICS.items() if content}
    root = make({**files, "../walk/a.png": None, "../walk/b.png": None})
    with pytest.raises(InputError, match="name their folder with --images"):
        open_labelled_set(root)
    assert counts(open_labelled_set(root, root / "../walk")) == {"a.png": 1}


@pytest.mark.parametrize(
    "files",
    [
        yolo(""),
        {"images/val/a.png": None, "data.yaml": f"val: images/val\n{NAMES}"},
        beside("a.xml", "<annotation/>"),
        beside("x.json", coco().replace('"annotations"', '"info"')),
        beside("x.xml", cvat("")),
        beside("x.txt", "a.png|ball|not in image"),
    ],
)
def test_a_set_without_boxes_gets_a_notice(make, files):
    found = open_labelled_set(make(files))
    assert counts(found) == {"a.png": 0} and "holds no box at all" in found.notices[-1]


def test_boxes_around_whole_posts_get_a_notice(make):
    found = open_labelled_set(make({**yolo("0 .5 .5 .1 .9"), "classes.txt": "goalpost"}))
    assert "whole posts" in found.notices[0]


def test_cvat_leaves_out_shapes_without_an_area_and_keeps_subsets_apart(make):
    shapes = f'<box label="ball" {CORNERS}/><points label="corner" points="1,2"/>'
    text = cvat(shapes, 'subset="Test"')
    found = open_labelled_set(make({"x.xml": text, "images/Test/a.png": None}))
    assert (counts(found), found.labels) == ({"Test/a.png": 1}, {"ball"})
    assert found.notices[0].endswith("left out: 1 corner")


@pytest.mark.parametrize(("name", "first"), [("frame_{:06d}.PNG", 0), ("frame_{:06d}.png", 1)])
def test_cvat_tracks_follow_the_frames(make, name, first):
    shapes = "".join(
        f'<box frame="{frame}" outside="{outside}" xtl="{x}" ytl="0" xbr="{x + 8}" ybr="8"/>'
        for frame, outside, x in [(1, 0, 10), (3, 0, 30), (4, 1, 30)]
    )
    meta = "<meta><task><size>6</size><mode>interpolation</mode></task></meta>"
    files = {f"images/{name.format(first + frame)}": None for frame in range(6)}
    text = f'<annotations>{meta}<track label="ball">{shapes}</track></annotations>'
    found = open_labelled_set(make({**files, "annotations.xml": text}))
    lefts = [[each.box[0] + 0.5 for each in frame.objects] for frame in found.frames]
    assert lefts == [[], [10], [20], [30], [], []] and len(found.notices) == first


@pytest.mark.parametrize(
    ("row", "difficult"),
    [
        ("label::goalpost_poly|a.png|64|48|20|0|30|0|30|40|20|40", False),
        ("label::goalpost|a.png|64|48|20|0|30|40|25|20|10|40", False),
        ("a.png|left_goalpost|20|0|30|40|c", True),
    ],
)
def test_a_whole_post_becomes_its_base(make, row, difficult):
    found = open_labelled_set(make({"x.txt": row, "a.png": None}))
    (post,) = found.frames[0].objects
    assert (post.label, post.difficult) == ("goal_post", difficult)
    assert post.box == pytest.approx((19.5, 29.5, 29.5, 39.5))


def test_a_post_that_the_lower_edge_cuts_is_difficult(make):
    root = make(beside("x.txt", "label::goalpost|a.png|64|48|20|0|30|47"))
    assert open_labelled_set(root).frames[0].objects[0].difficult


def test_a_class_is_scored_only_where_someone_looked_for_it(make):
    rows = f'{VECTOR}a.png|robot|not in image\nb.png|ball|1|1|9|9\nb.png|L|{{"x1": 1, "y1": 2}}'
    root = make({"a.png": None, "b.png": None, "x.txt": rows})
    found = open_labelled_set(root)
    assert [frame.labels for frame in found.frames] == [{"ball", "robot"}, {"ball"}]
    assert "left out: 1 L" in found.notices[0] and "robot in 1" in found.notices[1]
    assert open_labelled_set(root, unlabelled="empty").frames[1].labels == {"ball", "robot"}


def test_torso_may_be_larger_than_other_yaml_files(write):
    images = "".join(f"  {n}.png: {{annotations: [], note: {'x' * 5000}}}\n" for n in range(900))
    assert len(read_torso(write(f"{TORSO}{images}")).annotations) == 901


def test_rotated_boxes_and_post_bases_fit_their_turned_outlines():
    generator, circle = np.random.default_rng(0), np.exp(1j * np.linspace(0, math.tau, 2000))
    for a, b, degrees in generator.uniform([5, 30, -180], [9, 90, 180], (40, 3)):
        corners = np.array([a + b * 1j, -a + b * 1j, -a - b * 1j, a - b * 1j])
        turn = np.exp(1j * math.radians(degrees))
        for is_ellipse, outline in (
            (False, corners),
            (True, a * circle.real + 1j * b * circle.imag),
        ):
            x, y = (outline * turn).real, (outline * turn).imag
            box = rotated_box((-a, -b, a, b), degrees, is_ellipse=is_ellipse)
            assert box == pytest.approx((x.min(), y.min(), x.max(), y.max()), abs=0.01)
        lean = np.exp(1j * math.radians(degrees / 4))
        x0, y0, x1, y1 = post_base(
            [(z.real, z.imag) for z in generator.permutation(corners) * lean]
        )
        assert complex(x0 + x1, y0 + y1) / 2 == pytest.approx((b - a) * 1j * lean)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (
            "x.txt",
            PREFIXED + "label::ball|a.png|64|48|1",
            "line 2: this export format is not recog",
        ),
        ("x.txt", PREFIXED[1:] + PREFIXED, "line 1: this export format is not recog"),
        ("x.txt", "a.png|ball|16|12|8|8", "export the corners"),
        ("x.txt", 'a.png|ball|{"x1": 16, "y2": 12}', "line 1: the vector is"),
        ("x.yaml", TORSO.replace("type: ball", "typ: ball"), "line 4: the annotation has no type"),
        ("x.yaml", TORSO.replace("- - 32", "- - x"), "line 9: vector is 'x'"),
        ("x.yaml", TORSO + "  b.png: " + "[" * 60, "nested more than"),
        ("x.xml", cvat('<box label="ball" xtl="1"/>'), "image 1, shape 1: ytl is missing"),
        (
            "data.yaml",
            f"val: images/vall\n{NAMES}",
            "line 1: val is 'images/vall', but there is no",
        ),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_named(make, name, content, message):
    with pytest.raises(InputError, match=message):
        open_labelled_set(make(beside(name, content)) / name)


@pytest.mark.parametrize(
    ("name", "content", "seen"),
    [
        ("x.yaml", "joints: [hip]", "YAML with the keys 'joints'"),
        ("x.xml", "<!-- a --><dataset/>", "XML with the root 'dataset'"),
        ("x.txt", "a.png 1,2,3,4,0", "first line is 'a.png 1,2,3,4,0'"),
    ],
)
def test_other_files_are_unrecognized(make, name, content, seen):
    root = make(beside(name, content))
    for path in (root, root / name):
        with pytest.raises(UnrecognizedError, match=seen):
            open_labelled_set(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("x.yaml", beside("x.yaml", TORSO)),
        ("x.txt", beside("x.txt", PREFIXED + VECTOR)),
        ("x.xml", beside("x.xml", cvat(f'<box label="ball" {TURNED} rotation="10"/>'))),
        ("obj.data", DARKNET),
        ("train.txt", DARKNET),
    ],
)
def test_damage_gives_sound_boxes_or_a_message(make, name, files):
    root, generator, refused = make(files), random.Random(0), 0
    for _ in range(60):
        make({name: damaged(files[name].encode(), generator)})
        try:
            frames = open_labelled_set(root / name).frames
        except InputError as error:
            assert str(root) in str(error)
            refused += 1
            continue
        boxes = np.reshape([thing.box for frame in frames for thing in frame.objects], (-1, 4))
        assert np.isfinite(boxes).all() and (boxes[:, 2:] > boxes[:, :2]).all()
    assert refused
