from dataclasses import replace

import numpy as np
import pytest

from realitysim_server.errors import InputError
from realitysim_server.evaluation.poses.comparison import compare_poses
from realitysim_server.formats.poses import PoseOptions
from realitysim_server.geometry.pose import Pose
from tests import pose_texts as texts

POSES = texts.seeded_poses()


@pytest.fixture
def compare(tmp_path):
    def compare(estimates, truth, **options):
        (tmp_path / "estimates").write_text(estimates)
        (tmp_path / "truth").write_text(truth)
        return compare_poses(
            tmp_path / "estimates", tmp_path / "truth", options=PoseOptions(**options)
        )

    return compare


def walk(times, clock=0):
    poses = [Pose(0.3 * t, 0, 0.5, 0.2 * t, 0.3) for t in times]
    return texts.tum(poses, [t + clock for t in times])


def named_table(poses):
    rows = texts.table(poses).splitlines()
    return "".join(f"{a},{b}\n" for a, b in zip(("file", *texts.NAMES), rows, strict=True))


@pytest.mark.parametrize("kind", texts.WRITERS)
def test_every_format_serves_on_either_side(compare, kind):
    own = texts.WRITERS[kind]([replace(pose, x=pose.x + 0.1) for pose in POSES])
    for sides in (
        (own, named_table(POSES)),
        (named_table(POSES), own),
        (own, texts.WRITERS[kind](POSES)),
    ):
        report = compare(*sides)
        assert (report.matched, report.total) == (3, 3)
        assert report.position.mean == pytest.approx(0.1) and report.errors["yaw"].max < 1e-9


def test_a_dense_truth_is_interpolated_to_the_estimates(compare):
    estimates, truth = walk(np.arange(0.005, 2, 0.1), clock=50), walk(np.arange(0, 2, 0.01))
    with pytest.raises(InputError, match=r"matched 0 of 20.*--time-offset -50.005"):
        compare(estimates, truth)
    report = compare(estimates, truth, time_offset=-50)
    assert (report.matched, report.total) == (20, 20) and report.position.max < 1e-9


def test_a_missing_estimate_is_not_made_up(compare):
    times = np.arange(10) / 30
    report = compare(walk(np.delete(times, 4)), walk(times))
    assert (report.matched, report.total) == (9, 10)


def test_another_scale_and_origin_are_named(compare):
    poses = texts.seeded_poses(8)
    other = [replace(pose, x=pose.x * 2 + 6, y=pose.y * 2) for pose in poses]
    assert "scaled by 0.5," in compare(texts.table(other), texts.table(poses)).notices[-1]
    assert "scaled" not in str(compare(texts.table(poses), texts.table(poses)).notices)


def test_unclear_axes_leave_the_angles_out_and_name_the_truth_s_flag(compare):
    report = compare(texts.tum(POSES), texts.tum([replace(pose, roll=0.8) for pose in POSES]))
    assert set(report.errors) == {"position", "z"} and "--truth-axes" in str(report.notices)
