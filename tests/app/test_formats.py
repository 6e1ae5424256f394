"""Videos, bags and zips on the command line, and `inspect`."""

import json
import shutil
from pathlib import Path

import pytest

from benchmarks.formats import write_video
from benchmarks.packing import pack_bag
from realitysim_server.db.store import Store
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.ingest.given_poses import read_pose_table
from realitysim_server.ingest.recording.opening import open_recording

SETUP = "--camera walk/camera.yaml --field walk/field.yaml --height 0.5 --pitch 0.3"


@pytest.fixture
def video(cli):
    """Twelve frames at 10 Hz, with a pause of a second after the sixth."""
    frames = open_recording(Path("walk")).frames()
    write_video(Path("match.mkv"), ((f.index / 10 + (f.index > 5), f.image) for f in frames))


def inspected(cli, words):
    return json.loads(cli(f"inspect {words} --json").out)


def test_inspect_names_all_that_is_missing(cli, video):
    found = inspected(cli, "match.mkv")
    assert (found["kind"], found["ready"]) == ("video", False)
    assert ["--field" in text for text in found["missing"]] == [True]
    figures = found["figures"]
    assert [figures[name] for name in ("frames", "rate", "gaps")] == pytest.approx([12, 10, 1])
    said = cli("inspect match.mkv --fov-deg 70 --field spl --height 0.5 --every 5 --to 1.9").out
    assert "2 of 12, '0' to '5'" in said and "70° from left" in said and "Nothing is miss" in said


def test_inspect_goes_on_after_a_fault(cli):
    Path("walk/frames.csv").write_text("file,pich\na,1")
    Path("walk/camera.yaml").unlink()
    found = inspected(cli, "walk --field spel --start 90,0,0")
    for text, word in zip(found["missing"], ("pich", "--camera", "spel", "--start"), strict=True):
        assert word in text


def test_inspect_lists_a_bags_topics_even_if_it_has_not_the_one_asked_for(cli):
    pack_bag(Path("walk"), Path("run"), "mcap")
    assert "own calibration" in inspected(cli, "run")["facts"]["lens"]
    found = inspected(cli, "run --topic /other")
    assert "/camera/camera_info" in found["topics"] and len(found["missing"]) == 2


def test_inspect_tells_the_kinds_apart(cli):
    image = next(Path("walk/images").iterdir())
    shutil.copytree("walk/images", "set/images")
    Path("set/labels").mkdir()
    Path("set/classes.txt").write_text("ball")
    Path(f"set/labels/{image.stem}.txt").write_text("0 0.5 0.5 0.1 0.1")
    kinds = {
        image: "image",
        "walk/camera.yaml": "calibration",
        "walk/field.yaml": "field",
        "walk/recording.yaml": "folder of images",
        "walk.csv": "poses",
        "set": "labelled set",
        shutil.make_archive("walk", "zip", "walk"): "folder of images in a zip",
    }
    for path, kind in kinds.items():
        found = inspected(cli, path)
        assert (found["kind"], found["missing"]) == (kind, [])


@pytest.mark.parametrize("ending", ["mp4", "bag", "zip", "png", "yaml", "csv", "json", "xyz"])
def test_inspect_refuses_what_it_cannot_read(cli, ending):
    assert "does not exist" in cli(f"inspect odd.{ending}", status=2).err
    Path(f"odd.{ending}").write_bytes(bytes(range(256)))
    assert f"odd.{ending}" in cli(f"inspect odd.{ending}", status=2).err


def test_detect_needs_nothing_but_the_video(cli, video):
    cli("detect match.mkv --every 6 --pictures seen")
    lines = Path("detections.jsonl").read_text().splitlines()
    assert [json.loads(line)["file"] for line in lines] == ["0", "6"]
    assert Path("seen/6.jpg").is_file()


@pytest.mark.slow
def test_a_video_is_ingested_with_poses_of_another_clock(cli, video):
    rows = [
        f"{50 + n / 10 + (n > 5)},{row.x},{row.y},{row.yaw}"
        for n, row in enumerate(read_pose_table(Path("walk.csv")))
    ]
    Path("timed.csv").write_text("\n".join(["t,x,y,yaw", *rows]))
    words = f"ingest match.mkv {SETUP} --venue lab --poses timed.csv --time-offset -50 --every 4"
    assert "3 given" in cli(words).out
    assert "already" in cli(words).out
    source = open_recording(Path("walk")).source
    with Store(Path("realitysim-data")) as store:
        for frame in store.frames("lab", "match"):
            image = decode_image(store.read_image(frame.image_hash)).astype(int)
            errors = [abs(image - source.image(n)).mean() for n in range(12)]
            assert errors.index(min(errors)) == int(frame.tag.file)


def test_tag_writes_what_other_tools_read(cli):
    path = shutil.make_archive("packed", "zip", ".", "walk")
    cli(f"tag {path} --format colmap --out model")
    assert sorted(each.name for each in Path("model/images").iterdir()) == sorted(
        each.name for each in Path("walk/images").iterdir()
    )
    assert inspected(cli, "model/sparse/0/images.txt")["facts"]["poses"].startswith("12 ")
