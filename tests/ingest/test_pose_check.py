import json
import re
import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from realitysim_server.app.cli import run
from realitysim_server.app.jobs.upload import ingest_upload
from realitysim_server.app.jobs.upload_folders import UploadFolders
from realitysim_server.db.store import Store
from realitysim_server.errors import InputError
from realitysim_server.formats.poses.options import NO_OPTIONS, CameraAxes, GivenPoses, PoseOptions
from realitysim_server.geometry.pose import Pose
from realitysim_server.ingest.given_poses import check_poses, given_tags
from realitysim_server.ingest.recording.opening import open_recording
from realitysim_server.simulation.synthetic_recording import write_synthetic_recording
from tests.mixed_up_poses import following, pose_file
from tests.pose_texts import as_array, seeded_poses
from tests.walks import LENS, MOUNT, errors

POSES = [
    Pose(-2.6 + 0.3 * n, 0.9 - 0.1 * n, MOUNT.height, yaw, MOUNT.pitch + 0.02 * (n % 3), 0.01)
    for n, yaw in enumerate((-0.1, -0.3, -0.2, -0.45, -0.3, 0.0))
]


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("poses") / "walk"
    tags = write_synthetic_recording(folder, lens=LENS.resized(320, 240), poses=POSES)
    rows = (f"{tag.file},{1.7e9 + n / 5}\n" for n, tag in enumerate(tags))
    (folder / "frames.csv").write_text("file,t\n" + "".join(rows))
    return open_recording(folder)


def text_for(recording, kind, poses=POSES, **mix_ups):
    times = [each.t for each in recording.sensors]
    return pose_file(kind, list(zip(recording.names, times, poses, strict=True)), **mix_ups)


def complaint(path, recording, options=NO_OPTIONS):
    try:
        return " ".join(check_poses(GivenPoses(path, options), recording).warnings)
    except InputError as error:
        return str(error)


@pytest.mark.parametrize(
    ("kind", "mix_ups", "cause"),
    [
        ("tum", {"swap": True}, "w first"),
        ("colmap", {"swap": True}, "w last"),
        ("csv", {"axes": "optical"}, "axes are optical"),
        ("ros2", {"up": "y", "axes": "opengl"}, "y up, and its camera axes are opengl"),
        ("kitti", {"unit": 1000, "inverse": True}, "inverse.*lengths is mm"),
        ("csv", {"degrees": True, "unit": 100}, "lengths is cm.*degrees"),
        ("tum", {"offset": -0.2}, "time offset of -0.200 s"),
        ("rostopic", {"offset": 60, "swap": True}, "w first.*time offset of 60.000 s"),
    ],
)
def test_a_mix_up_is_named_and_its_flags_give_the_poses(walk, write, kind, mix_ups, cause):
    path = write(text_for(walk, kind, **mix_ups))
    message = complaint(path, walk)
    assert re.search(cause, message)
    checked = check_poses(GivenPoses(path, following(message)), walk)
    assert as_array(tag.pose for tag in checked.reading.tags) == pytest.approx(as_array(POSES))
    assert not checked.warnings and "fit the lines in 6 of 6" in checked.notices[0]


def test_a_wrong_flag_is_corrected_too(walk, write):
    path = write(text_for(walk, "nerfstudio", axes="optical"))
    wrong = PoseOptions(axes=CameraAxes.OPENGL, inverse=True)
    assert complaint(path, walk, wrong).endswith("pass --no-pose-inverse --pose-axes optical")


def test_rough_poses_are_not_blamed_and_can_be_refined(walk, write):
    noise = np.random.default_rng(0).normal(0, [0.1, 0.1, 0.04], (len(POSES), 3))
    rough = [
        MOUNT.at(*(own + np.array([p.x, p.y, p.yaw]))) for p, own in zip(POSES, noise, strict=True)
    ]
    checked = check_poses(GivenPoses(path := write(text_for(walk, "tum", rough))), walk)
    assert not checked.warnings and "--refine-poses" in checked.notices[0]
    refined = [tag.pose for tag in given_tags(path, walk, PoseOptions(refine=True))[0]]
    assert np.median(errors(refined, POSES)[0]) < np.median(errors(rough, POSES)[0]) / 3


def test_the_other_side_fits_but_a_mirror_image_fits_nothing(walk, write):
    turned = write(text_for(walk, "tum", [pose.mirrored() for pose in POSES]))
    start = POSES[0].x, POSES[0].y, POSES[0].yaw
    checked = check_poses(GivenPoses(turned), replace(walk, start=start))
    assert not checked.warnings and "other side of the field" in checked.notices[-1]
    mirrored = [replace(pose, y=-pose.y, yaw=-pose.yaw) for pose in POSES]
    message = complaint(write(text_for(walk, "tum", mirrored)), walk)
    assert "no usual mix-up makes them fit" in message and "--" not in message


def test_without_lines_the_advice_is_tried_against_the_mount(folder, write):
    (folder / "frames.csv").write_text("file,t\nframe1.png,0\nframe2.png,1\nframe10.png,2\n")
    dark, poses = open_recording(folder), seeded_poses()
    checked = check_poses(GivenPoses(write(text_for(dark, "tum", poses))), dark)
    assert not checked.warnings and "not checked" in checked.notices[0]
    for kind, mix_ups in (("nerfstudio", {"axes": "optical"}), ("tum", {"offset": -50})):
        message = complaint(path := write(text_for(dark, kind, poses, **mix_ups)), dark)
        tags, _ = given_tags(path, dark, following(message))
        assert "too few lines to confirm" in message
        assert as_array(tag.pose for tag in tags) == pytest.approx(as_array(poses))


def test_the_command_stores_with_a_warning_whose_advice_replaces_the_poses(
    walk, write, tmp_path, capsys
):
    path = write(text_for(walk, "tum", swap=True))
    command = ["ingest", str(walk.path), "--venue", "lab", "--poses", str(path), "--json"]
    command += ["--data", str(tmp_path / "store"), "--every", "2"]
    assert run(command) == 0
    out, err = capsys.readouterr()
    [first] = json.loads(out)["recordings"]
    assert first["given"] == 3 and "w first" in first["warnings"][0] and "w first" in err
    flags = first["warnings"][0].partition("ingest it again with ")[2].split()
    assert run([*command, *flags, "--refine-poses"]) == 0
    [second] = json.loads(capsys.readouterr().out)["recordings"]
    assert second["added"] and not second["warnings"] and "refined 3 of 3" in second["notices"][-1]


def test_an_upload_s_warning_names_its_own_parameters(walk, tmp_path):
    with Store(tmp_path / "store") as store:
        folder = UploadFolders(store.directory).new()
        shutil.copytree(walk.path, sent := folder / "file" / "walk")
        (sent / "poses.txt").write_text(text_for(walk, "tum", swap=True))
        with (sent / "recording.yaml").open("a") as settings:
            settings.write("poses: poses.txt\npose_unit: mm\n")
        options = {"every": 2, "pose_unit": "m"}
        request = {"folder": folder.name, "files": {"file": "walk"}, "options": options}
        job = SimpleNamespace(venue="lab", request=request)
        [warning] = ingest_upload(store, job, lambda *_: None)["warnings"]
    assert warning.startswith("walk/poses.txt") and "`pose_quaternion` wxyz `replace`" in warning


def test_a_time_offset_does_not_hide_another_cause_of_a_refusal(walk, write):
    lines = text_for(walk, "csv").splitlines()
    named = "".join(f"{'file' if n == 0 else f'other{n}'},{row}\n" for n, row in enumerate(lines))
    message = complaint(write(named), walk)
    assert "--match time" in message and "--time-offset" not in message


def test_poses_that_are_partly_wrong_get_a_warning(walk, write):
    poses = [*POSES[:4], *(replace(pose, yaw=pose.yaw + 1) for pose in POSES[4:])]
    assert "in 4 of 6 checked frames" in complaint(write(text_for(walk, "colmap", poses)), walk)


def test_a_tilt_that_is_far_off_in_all_poses_gets_a_warning(walk, write):
    poses = [replace(pose, pitch=MOUNT.pitch + 0.26) for pose in POSES]
    assert "many poses seem wrong" in complaint(write(text_for(walk, "colmap", poses)), walk)
