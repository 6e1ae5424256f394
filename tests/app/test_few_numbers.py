"""Recordings that come with only their field, or with a field that is not theirs."""

import json
import re
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest

from realitysim_server.formats.field_file import load_field
from realitysim_server.geometry.field import Area
from realitysim_server.geometry.field_sizes import sizes_of
from realitysim_server.geometry.pose import Mount, Pose
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.ingest.field_calibration import scaled_to_mark
from realitysim_server.localization.options import Setup
from realitysim_server.simulation.synthetic_recording import write_synthetic_recording
from tests.walks import DARK, FIELD, LENS, MOUNT, POSES, UNPAINTED, render, under_sodium_lamps

SETTINGS = "--camera walk/camera.yaml --field kidsize --height 0.7 --pitch 0.4"


def write_frames(images):
    Path("frames").mkdir()
    for number, image in enumerate(images):
        cv2.imwrite(f"frames/{number}.png", image)


@pytest.mark.slow
def test_the_lens_and_the_mount_are_estimated_and_the_printed_flags_keep_them(cli):
    write_frames(under_sodium_lamps(render(pose)) for pose in POSES[:18:3])
    report = json.loads(cli("tag frames --field kidsize --out poses.csv --json").out)
    assert (report["tracked"], report["lens"]["model"]) == (6, LENS.model)
    assert report["lens"]["fx"] == pytest.approx(LENS.fx, rel=0.02)
    assert report["mount"]["height"] == pytest.approx(MOUNT.height, rel=0.03)
    flags = re.search("pass `(.*?)`", report["notices"][0])[1]
    again = json.loads(cli(f"tag frames --field kidsize --out poses.csv --json {flags}").out)
    assert again["tracked"] == 6 and not any("likely wrong" in each for each in again["warnings"])


def test_given_poses_still_need_a_lens(cli):
    message = cli(
        "ingest walk/images --venue a --poses walk.csv --fov-deg 90 --field spl", status=0
    )
    assert "12 given" in message.out
    write_frames([DARK])
    message = cli("ingest frames --venue b --poses walk.csv --field spl --height 1", status=2)
    assert "has no calibration; pass --camera FILE" in message.err


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (lambda pose: render(pose)[..., [1, 0, 2]], "the colors show no green carpet"),
        (lambda pose: render(pose, UNPAINTED), "frames show enough field lines"),
        (
            lambda pose: render(replace(pose, pitch=0.4 if pose == POSES[0] else -1.0), UNPAINTED),
            "tilt is likely too high",
        ),
    ],
    ids=["colors", "lines", "tilt"],
)
def test_the_warning_names_what_the_frames_lack(cli, frame, cause):
    write_frames(map(frame, POSES[:4]))
    message = cli(f"tag frames {SETTINGS} --out poses.csv").err
    assert cause in message and "field is likely wrong" not in message


def test_too_few_tracked_frames_fail_a_batch_job_but_keep_its_poses(cli):
    write_frames([render(POSES[0]), DARK, DARK, DARK])
    cli(f"tag frames {SETTINGS} --out poses.csv --min-tracked 0.25")
    message = cli(f"ingest frames {SETTINGS} --venue lab --min-tracked 0.3", status=1).err
    assert "25.0% of its frames are tracked" in message and "lab" in cli("list").out
    assert "--min-tracked" in cli("tag walk --out poses.csv --min-tracked nan", status=2).err


def test_the_overlay_of_a_lost_frame_shows_the_carpet_and_the_line_points(cli):
    image = np.full_like(DARK, (40, 120, 50))
    image[:60], image[200:206] = 160, 235
    write_frames([image])
    cli(f"tag frames {SETTINGS} --stills --out poses.csv --overlay check")
    drawn = cv2.imread("check/0.jpg").astype(int)
    assert drawn[40, 300] == pytest.approx([80] * 3, abs=6)
    assert drawn[130, 300] == pytest.approx([40, 120, 50], abs=6)
    assert (drawn[202, :, 0] - drawn[202, :, 1] > 60).mean() > 0.3


@pytest.mark.slow
def test_a_field_is_measured_from_its_circle(cli):
    lab = replace(
        PRESETS["kidsize-2011"],
        length=7.1,
        width=4.5,
        goal_area=Area(0.8, 2.6),
        penalty_mark_distance=1.4,
    )
    places = [
        (-1.4, 0.3, 0),
        (0.9, -0.9, 2.2),
        (-0.3, -1.2, 1.0),
        (0.2, 0.9, -0.5),
        (1.4, 0.2, 0.1),
        (1.0, -0.5, 0.3),
    ]
    poses = [Pose(x, y, 0.7, yaw, 0.45) for x, y, yaw in places]
    write_synthetic_recording(Path("lab"), lens=LENS, field=lab, poses=poses)
    cli("calibrate field lab --field spl --known center_circle_diameter_cm=120 --out own.yaml")
    found, text = sizes_of(load_field("own.yaml")), Path("own.yaml").read_text("utf-8")
    true = sizes_of(lab)
    for key in ("length", "width", "penalty_mark_distance"):
        assert found[key] == pytest.approx(true[key], rel=0.02) and f"# {key}: measured" in text
    areas = [size for key, size in found.items() if "area" in key]
    assert areas == pytest.approx([0.8, 2.6], rel=0.04)
    assert cv2.imread("own-from-above.png").shape[1] == 1000


@pytest.mark.parametrize(
    ("known", "cause"),
    [
        ("1.2", "is not KEY=METERS"),
        ("center_circel_diameter=1.2", "did you mean 'center_circle_diameter'"),
        ("length=600", "give it in meters"),
        ("length=-6", "give it in meters"),
        ("length=six", "length is 'six'"),
    ],
)
def test_a_bad_known_size_is_named(cli, known, cause):
    message = cli(f"calibrate field walk --known {known}", status=2).err
    assert "--known" in message and cause in message and not Path("field-fitted.yaml").exists()


def test_frames_without_lines_measure_no_field(cli):
    write_frames([render(POSES[0], UNPAINTED)])
    message = cli(f"calibrate field frames {SETTINGS} --known length={FIELD.length}", status=2).err
    assert "too few frames show lines" in message


def test_a_known_penalty_mark_scales_the_field_and_the_height_alike():
    setup = scaled_to_mark(Setup(PRESETS["kidsize"], LENS, Mount(0.6)), 1.0)
    sizes = setup.field.penalty_mark_distance, setup.field.length, setup.mount.height
    assert sizes == pytest.approx((1.0, 6.0, 0.4))
