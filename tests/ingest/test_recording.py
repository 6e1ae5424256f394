import math
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest

from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations.files import write_calibration
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.tags import Sensors
from realitysim_server.ingest.recording.opening import RecordingOptions, Skipped, open_recording
from realitysim_server.localization.options import Unknown
from realitysim_server.parsing.folders import natural_key

NAMES = ["frame1.png", "frame2.png", "frame10.png"]


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("inside", [".", "recording.yaml", "images", "images/.."])
def test_the_folder_its_settings_and_its_images_all_open_it(folder, monkeypatch, inside):
    monkeypatch.chdir(folder)
    recording = open_recording(Path(inside))
    assert (recording.name, recording.names, recording.notices) == ("walk", NAMES, [])
    assert (recording.mount, recording.start) == (Mount(0.5, 0.3, 0.01), (-2, 1, 0.5))
    assert recording.field == PRESETS["kidsize-2011"]
    assert not recording.stills and not recording.synthetic


def test_frames_come_in_order_or_as_chosen_without_strays(folder):
    for stray in ("Thumbs.db", "._frame1.png", "notes.txt"):
        (folder / "images" / stray).write_bytes(b"stray")
    (folder / "images" / "frame2.png").rename(folder / "images" / "Frame2.PNG")
    recording = open_recording(folder)
    assert [frame.image[0, 0, 0] for frame in recording.frames()] == [1, 2, 10]
    (frame,) = recording.frames([2])
    assert (frame.index, frame.data) == (2, (folder / "images" / "frame10.png").read_bytes())


def test_time_stamps_as_names_sort_by_value():
    names = ["9.75.png", "10.05.png", "10.25.png", "10.5.png"]
    assert sorted([names[i] for i in (3, 0, 2, 1)], key=natural_key) == names


def test_broken_and_odd_images_are_skipped_and_do_not_decide_the_size(folder):
    cv2.imwrite(str(folder / "images" / "a.png"), np.zeros((96, 128, 3), np.uint8))
    (folder / "images" / "b.jpg").write_bytes(b"")
    (folder / "images" / "c.png").symlink_to("nowhere")
    recording = open_recording(folder)
    reasons = [frame.reason for frame in recording.frames() if isinstance(frame, Skipped)]
    assert recording.lens.width == 64
    for reason, word in zip(reasons, ["128×96", "empty", "no such file"], strict=True):
        assert word in reason


def test_a_calibration_is_rescaled_to_the_same_shape_only(folder):
    write_calibration(folder / "camera.yaml", Lens(128, 96, 100, 102, 63.5, 47.5))
    recording = open_recording(folder)
    assert recording.lens == Lens(64, 48, 50, 51, 31.5, 23.5)
    assert "rescaled" in recording.notices[0]
    write_calibration(folder / "camera.yaml", Lens(128, 72, 100, 100, 63.5, 35.5))
    with pytest.raises(InputError, match=r"128×72.*64×48.*another shape"):
        open_recording(folder)


def test_a_flag_wins_even_over_a_bad_value_and_the_file_over_a_fallback(folder):
    edit(folder / "recording.yaml", "kidsize-2011", "gone.yaml\nstills: yes\nsynthetic: true")
    options = RecordingOptions(field="spl", pitch=0.0, start=(4, 0, 0), stills=False)
    recording = open_recording(folder, options, fallback_mount=Mount(2, 1, 1))
    assert (recording.field, recording.mount) == (PRESETS["spl"], Mount(0.5, 0.0, 0.01))
    assert (recording.start, recording.stills, recording.synthetic) == ((4, 0, 0), False, True)


def test_bare_images_need_only_flags_or_fallbacks(folder, tmp_path):
    bare = (folder / "images").rename(tmp_path / "bare")
    options, field = RecordingOptions(camera=folder / "camera.yaml"), PRESETS["spl"]
    assert set(open_recording(bare, fallback_field=field).unknown) == set(Unknown)
    with pytest.raises(InputError, match=r"no field.*--field"):
        open_recording(bare, options)
    unknown = open_recording(bare, options, fallback_field=field).unknown
    assert set(unknown) == {Unknown.HEIGHT, Unknown.PITCH}
    recording = open_recording(bare, options, fallback_field=field, fallback_mount=Mount(1, 0.2))
    assert (recording.names, recording.field, recording.mount) == (NAMES, field, Mount(1, 0.2))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("camera.yaml", "gone.yaml", "gone.yaml does not exist.*--camera"),
        ("mount", "muont", "line 3: .*did you mean 'mount'"),
        ("height", "hieght", "did you mean 'height'"),
        ("height: 0.5", "height: 50", "line 3: .*meters"),
        ("pitch: 0.3", "pitch: 17", "degrees.*pitch_deg"),
        ("yaw: 0.5", "yaw: 90", "degrees.*yaw_deg"),
        ("x: -2", "x: -20", "line 4: start: x = -20 m is far off"),
        ("start:", "stills: maybe\nstart:", "true or false"),
    ],
)
def test_bad_settings_are_named(folder, old, new, message):
    edit(folder / "recording.yaml", old, new)
    with pytest.raises(InputError, match=message):
        open_recording(folder)


@pytest.mark.parametrize(
    ("flag", "value"),
    [("height", -1), ("pitch", 20), ("roll", math.nan), ("start", (0, 50, 0)), ("field", "x")],
)
def test_bad_flags_are_named(folder, flag, value):
    with pytest.raises(InputError, match=f"^--{flag}: "):
        open_recording(folder, RecordingOptions(**{flag: value}))


def test_other_sources_are_not_supported(write, tmp_path):
    for path in (write(b"\0", "match.7Z"), tmp_path):
        with pytest.raises(InputError, match="archives other than zip are not supported"):
            open_recording(path)
    write(b"", "a.png")
    write_calibration(camera := tmp_path / "camera.yaml", Lens(64, 48, 50, 50, 32, 24))
    with pytest.raises(InputError, match=r"none of its 1 images.*empty"):
        open_recording(tmp_path, RecordingOptions(camera, "spl", 1.0))


def test_sensors_go_to_their_frames_and_can_stand_in_for_the_mount(folder):
    edit(folder / "recording.yaml", "mount", "# mount")
    (folder / "frames.csv").write_text(
        "file,t_ms,odom_x,odom_y,odom_yaw,z_cm,pitch\n"
        "frame1.png,500,1,2,6.2,40,0.25\nimages\\FRAME10.png,750,1,2,6.6,60,\n"
    )
    recording = open_recording(folder)
    assert [frame.sensors for frame in recording.frames()] == [
        Sensors(0.5, (1, 2, 6.2), 0.4, 0.25),
        Sensors(),
        Sensors(0.75, (1, 2, 6.6), 0.6),
    ]
    assert recording.mount == Mount(0.5, 0.25) and "matched 2 of 3" in recording.notices[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("file,odom_x\nframe1.png,1", "line 2: odometry needs all"),
        ("file,odom_x,odom_y,odom_yaw\nframe1.png,0,0,45", "degrees"),
        ("file,t\nframe1.png,1700000000000000000", "t_ns"),
        ("file,z\nframe1.png,-1", "below the ground"),
    ],
)
def test_bad_sensors_are_named(folder, table, message):
    (folder / "frames.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        open_recording(folder)


def test_the_fingerprint_follows_the_images_and_not_the_place(folder, tmp_path):
    original, copy = open_recording(folder).fingerprint(), shutil.copytree(folder, tmp_path / "b")
    assert open_recording(copy).fingerprint() == original
    (copy / "images" / "frame1.png").rename(copy / "images" / "frame3.png")
    assert open_recording(copy).fingerprint() != original


def test_a_real_recording(shared_data):
    recording = open_recording(shared_data / "recordings" / "nao-stills")
    assert recording.stills and recording.field == PRESETS["spl"] and recording.notices == []
    assert next(recording.frames()).sensors == Sensors(pitch=0.084, roll=-0.0186)


def test_flags_for_a_pose_file_are_not_ignored_in_silence(folder):
    (notice,) = open_recording(folder, RecordingOptions(pose_file={"format": "tum"})).notices
    assert "--format says how to write one" in notice
