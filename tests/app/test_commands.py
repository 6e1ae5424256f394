import json
import re
import shutil
from pathlib import Path

import cv2
import pytest

from realitysim_server.formats.calibrations.files import read_calibration
from realitysim_server.vision.drawing import STATUS_COLORS
from tests.walks import LENS


def worst_error(cli, estimates, truth):
    report = json.loads(cli("evaluate poses --json", estimates, truth).out)
    assert report["matched"] == report["total"]
    return report["position"]["max"]


def drop_start(name):
    path = Path(name, "recording.yaml")
    path.write_text(re.sub("start:.*\n", "", path.read_text()))


def test_tag_writes_poses_and_pictures(cli):
    said = cli("tag walk --out poses.csv --overlay seen")
    assert "12 tracked, 0 predicted, 0 lost, 0 skipped" in said.out
    assert "warning" not in said.err
    assert worst_error(cli, "poses.csv", "walk.csv") < 0.02
    assert len(list(Path("seen").glob("*.jpg"))) == 12
    assert (cv2.imread("seen/path.png") == STATUS_COLORS["tracked"]).all(axis=-1).sum() > 100
    drawn, bare = (cv2.imread(f"{folder}/00003.jpg") for folder in ("seen", "walk/images"))
    assert (cv2.absdiff(drawn, bare)[30:].max(axis=-1) > 40).sum() > 500
    assert not Path("realitysim-data").exists()


def test_an_unreadable_image_is_skipped_named_and_counted(cli):
    Path("walk/images/00004.jpg").write_bytes(b"")
    Path("walk/images/00007\x1b[2J.jpg").write_bytes(b"\xff\xd8\xff junk")
    said = cli("ingest walk --venue lab --json")
    [summary] = json.loads(said.out)["recordings"]
    assert (summary["frames"], summary["tracked"], summary["skipped"]) == (13, 11, 2)
    assert "skipped 00004.jpg: the image is empty" in said.err
    assert "00007\\x1b[2J.jpg" in said.err
    assert len(list(Path("realitysim-data/images").glob("*/*"))) == 11


def test_ingesting_again_adds_nothing_unless_it_replaces(cli):
    cli("ingest walk --venue lab --poses walk.csv")
    shutil.copytree("walk", "copy")
    assert cli("ingest copy walk --venue lab").out.count("nothing was added") == 2
    [recording] = json.loads(cli("list lab --json").out)
    assert (recording["name"], recording["frames"]["given"]) == ("walk", 12)
    cli("ingest copy --venue lab --replace")
    assert re.search(r"walk +12 +12 +0 +0 +0 +synthetic", cli("list lab").out)


def test_given_poses_come_back_digit_for_digit(cli):
    cli("ingest walk --venue lab --poses walk.csv --data store")
    cli("export lab --format csv --out back.csv --data store")
    assert Path("back.csv").read_bytes() == Path("walk.csv").read_bytes()


@pytest.mark.slow
def test_two_workers_give_the_poses_of_one(cli):
    for workers in (1, 2):
        cli(f"ingest walk later --venue v{workers} --workers {workers}")
        cli(f"export v{workers} --out {workers}.csv")
    assert Path("1.csv").read_bytes() == Path("2.csv").read_bytes()
    assert worst_error(cli, "2.csv", "later.csv") < 0.02


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.slow
def test_a_recording_without_a_start_takes_the_venue_s_side(cli, turned):
    drop_start("later")
    assert "side of the field is a guess" in cli("ingest later --venue alone").err
    assert "side is a guess" in cli("list alone").out
    cli("ingest walk --venue lab --poses walk.csv")
    if turned:
        cli("flip lab walk")
    assert "guess" not in cli("ingest later --venue lab").err
    if turned:
        cli("flip lab later")
    cli("export lab --recording later --out found.csv")
    assert worst_error(cli, "found.csv", "later.csv") < 0.02


@pytest.mark.slow
def test_a_start_on_the_other_side_wins_with_a_warning(cli):
    cli("ingest walk --venue lab --poses walk.csv")
    cli("flip lab walk")
    assert "other side of the field" in cli("ingest later --venue lab").err
    cli("export lab --recording later --out found.csv")
    assert worst_error(cli, "found.csv", "later.csv") < 0.02


def test_deleting_asks_first(cli):
    cli("ingest walk --venue lab --poses walk.csv")
    cli("ingest later --venue lab --poses later.csv")
    assert "with 24 frames; pass --yes" in cli("delete lab", status=2).err
    cli("delete lab --recording walk --yes")
    assert json.loads(cli("list --json").out)[0]["frames"]["total"] == 12
    cli("delete lab --yes")
    assert json.loads(cli("list --json").out) == []
    assert not list(Path("realitysim-data/images").glob("*/*"))


@pytest.mark.slow
def test_a_lens_is_calibrated_from_its_type_and_a_rough_view(cli):
    Path("walk/camera.yaml").unlink()
    said = cli("calibrate lens walk --lens fisheye --fov-deg 125 --out fitted.yaml")
    lens = read_calibration(Path("fitted.yaml"))
    assert (lens.fx, lens.cx, lens.cy) == pytest.approx((LENS.fx, LENS.cx, LENS.cy), rel=0.01)
    assert float(re.search(r"residual +median ([\d.]+) px", said.out)[1]) < 0.2


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("tag nowhere --out p.csv", "the recording nowhere does not exist"),
        ("tag walk", "Missing option '--out'"),
        ("tag walk --out no/p.csv", "the folder no does not exist"),
        ("tag walk --out walk/frames.csv", "is part of the recording"),
        ("tag walk --out p.csv --overlay walk/images", "the recording's own folder"),
        ("tag walk --out p.csv --overlay walk.csv", "cannot make the folder walk.csv"),
        ("tag walk --out p.csv --camera none.yaml", "none.yaml does not exist"),
        ("tag walk --out p.csv --start 1,2", "--start: '1,2' is not three numbers"),
        ("tag walk --out p.csv --start 1,nan,0", "y is 'nan', which is not a finite number"),
        ("tag walk --out p.csv --start -40,0,0", "x = -40 m is far off"),
        ("tag walk --out p.csv --height -1", "below the ground"),
        ("tag walk --out p.csv --particles 0", "--particles"),
        ("tag walk --out p.csv --field spll", "spll"),
        ("ingest walk nowhere --venue lab", "nowhere does not exist"),
        ("ingest walk --venue a/b", "must not contain '/'"),
        ("ingest walk --venue lab --data walk.csv", "not a directory"),
        ("export lab --out p.csv", "there is no store in realitysim-data"),
        ("evaluate poses walk.csv walk.csv --frames 5", "not a range such as 1-26"),
        ("calibrate lens walk --fov 120", "write --fov-deg 120"),
        ("calibrate lens walk --fov-deg 190", "190° is impossible for a plumb_bob lens"),
        ("calibrate lens walk --lens fisheye", "needs a rough field of view"),
        ("tga", "No such command 'tga'"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing_behind(cli, words, cause):
    before = set(Path().rglob("*"))
    said = cli(words, status=2)
    assert (said.out, said.err.count("\n")) == ("", 1)
    assert cause in said.err
    assert set(Path().rglob("*")) == before


@pytest.mark.slow
def test_views_are_scored_against_frames_that_the_venue_then_lacks(cli):
    cli("ingest walk --venue lab --poses walk.csv")
    assert (
        "too few tracked or given frames" in cli("evaluate views lab --hold-out walk", status=2).err
    )
    report = json.loads(cli("evaluate views lab --every 2 --sheet sheet.jpg --json").out)
    blend, nearest = (report["methods"][name] for name in ("blend", "nearest"))
    assert (report["stored"], report["asked"]) == (6, 6)
    assert nearest["psnr"] + 5 < blend["psnr"] < 45
    assert blend["line_displacement"] < 0.5 < 3 < nearest["line_displacement"]
    assert cv2.imread("sheet.jpg").shape[1] == 4 * 480
    assert re.search(r"least-squares +all +2 ", cli("evaluate views lab --limit 2").out)


def test_coverage_says_where_to_record_next(cli):
    cli("ingest walk --venue lab --poses walk.csv")
    assert "Record next" in cli("coverage lab --cell 1.5 --out map.png").out
    assert cv2.imread("map.png").shape[1] == 1000
    assert "must end in .png or .jpg" in cli("coverage lab --out map.txt", status=2).err


def test_a_first_try_that_found_nothing_does_not_bind_the_venue_to_its_field(cli):
    Path("lost.csv").write_text("file,x,y,yaw,status\n00000.jpg,,,,lost\n")
    assert "gives no views" in cli("ingest walk --venue lab --field spl --poses lost.csv").out
    cli("ingest walk --venue lab --poses walk.csv")
    [venue] = json.loads(cli("list --json").out)
    assert (venue["frames"]["given"], venue["frames"]["total"]) == (12, 12)
    assert venue["field"]["goal"]["width"] == 2.6
    assert "the field differs" in cli("ingest later --venue lab --field spl", status=2).err
