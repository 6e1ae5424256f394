import json
import math

import pytest

from realitysim_server.errors import InputError
from realitysim_server.evaluation.poses.comparison import compare_poses
from realitysim_server.geometry.pose import Status

TRUTH = "file,x,y,yaw\na,1,0,3.1\nb,2,0,0\nc,3,0,0\nd,4,0,0\ne,5,0,0\n"
ESTIMATES = (
    "file,x,y,z,yaw,status\nc,3,0.1,1,0,tracked\nb,2,0,1,0,tracked\n"
    "a,1.3,0.4,1,-3.1,predicted\nd,,,,,lost\nextra,0,0,1,0,tracked\n"
)


@pytest.fixture
def compare(tmp_path):
    def compare(estimates=ESTIMATES, truth=TRUTH, **options):
        (tmp_path / "estimates.csv").write_text(estimates)
        (tmp_path / "walk.csv").write_text(truth)
        return compare_poses(tmp_path / "estimates.csv", tmp_path / "walk.csv", **options)

    return compare


def test_errors_of_50_0_and_10_centimeters(compare):
    report = compare()
    assert (report.matched, report.total, report.without_pose) == (4, 5, 1)
    figures = json.loads(json.dumps(report.as_dict(), allow_nan=False))
    assert figures["position"] == pytest.approx(
        {"count": 3, "mean": 0.2, "median": 0.1, "rmse": math.sqrt(0.26 / 3), "max": 0.5}
    )
    assert figures["yaw"]["max"] == pytest.approx(math.tau - 6.2) and figures["z"] is None
    assert [frame["file"] for frame in figures["frames"]] == list("abcd")
    assert report.by_status[Status.TRACKED].position.mean == pytest.approx(0.05)
    lines = report.summary().splitlines()
    assert lines[0].startswith("Matched 4 of 5 frames; 1 without a pose")
    assert lines[3].split() == ["position", "(cm)", "3", "20.0", "10.0", "29.4", "50.0"]


def test_a_range_counts_the_truths_rows_from_one(compare):
    report = compare(frames=(2, 3))
    assert (report.total, [frame.file for frame in report.frames]) == (2, ["b", "c"])
    assert compare(frames=(4, 4)).position is None
    for frames in [(0, 2), (3, 2), (1, 6)]:
        with pytest.raises(InputError, match="5 rows"):
            compare(frames=frames)


def test_symmetry_is_settled_for_each_frame_and_by_heading_at_the_center(compare):
    truth = "file,x,y,yaw\na,1,2,0\nb,1,2,0\nc,0.01,0,0\n"
    estimates = "file,x,y,yaw\na,-1,-2,3.14\nb,1,2,0\nc,-0.01,0,0\n"
    report = compare(estimates, truth, symmetric=True)
    assert [frame.mirrored for frame in report.frames] == [True, False, False]
    assert report.position.max == pytest.approx(0.02) and report.errors["yaw"].max < 0.01
    assert compare(estimates, truth).position.max == pytest.approx(math.hypot(2, 4))


def test_a_venues_export_is_matched_recording_by_recording(compare):
    export = "file,x,y,recording\na,0,0,run\na,1,0,walk\n"
    assert compare(export).position.max == 0
    report = compare(export, export)
    assert (report.matched, report.position.max) == (2, 0)


@pytest.mark.parametrize(
    ("estimates", "truth", "message"),
    [
        ("file,x,y\nq,0,0\n", TRUTH, "matched 0 of 5.*'q'.*'a'"),
        ("file,x,y\na,1500,0\n", TRUTH, "line 2: .*x_mm"),
        (ESTIMATES, TRUTH + "a,0,0,0\n", "walk.csv, line 7: .*already"),
        (ESTIMATES, "file,x,y\n", "no poses"),
    ],
)
def test_tables_that_cannot_be_compared(compare, estimates, truth, message):
    with pytest.raises(InputError, match=message):
        compare(estimates, truth)
