import random
from dataclasses import replace

import numpy as np
import pytest

from realitysim_server.errors import InputError
from realitysim_server.evaluation.poses.comparison import compare_poses
from realitysim_server.formats.poses import CameraAxes, PoseOptions, Up, describe_poses, read_poses
from realitysim_server.formats.poses.options import LengthUnit, QuaternionOrder
from realitysim_server.geometry.pose import Pose
from realitysim_server.ingest.given_poses import given_tags
from realitysim_server.ingest.recording.opening import open_recording
from tests import pose_texts as texts
from tests.formats.test_damaged_files import damaged
from tests.pose_texts import as_array

POSES = texts.seeded_poses()
EXPECTED = pytest.approx(as_array(POSES), abs=1e-9)


@pytest.fixture
def recording(folder):
    (folder / "frames.csv").write_text("file,t\nframe1.png,0\nframe2.png,1\nframe10.png,2\n")
    return open_recording(folder)


@pytest.mark.parametrize("kind", texts.WRITERS)
def test_each_format_is_recognised_and_gives_the_same_tags(recording, write, kind):
    path = write(texts.WRITERS[kind](POSES))
    tags, notices = given_tags(path, recording)
    assert as_array(tag.pose for tag in tags) == EXPECTED
    assert [tag.t for tag in tags] == [0, 1, 2] and "matched 3 of 3" in notices[0]
    assert describe_poses(path)["format"] == kind


def test_a_camera_two_meters_along_x_that_faces_y(write):
    path = write("7 0.70710678 0.70710678 0 0 -2 0.5 0 1 a b.png\n")
    [row] = read_poses(path).rows
    assert row.file == "a b.png"
    assert as_array([row])[0] == pytest.approx([2, 0, 0.5, np.pi / 2, 0, 0], abs=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        texts.tum(POSES).replace(" ", ","),
        texts.tum(POSES).replace(" ", ";").replace(".", ","),
        texts.tum(POSES).replace(" ", "\t").replace(".", ","),
        "My walk\n\n" + texts.tum(POSES, [1.7e18, 1.8e18, 1.9e18]),
        "t x y z qw qx qy qz\n" + texts.euroc(POSES).split("\n", 1)[1].replace(",", " "),
        "# t x y z w x y z\n" + texts.euroc(POSES).split("\n", 1)[1].replace(",", " "),
        texts.euroc(POSES).replace("_", " ").title(),
        texts.tum(POSES).replace("\n", ",\n"),
        texts.colmap(POSES).replace("\n\n", "\n"),
        texts.colmap(POSES).replace(" ", ", ").split("\n", 1)[1],
        texts.nerfstudio(POSES, scale=0.21),
        texts.nerfstudio(POSES, applied=[[1, 0, 0, 3], [0, 0, 1, 0], [0, -1, 0, 1]]),
        "".join(f"{n + 5} {row}\n" for n, row in enumerate(texts.kitti(POSES).splitlines())),
    ],
    ids=range(13),
)
def test_other_ways_to_save_the_same_poses(write, text):
    assert as_array(read_poses(write(text)).rows) == EXPECTED


@pytest.mark.parametrize("axes", ["optical", "body"])
@pytest.mark.parametrize("pitch", [-0.4, 0, 0.8, 1.5])
def test_open_axes_are_those_that_make_the_camera_upright(write, axes, pitch):
    poses = [replace(pose, pitch=pitch) for pose in POSES]
    read = read_poses(write(texts.tum(poses, axes=axes)))
    assert as_array(read.rows) == pytest.approx(as_array(poses))
    assert f"taken as {axes}" in read.notices[0]


def test_a_world_with_y_down_is_named_and_then_read(recording, write):
    # Going nearly straight, this would also pass for an upright body in a world with z up.
    poses = [Pose(step, 0.1 * step, 0.5, 0.1 * step, 0.2) for step in range(3)]
    path = write(texts.tum(poses, world=texts.y_down))
    with pytest.raises(InputError, match=r"y down.*; pass --pose-up=-y --pose-axes optical"):
        given_tags(path, recording)
    tags, _ = given_tags(path, recording, PoseOptions(axes=CameraAxes.OPTICAL, up=Up.MINUS_Y))
    assert as_array(tag.pose for tag in tags) == pytest.approx(as_array(poses))


def test_a_euroc_folder_s_truth_is_moved_to_its_camera(tmp_path):
    for name in ("cam0", "state_groundtruth_estimate0"):
        (tmp_path / "mav0" / name).mkdir(parents=True)
    (tmp_path / "mav0" / name / "data.csv").write_text(texts.euroc(POSES, "body"))
    ahead = "T_BS: {data: [0,0,1,0.1, -1,0,0,0, 0,-1,0,0, 0,0,0,1]}"
    (tmp_path / "mav0/cam0/sensor.yaml").write_text(ahead)
    expected = as_array(POSES)
    expected[:, :3] = [pose.to_field(np.array([0.1, 0, 0])) for pose in POSES]
    assert as_array(read_poses(tmp_path).rows) == pytest.approx(expected)


def moved(**changes):
    return [
        replace(p, **{k: change(getattr(p, k)) for k, change in changes.items()}) for p in POSES
    ]


def scaled(factor):
    return moved(**dict.fromkeys("xyz", lambda value: value * factor))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (texts.tum(scaled(100)), "seem to be in cm"),
        (texts.tum(scaled(1000)), "seem to be in mm"),
        (texts.table(moved(yaw=np.degrees)), "looks like degrees"),
        (texts.kitti([Pose(x, 0, 0, 0) for x in range(3)]), "origin seems to be the first frame"),
        (texts.tum(moved(z=lambda _: 0), axes="body"), "the robot's poses on the ground"),
        (texts.table([Pose(1, 0.5, z, 0) for z in (-1, 0, 1)]), "y seems to point up"),
        (texts.tum(moved(roll=lambda roll: roll + np.pi)), "upside down"),
        (texts.tum(moved(roll=lambda roll: roll + 0.8)), "neither.*--pose-axes"),
        (texts.colmap(POSES, scale=4), "arbitrary scale"),
        (texts.colmap(moved(roll=lambda roll: roll + 0.8)), "not upright.*model_aligner"),
        ("0 0 0 1 0 0 0 2\n", "line 1: the quaternion has the length 2"),
        ("0 0 0 1 0 0 0 1\n1 0 0 1 0 0 1\n", "line 2: it has 7 values, but needs 8"),
        ("1700000000000 0 0 1 0 0 0 1\n", "too large for seconds"),
        ("0 0 0 1 0 0 0 1\n0 1 0 1 0 0 0 1\n", "line 2: .*already has another pose"),
        ("1 0 0 0 0 1 0 0 0 0 -1 0\n", "mirrors"),
        ("1 2 3 4 5 6\n", "no known pose format: its rows have 6 values"),
        ("x,y,yaw\n1,2,3\n", "lacks file or t"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_wrong_is_named(recording, write, text, message):
    with pytest.raises(InputError, match=message):
        given_tags(write(text), recording)


def test_an_origin_in_the_corner_is_noticed_though_each_pose_is_possible(recording, write):
    path = write(texts.table(moved(x=lambda x: x + 3, y=lambda y: y + 2)))
    assert "origin were a corner" in given_tags(path, recording)[1][-1]
    assert len(given_tags(write(texts.table(POSES)), recording)[1]) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", texts.WRITERS)
def test_damage_never_gives_a_traceback(recording, write, kind):
    clean, generator, outcomes = texts.WRITERS[kind](POSES).encode(), random.Random(0), set()
    truth = write(clean, "truth")
    for _ in range(80):
        path = write(damaged(clean, generator))
        try:
            describe_poses(path)
            compare_poses(truth, path).summary()
            given_tags(path, recording)
            outcomes.add("read")
        except InputError as error:
            assert str(path) in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_flags_override_a_header_s_unit_and_order(write):
    path = write(texts.euroc(POSES).replace("[m]", "[mm]"))
    assert as_array(read_poses(path, PoseOptions(unit=LengthUnit.M)).rows) == EXPECTED
    path.write_text("t x y z qw qx qy qz\n" + texts.tum(POSES))
    assert as_array(read_poses(path, PoseOptions(quaternion=QuaternionOrder.XYZW)).rows) == EXPECTED


@pytest.mark.parametrize(
    "options", [{"axes": CameraAxes.OPTICAL}, {"up": Up.Y}, {"up": Up.MINUS_Y}]
)
def test_axes_that_are_meant_for_the_odometry_leave_a_pose_table_alone(write, options):
    poses = read_poses(write(texts.table(POSES)), PoseOptions(**options))
    assert as_array(poses.rows) == EXPECTED and "are not used" in poses.notices[0]


def test_opposite_headings_are_the_other_side_only_if_the_positions_are_too(write):
    truth = write(texts.table(POSES), "truth")
    turned, backward = [pose.mirrored() for pose in POSES], moved(yaw=lambda yaw: yaw + np.pi)
    assert "other side" in compare_poses(write(texts.table(turned)), truth).notices[-1]
    assert "axes seem to differ" in compare_poses(write(texts.table(backward)), truth).notices[-1]
