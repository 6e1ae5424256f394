import json
import random
from pathlib import Path

import numpy as np
import PIL.Image
import pytest

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.class_names import normal_label
from realitysim_server.formats.labels.labelled_set import open_labelled_set
from realitysim_server.imaging.decoding import decode_image
from tests.formats.test_damaged_files import damaged

# The ball covers columns 16 to 31 and rows 12 to 23 of a 64×48 image.
BOX = (15.5, 11.5, 31.5, 23.5)
ROW = "0 0.375 0.375 0.25 0.25\n"
NAMES = {"classes.txt": "Soccer Ball\nreferee\n"}


def voc(filename="a.png", size=(64, 48), corners=(17, 13, 32, 24), extra=""):
    box = "<xmin>{}</xmin><ymin>{}</ymin><xmax>{}</xmax><ymax>{}</ymax>".format(*corners)
    return (
        f"<annotation><filename>{filename}</filename>"
        f"<size><width>{size[0]}</width><height>{size[1]}</height></size>"
        f"<object><name>Ball</name>{extra}<bndbox>{box}</bndbox></object></annotation>"
    )


def coco(names=("a.png",), size=(64, 48), **changes):
    mark = {"image_id": 0, "category_id": 7, "bbox": [16, 12, 16, 12], **changes}
    images = [
        {"id": at, "file_name": name, "width": size[0], "height": size[1]}
        for at, name in enumerate(names)
    ]
    categories = [{"id": 7, "name": "ball"}, {"id": 2, "name": "NAO"}]
    return json.dumps({"images": images, "annotations": [mark], "categories": categories})


@pytest.fixture
def make(tmp_path):
    """Writes files by name; None stands for an image."""

    def make(files):
        root = tmp_path / "sets" / "of" / "ours" / "set"
        for name, content in files.items():
            (path := root / name).parent.mkdir(parents=True, exist_ok=True)
            if content is None:
                PIL.Image.new("RGB", (64, 48)).save(path)
            else:
                path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return root

    return make


def yolo(row):
    return {"a.png": None, "a.txt": row, **NAMES}


SPLIT = {"images/val/a.png": None, "labels/val/a.txt": ROW, "images/train/b.png": None}
NESTED = {"images/a.png": None, "labels/a.txt": ROW, "notes.txt": "hello", **NAMES}
PART = "<part><name>patch</name><bndbox><xmin>1</xmin></bndbox></part>"
SAME_BALL = [
    ("yolo", "", yolo(ROW)),
    *(("yolo", start, NESTED) for start in ("", "images", "labels")),
    ("yolo", "images/val", {**SPLIT, "data.yaml": "names: [ball]"}),
    ("yolo", "labels/val", {**SPLIT, "obj.names": "0 ball\n1 robot"}),
    ("yolo", "data.yaml", {**SPLIT, "data.yaml": "path: /x\nval: images/val\nnames:\n  0: ball"}),
    ("yolo", "", yolo("0 .25 .25 .5 .3 .4 .5")),
    ("yolo", "", yolo("0\t0,375\t0,375\t0,25\t0,25")),
    ("yolo", "", yolo("# ball\r\n\r\n0.0,3.75e-1,0.375,0.25,0.25".encode("utf-16"))),
    (
        "yolo",
        "",
        {"a.png": None, "a.txt": ROW[:-1] + " 0 1", "data.yaml": "names: [ball]\nkpt_shape: [1]"},
    ),
    ("yolo", "", {**yolo(ROW), "camera.xml": "<opencv_storage/>"}),
    ("voc", "", {"a.png": None, "a.xml": voc("stale.png", extra=PART), "notes.txt": "hello"}),
    ("voc", "", {"a.png": None, "1.xml": voc("C:\\data\\A.PNG")}),
    ("voc", "", {"JPEGImages/a.png": None, "Annotations/a.xml": voc(size=(0, 0))}),
    ("voc", "", {"a.png": None, "a.xml": voc(size=(128, 96), corners=(33, 25, 64, 48))}),
    ("coco", "", {"a.png": None, "_annotations.coco.json": coco(), "other.json": "{}"}),
    ("coco", "x.json", {"images/a.png": None, "x.json": coco(["/old/a.png"], image_id="0")}),
    ("coco", "", {"a.png": None, "x.json": coco(size=("64", "48"), iscrowd="0")}),
    ("coco", "", {"val/a.png": None, "annotations/instances_val.json": coco()}),
    ("coco", "", {"a.png": None, "x.json": coco(size=(32, 24), bbox=[8, 6, 8, 6])}),
]


@pytest.mark.parametrize(("kind", "start", "files"), SAME_BALL)
def test_every_format_and_layout_gives_the_same_box(make, kind, start, files):
    found = open_labelled_set(make(files) / start)
    (frame,) = found.frames
    (ball,) = frame.objects
    assert (found.format, frame.name, found.notices) == (kind, "a.png", [])
    assert (ball.label, ball.difficult, ball.box) == ("ball", False, pytest.approx(BOX))
    assert decode_image(frame.read()).shape == (48, 64, 3)


def test_the_working_folder_can_be_the_set(make, monkeypatch):
    monkeypatch.chdir(make(NESTED) / "images")
    assert open_labelled_set(Path()).frames[0].objects[0].box == BOX


def test_an_image_without_labels_is_background_in_yolo_only(make):
    root = make({f"{folder}/f{n}.png": None for folder in "yv" for n in (1, 2, 10)})
    make({"y/f10.txt": ROW, "y/f2.txt": "\n", "y/gone.txt": ROW, "v/f10.xml": voc(), **NAMES})

    def counts(folder, **options):
        frames = open_labelled_set(root / folder, **options).frames
        return [(frame.name, len(frame.objects)) for frame in frames]

    assert counts("y") == [("f1.png", 0), ("f2.png", 0), ("f10.png", 1)]
    assert counts("v", unlabelled="empty") == counts("y")
    assert counts("y", unlabelled="skip") == [("f2.png", 0), ("f10.png", 1)]
    assert counts("v") == [("f10.png", 1)]
    assert (
        "2 of 3 images have no labels and are skipped" in open_labelled_set(root / "v").notices[0]
    )
    assert "'gone'" in open_labelled_set(root / "y").notices[0]


def test_classes_name_yolo_numbers_and_pick_among_others(make):
    root = make({"y/a.png": None, "y/a.txt": ROW, "c/a.png": None, "c/x.json": coco(), **NAMES})
    assert open_labelled_set(root / "y").labels == {"ball", "referee"}
    assert open_labelled_set(root / "y", classes=["nao"]).frames[0].objects[0].label == "robot"
    assert open_labelled_set(root / "c").labels == {"ball", "robot"}
    frame = open_labelled_set(root / "c", classes=["Robots"]).frames[0]
    assert (frame.labels, frame.objects) == ({"robot"}, ())


def test_difficult_and_crowd_objects_are_marked(make):
    hard = voc(extra="<difficult>1</difficult>")
    root = make({"v/a.xml": hard, "c/x.json": coco(iscrowd=1), "walk/images/a.png": None})
    for folder in "vc":
        assert open_labelled_set(root / folder, root / "walk").frames[0].objects[0].difficult


def test_coco_keeps_images_of_one_name_apart(make):
    root = make({"1/a.png": None, "2/a.png": None, "x.json": coco(["2\\a.png", "1/a.png"])})
    frames = open_labelled_set(root).frames
    assert [(frame.name, len(frame.objects)) for frame in frames] == [
        ("1/a.png", 0),
        ("2/a.png", 1),
    ]


@pytest.mark.parametrize("ending", ["jpg", "png", "tiff", "webp"])
def test_shares_are_of_the_upright_image(make, ending):
    root = make({"a.txt": "0 .5 .5 1 1", **NAMES})
    exif = PIL.Image.Exif()
    exif[274] = 6
    PIL.Image.new("RGB", (64, 48)).save(root / f"a.{ending}", exif=exif)
    frame = open_labelled_set(root).frames[0]
    height, width, _ = decode_image(frame.read()).shape
    assert frame.objects[0].box == (-0.5, -0.5, width - 0.5, height - 0.5)


def test_doubtful_boxes_get_a_notice(make):
    found = open_labelled_set(make(yolo("0 .5 .5 0 0\n0 1 1 .5 .5")))
    assert len(found.frames[0].objects) == 1
    assert "line 1: the box has no area" in found.notices[0]
    assert "line 2: most of the box lies outside" in found.notices[1]


@pytest.mark.parametrize("saved_as", ["gbk", "utf-8", "utf-8-sig", "utf-16"])
def test_xml_that_declares_an_encoding(make, saved_as):
    text = '<?xml version="1.0" encoding="GBK"?>' + voc().replace("Ball", "足球")
    root = make({"a.png": None, "a.xml": text.encode(saved_as)})
    assert open_labelled_set(root).labels == {"足球"}


def test_class_names():
    written = ["Goal Post", "goalposts", "penalty-spot", "PenaltyMark", "nao", "goal", "L  Cross"]
    ours = ["goal_post"] * 2 + ["penalty_mark"] * 2 + ["robot", "goal", "L Cross"]
    assert list(map(normal_label, written)) == ours
    assert normal_label("crew 👩\u200d🔧") == "crew 👩\u200d🔧"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (yolo(ROW + "0 24 18 16 12"), r"a.txt, line 2: 24 looks like pixels"),
        (yolo("2 .5 .5 .1 .1"), r"line 1: class 2 has no name; .*classes.txt"),
        (yolo("ball .5 .5 .1 .1"), r"line 1: the class is 'ball'"),
        (yolo("0 .5 .5 .1 .1 .9"), r"line 1: the row has 6 values"),
        (yolo("0 .5 .5 -.1 .1"), r"line 1: the box has a negative"),
        (yolo("0 nan .5 .1 .1"), r"line 1: .* not a finite number"),
        ({**yolo(ROW), "a.png": b"junk"}, r"a.png: it is damaged"),
        ({**yolo(ROW), "a.jpg": None}, r"fits both 'a.jpg' and 'a.png'"),
        ({"a.png": None, "a.txt": ROW}, r"no classes.txt"),
        ({"b.png": None, "a.txt": ROW, **NAMES}, r"is for 'a', but .* 'b.png'"),
        ({"a.png": None}, r"holds no YOLO"),
        (
            {"a.png": None, "a.json": '{"shapes": []}'},
            r"a.json is not recognized: .* keys 'shapes'",
        ),
        ({**SPLIT, "labels/train/b.txt": ROW}, r"name one of .*train, .*val"),
        ({"a.xml": voc()}, r"found no images"),
        ({"a.png": None, "a.xml": voc(size=(48, 64))}, r"for a 48×64 image, but .* is 64×48"),
        ({"a.png": None, "a.xml": voc(corners=(30, 9, 5, 5))}, r"object 1: xmax or ymax is less"),
        ({"a.png": None, "a.xml": voc(corners=(0.1, 0.1, 0.5, 0.5))}, r"must be in pixels"),
        ({"a.png": None, "a.xml": '<!DOCTYPE a [<!ENTITY b "c">]>' + voc()}, r"entities"),
        ({"a.png": None, "a.xml": voc(), "copy.xml": voc()}, r"both label 'a.png'"),
        ({"a.png": None, "x.json": coco(bbox=[100, 9, 5, 5])}, r"\[0\]: the box lies outside"),
        ({"a.png": None, "x.json": coco(category_id=1)}, r"\[0\]: category_id is 1"),
        ({"a.png": None, "x.json": coco()[:-5]}, r"x.json: not valid JSON"),
        ({"a.png": None, "x.json": coco(), "y.json": coco()}, r"several COCO files"),
    ],
)
def test_mistakes_are_named(make, files, message):
    with pytest.raises(InputError, match=message):
        open_labelled_set(make(files))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("a.txt", yolo(ROW + "1 .1 .1 .5 .2 .3 .6\n")),
        ("classes.txt", yolo(ROW)),
        ("data.yaml", {**SPLIT, "data.yaml": "val: images/val\nnames:\n  0: ball\n  1: robot\n"}),
        ("a.xml", {"a.png": None, "a.xml": voc(extra="<difficult>0</difficult>")}),
        ("x.json", {"a.png": None, "x.json": coco(iscrowd=0)}),
    ],
)
def test_damage_gives_sound_boxes_or_a_message(make, name, files):
    root, generator, outcomes = make(files), random.Random(0), set()
    for _ in range(250):
        make({name: damaged(files[name].encode(), generator)})
        try:
            frames = open_labelled_set(root / name if name == "data.yaml" else root).frames
        except InputError as error:
            assert str(root) in str(error)
            outcomes.add("refused")
            continue
        boxes = np.reshape([thing.box for frame in frames for thing in frame.objects], (-1, 4))
        assert np.isfinite(boxes).all() and (boxes[:, 2:] > boxes[:, :2]).all()
        outcomes.add("read")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    ("name", "images", "frames", "objects"),
    [
        ("nao-objects/train", None, 295, 858),
        ("nao-objects/val", None, 79, 204),
        ("orange-ball", None, 130, 349),
        ("fisheye-ball", "recordings/fisheye-match", 361, 361),
    ],
)
def test_real_sets_open(shared_data, name, images, frames, objects):
    found = open_labelled_set(shared_data / "labelled" / name, images and shared_data / images)
    assert len(found.frames) == frames
    assert sum(len(frame.objects) for frame in found.frames) == objects
