import math

import pytest

from realitysim_server.errors import InputError
from realitysim_server.formats.poses import Match, PoseOptions, odometry_from
from tests import pose_texts as texts

TABLE = "t,x,y,yaw\n10,0,0,3.0\n10.2,0.1,0.2,-3.0\n10.4,0.2,0.2,-3.0\n12,1,1,0\n"


def odometry(path, times, names=None, **options):
    names = names or [str(number) for number in range(len(times))]
    return odometry_from(path, names, times, PoseOptions(**options))


def test_close_rows_are_interpolated_but_no_gap_and_no_end(write):
    found, notices = odometry(write(TABLE), [9.9, 10.05, 10.4, 11, 12.0005, 12.1, None])
    assert found[1] == pytest.approx((0.025, 0.05, 3 + (math.tau - 6) / 4))
    assert found[:1] + found[2:] == [None, (0.2, 0.2, -3), None, (1, 1, 0), None, None]
    assert "matched 3 of 7 frames by time, 1 of them interpolated" in notices[0]
    assert odometry(write(TABLE), [11.2], max_gap=2)[0][0][:2] == pytest.approx((0.6, 0.6))


def test_nothing_is_interpolated_beside_a_lost_row(write):
    text = "0 0 0 1 0 0 0 1\n0.1 0 0 0 0 0 0 0\n0.2 1 0 1 0 0 0 1\n"
    assert odometry(write(text), [0, 0.05, 0.1, 0.2])[0] == [(0, 0, 0), None, None, (1, 0, 0)]


def test_another_clock_gives_both_ranges_and_the_offset_that_mends_it(write):
    ranges = r"matched 0 of 2.*10.000 to 12.000 s.*100.000 to 102.000 s.*--time-offset 90.000"
    with pytest.raises(InputError, match=ranges):
        odometry(write(TABLE), [100, 102])
    assert odometry(write(TABLE), [100, 102], time_offset=90)[0] == [(0, 0, 3), (1, 1, 0)]


def test_frames_without_times_need_stamps_for_names(write):
    assert odometry(write(TABLE), [None], ["12.000000.png"])[0] == [(1, 1, 0)]
    with pytest.raises(InputError, match="the recording has no times"):
        odometry(write(TABLE), [None], ["12.png"])


def test_times_stand_in_for_other_names_only_when_asked(write):
    path = write("file,t,x,y,yaw\na.png,5,1,2,3\n")
    with pytest.raises(InputError, match="--match time"):
        odometry(path, [5])
    assert odometry(path, [5], match=Match.TIME)[0] == [(1, 2, 3)]


def test_kitti_rows_find_thinned_frames_by_number_or_by_times_txt(write):
    poses = texts.seeded_poses(5)
    path, expected = write(texts.kitti(poses)), [poses[0].x, poses[4].x]
    assert [x for x, _, _ in odometry(path, [None] * 2, ["000.png", "004.png"])[0]] == expected
    with pytest.raises(InputError, match="order of 5 frames"):
        odometry(path, [None] * 2, ["a.png", "b.png"])
    write("0\n1e-1\n0.2\n0.3\n0.4\n", "times.txt")
    assert [x for x, _, _ in odometry(path, [0, 0.4], ["a.png", "b.png"])[0]] == expected


def test_odometry_in_millimeters_is_refused(write):
    with pytest.raises(InputError, match=r"200 m/s.*millimeters"):
        odometry(write("t,x,y,yaw\n0,0,0,0\n1,200,0,0\n"), [0, 1])
