import json
import math
import re
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest

from realitysim_server.formats.calibrations.files import write_calibration
from realitysim_server.formats.ground_file import read_ground_mapping
from realitysim_server.geometry.pose import Pose
from tests.ground_pairs import CAMERA, pairs, write_pairs

COMMAND = "calibrate ground pairs.csv"


@pytest.fixture(autouse=True)
def table(cli):
    write_pairs("pairs.csv", *pairs(count=30))


def test_both_files_are_written_and_compared(cli):
    out = cli(COMMAND, "--size", "640x480").out
    focal = re.search(r"focal length +([\d.]+) px", out)
    assert float(focal[1]) == pytest.approx(CAMERA.focal, abs=0.05)
    assert "cross-validated" in out and "Tsai's model 0." in out
    pixels, points = pairs(count=30)
    for name in ("ground-tsai.yaml", "ground-mesh.yaml"):
        assert read_ground_mapping(Path(name)).to_ground(pixels[:1]) == pytest.approx(
            points[:1], abs=1e-3
        )


def test_pairs_in_the_field_frame_compare_as_those_in_the_robot_s(cli):
    cv2.imwrite("frame.png", np.zeros((480, 640, 3), np.uint8))
    reports = []
    for pose in (CAMERA.pose, replace(CAMERA.pose, x=3.0, y=-2.0, yaw=3.1)):
        write_pairs("pairs.csv", *pairs(replace(CAMERA, pose=pose)))
        write_pairs("test.csv", *pairs(replace(CAMERA, pose=pose), seed=1))
        report = json.loads(cli(f"{COMMAND} --image frame.png --test test.csv --out a/ --json").out)
        overall = report["comparison"]["overall"]
        assert overall["tsai"]["distance"]["max"] < 1e-3 and report["warnings"] == []
        mesh = overall["mesh"]
        reports.append([report["mesh"]["error"], mesh["distance"]["mean"], mesh["bearing"]["mean"]])
    assert reports[0] == pytest.approx(reports[1], rel=1e-2)
    assert Path("a/ground-mesh.yaml").is_file()


def test_a_mistyped_pair_is_pointed_out(cli):
    pixels, points = pairs(count=20, noise=0.3)
    points[5, 1] += 1
    write_pairs("pairs.csv", pixels, points)
    write_calibration(Path("lens.yaml"), CAMERA.lens_and_pose()[0])
    assert "misses 1 of the pairs by far (line 7 " in cli(COMMAND, "--camera", "lens.yaml").err


def test_an_overhead_camera_gets_the_mesh_alone(cli):
    write_pairs("pairs.csv", *pairs(replace(CAMERA, pose=Pose(0, 0, 2, 0, math.pi / 2)), 12))
    done = cli(f"{COMMAND} --size 640x480 --out top --test pairs.csv --json")
    assert "parallel to the sensor" in done.err and json.loads(done.out)["tsai"] is None
    assert [path.name for path in Path().glob("top*")] == ["top-mesh.yaml"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "one of --size"),
        ("--size 640x480 --image a.png", "one of --size"),
        ("--size 640", "like 640x480"),
        ("--size 0x480", "--size: the image size"),
        ("--size 320x240", "pairs.csv, line"),
        ("--image a.png", "cannot read a.png"),
        ("--image pairs.csv", "pairs.csv: "),
        ("--size 640x480 --test none.csv", "cannot read none.csv"),
        ("--size 640x480 --out no/where", "does not exist"),
    ],
)
def test_bad_flags_write_nothing(cli, flags, message):
    assert message in cli(f"{COMMAND} {flags}", status=2).err
    assert not list(Path().glob("ground*"))
