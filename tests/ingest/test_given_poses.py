import csv
import os

import numpy as np
import pytest

from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import Pose, Status
from realitysim_server.geometry.tags import Tag
from realitysim_server.ingest.given_poses import (
    PoseRow,
    given_tags,
    read_pose_table,
    write_pose_table,
)
from realitysim_server.ingest.recording.opening import open_recording
from realitysim_server.parsing.frame_names import match_rows
from realitysim_server.parsing.text_file import check_writable

LOST = Tag("a.png", None, Status.LOST, 0.0)


def test_poses_times_and_awkward_names_come_back_exactly(tmp_path):
    names = ["=1+1.png", "-a.png", "@b", "+c", "'=d", "'e", 'f,"g";=h.png', "#1.png", "ü 語.png"]
    random = np.random.default_rng(0)
    tags = [
        Tag(name, Pose(*random.uniform(-1, 1, 6)), Status.TRACKED, 0.5, 1.7e9 + random.random())
        for name in names
    ]
    write_pose_table(path := tmp_path / "poses.csv", iter(tags), names)
    rows = read_pose_table(path)
    poses = [Pose(row.x, row.y, row.z, row.yaw, row.pitch, row.roll) for row in rows]
    assert [
        Tag(row.file, pose, row.status, row.confidence, row.t)
        for row, pose in zip(rows, poses, strict=True)
    ] == tags
    assert [row.recording for row in rows] == names
    cells = list(csv.reader(path.read_text(encoding="utf-8").splitlines()))
    assert not any(row[at][0] in "=+-@" for row in cells for at in (0, -1))


def test_a_failed_write_keeps_the_old_table(tmp_path):
    def failing():
        yield LOST
        raise KeyboardInterrupt

    write_pose_table(path := tmp_path / "poses.csv", [LOST])
    with pytest.raises(KeyboardInterrupt):
        write_pose_table(path, failing())
    check_writable(path)
    check_writable(tmp_path / "new.csv")
    assert (
        path.read_text() == "file,t,x,y,z,yaw,pitch,roll,confidence,status\na.png,,,,,,,,0.0,lost\n"
    )
    assert list(tmp_path.iterdir()) == [path]


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    check_writable(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_pose_table(pipe, [LOST])
        assert reader.read().endswith("lost\n") and pipe.is_fifo()


@pytest.mark.parametrize(
    ("name", "message"), [(".", "is a folder"), ("no/a.csv", "does not exist"), ("a" * 300, "long")]
)
def test_a_bad_destination_fails_early(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check_writable(tmp_path / name)


def test_height_and_tilt_come_from_the_row_then_the_sensors_then_the_mount(folder, write):
    (folder / "frames.csv").write_text("file,t,z,pitch\nframe1.png,7,0.6,0.2\n")
    path = write("file,x,y,yaw,z\nframe1.png,1,2,3,0.7\nother.png,0,0,0,\nframe2.png,,,,\n")
    tags, notices = given_tags(path, open_recording(folder))
    assert tags == [
        Tag("frame1.png", Pose(1, 2, 0.7, 3, 0.2, 0.01), Status.GIVEN, 1.0, 7),
        Tag("frame2.png", None, Status.LOST, 0.0),
        Tag("frame10.png", None, Status.LOST, 0.0),
    ]
    assert notices == [f"{path}: matched 2 of 3 frames; 1 of its 3 rows name no frame"]


def test_a_guess_stays_a_guess_and_other_recordings_stay_out(folder, write):
    path = write(
        "file,x,y,yaw,status,recording\nframe1.png,2,2,2,given,run\nframe1.png,1,1,1,Tracked,walk\n"
        "frame2.png,1,1,1,predicted,walk\nframe10.png,nan,nan,nan,lost,walk\n"
    )
    tags, _ = given_tags(path, open_recording(folder))
    assert [tag.status for tag in tags] == [Status.GIVEN, Status.PREDICTED, Status.LOST]
    assert [tag.pose and tag.pose.x for tag in tags] == [1, 1, None]


def test_names_match_loosely_only_where_that_is_unambiguous(tmp_path):
    names = ["cafe\u0301.png", "a.png", "A.png", "b.png", "c.png", "d.png", "d.jpg"]
    rows = [PoseRow(1, name) for name in ("images/Café.PNG", "A.png", "b", "c.jpg", "d")]
    assert match_rows(tmp_path, rows, names, "") == {0: rows[0], 2: rows[1], 3: rows[2]}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("frame1.png,nan,0,0", "file.txt, line 2: x is 'nan', which is not a finite"),
        ("frame1.png,1500,0,0", "file.txt, line 2: x = 1500 m is far off"),
        ("frame1.png,0,0,0,-1", "line 2: .*below the ground"),
        ("frame1.png,0,0,90", "line 2: .*degrees"),
        ("frame1.png,0,0,", "line 2: yaw is empty"),
        ("frame1.png,0,,0", "line 2: y is empty"),
        ("frame1.png,0,0,0,,trakced", "did you mean 'tracked'"),
        ("frame1.png,0,0,0\nframe1.png,1,0,0", "line 3: .*already has a row, on line 2"),
        ("a/frame1.png,0,0,0\nb/frame1.png,1,0,0", "line 3: .*already has a row"),
        ("img7.jpg,0,0,0", "matched 0 of 3.*'img7.jpg'.*'frame1.png'"),
        ("a,0,0,0,,,run\nb,0,0,0,,,jog", "no rows for the recording 'walk'.*'run', 'jog'"),
        ("", "no rows"),
    ],
)
def test_bad_given_poses_are_named(folder, write, rows, message):
    with pytest.raises(InputError, match=message):
        given_tags(write(f"file,x,y,yaw,z,status,recording\n{rows}\n"), open_recording(folder))
