"""Zips, EuRoC folders, videos and bags as recordings, and the options that they share."""

import pickle
import shutil
import zipfile
from contextlib import suppress

import cv2
import numpy as np
import pytest

from benchmarks.common import poses_of
from benchmarks.formats import distances, packed, write_video
from benchmarks.packing import KINDS, pack_bag
from realitysim_server.errors import InputError
from realitysim_server.formats.sources.video import Video
from realitysim_server.geometry.lens import Lens
from realitysim_server.ingest.recording.opening import RecordingOptions, Skipped, open_recording
from realitysim_server.ingest.tagging import tag_recording

BARE = {"field": "spl", "height": 0.5, "pitch": 0.3}
TABLE = "file,t,odom_x,odom_y,odom_yaw\nframe1.png,5,0,0,0\nframe2.png,6,1,0,0\nframe10.png,8,2,0,0"


def zipped(folder, top="", method=zipfile.ZIP_DEFLATED):
    path = folder.with_name("packed.ZIP")
    with zipfile.ZipFile(path, "w", method) as archive:
        archive.writestr("__MACOSX/walk/._frame1.png", "stray")
        archive.writestr("../outside.png", "stray")
        for file in sorted(folder.rglob("*.*")):
            archive.writestr(top + file.relative_to(folder).as_posix(), file.read_bytes())
    return path


@pytest.fixture
def filmed(folder):
    """The folder with a video of ten frames, 0.5 s apart, in place of its images."""
    shutil.rmtree(folder / "images")
    frames = ((n / 2, np.full((48, 64, 3), 20 * n, np.uint8)) for n in range(10))
    write_video(folder / "match.mp4", frames)
    return folder


def append(path, text):
    path.write_text(path.read_text() + text)


@pytest.mark.parametrize("top", ["", "walk/", "./day 1\\walk\\"])
def test_a_zip_is_the_recording_that_it_holds(folder, top):
    (folder / "frames.csv").write_text(TABLE)
    own, path = open_recording(folder), zipped(folder, top)
    fingerprint = own.fingerprint()
    shutil.rmtree(folder)
    other = pickle.loads(pickle.dumps(open_recording(path)))
    assert (other.name, other.names, other.sensors) == ("packed", own.names, own.sensors)
    assert (other.setup, other.fingerprint(), other.notices) == (own.setup, fingerprint, [])
    assert list(path.parent.iterdir()) == [path]
    with pytest.raises(InputError, match="part of the recording"):
        other.check_not_an_input(path)


@pytest.mark.parametrize("encoding", ["utf-8", "cp850"])
def test_a_zip_may_not_say_how_its_names_are_encoded(folder, encoding):
    name = "Fußball é.png".encode(encoding)
    stand_in = "x" * (len(name) - 4) + ".png"
    (folder / "images" / "frame1.png").rename(folder / "images" / stand_in)
    path = zipped(folder)
    path.write_bytes(path.read_bytes().replace(stand_in.encode(), name))
    assert "Fußball é.png" in open_recording(path).names


@pytest.mark.parametrize("place", ["{}/camera.yaml", "../walk/camera.yaml"])
def test_settings_in_a_zip_reach_no_file_outside(folder, place):
    (folder / "recording.yaml").write_text(f"camera: {place.format(folder)}")
    assert open_recording(folder, RecordingOptions(**BARE)).lens.fx == 50
    with pytest.raises(InputError, match="does not exist"):
        open_recording(zipped(folder), RecordingOptions(**BARE))


def test_bad_zips_are_named(folder):
    path = zipped(folder, method=zipfile.ZIP_STORED)
    whole = path.read_bytes()
    path.write_bytes(whole.replace(b"IDAT", b"IDAX", 1))
    (skipped,) = (each for each in open_recording(path).frames() if isinstance(each, Skipped))
    assert "archive is damaged" in skipped.reason
    flags = whole.index(b"PK\1\2") + 8
    for data, why in (
        (whole[:-99], "cut off"),
        (whole[:flags] + b"\1" + whole[flags + 1 :], "encr"),
    ):
        (other := path.with_name(f"{why}.zip")).write_bytes(data)
        with pytest.raises(InputError, match=f"zip is .*{why}"):
            open_recording(other)


def test_a_damaged_zip_gives_frames_or_a_message(folder):
    whole, rng, read = (
        np.frombuffer(zipped(folder).read_bytes(), np.uint8),
        np.random.default_rng(0),
        0,
    )
    for number in range(120):
        data = whole.copy()
        data[rng.integers(len(data), size=2)] = rng.integers(256, size=2)
        (path := folder.with_name(f"{number}.zip")).write_bytes(data.tobytes())
        with suppress(InputError):
            read += bool(list(open_recording(path).frames()))
    assert 0 < read < 120


@pytest.mark.parametrize("inside", ["", "mav0", "zip"])
def test_a_euroc_folder_has_times_and_a_calibration_for_each_camera(folder, tmp_path, inside):
    root, stamps = tmp_path / "MH_01", [1403715273262142976, 1403715273312143104]
    for number in (0, 1):
        (camera := root / "mav0" / f"cam{number}").joinpath("data").mkdir(parents=True)
        rows = "".join(f"{stamp},{stamp}.png\r\n" for stamp in stamps)
        (camera / "data.csv").write_text(f"#timestamp [ns],filename\r\n{rows}")
        (camera / "sensor.yaml").write_text(
            "sensor_type: camera\nresolution: [64, 48]\ncamera_model: pinhole\n"
            f"intrinsics: [{50 + number}, 50, 32, 24]\ndistortion_model: radial-tangential\n"
            "distortion_coefficients: [0, 0, 0, 0]\n"
        )
        for stamp in stamps:
            cv2.imwrite(camera / "data" / f"{stamp}.png", np.full((48, 64), number, np.uint8))
    path = zipped(root, "MH_01/") if inside == "zip" else root / inside
    for number, topic in enumerate((None, "cam1")):
        recording = open_recording(path, RecordingOptions(**BARE, topic=topic))
        assert (recording.lens.fx, recording.source.image(0).max()) == (50 + number, number)
        times = [each.t - 1403715273 for each in recording.sensors]
        assert times == pytest.approx([0.262143, 0.312143], abs=1e-6)
    with pytest.raises(InputError, match="--topic takes cam0, cam1"):
        open_recording(path, RecordingOptions(**BARE, topic="cam2"))


def test_a_video_is_named_directly_or_is_its_folders_one_source(filmed):
    (filmed / "frames.csv").write_text("file,pitch\n3,0.25")
    for path in (filmed, filmed / "match.mp4"):
        recording = open_recording(path)
        assert (recording.name, recording.start) == ("match", (-2, 1, 0.5))
        assert (recording.sensors[3].t, recording.sensors[3].pitch) == (1.5, 0.25)
        with pytest.raises(InputError, match="part of the recording"):
            recording.check_not_an_input(filmed / "match.mp4")
    shutil.copy(filmed / "match.mp4", filmed / "second.mp4")
    with pytest.raises(InputError, match=r"several.*match\.mp4, second\.mp4"):
        open_recording(filmed)
    second = open_recording(filmed / "second.mp4")
    assert second.sensors[3].pitch is None and "recording.yaml" in second.notices[0]


def test_thinning_keeps_the_names_and_a_flag_wins(filmed, tmp_path):
    whole = open_recording(filmed).fingerprint()
    assert open_recording(shutil.copytree(filmed, tmp_path / "copy")).fingerprint() == whole
    append(filmed / "recording.yaml", "every: 3\nfrom_ms: 500\nto: 3.5\n")
    written = open_recording(filmed)
    assert (written.names, written.start) == (["1", "4", "7"], (-2, 1, 0.5))
    assert [round(frame.image.mean() / 20) for frame in written.frames()] == [1, 4, 7]
    flagged = open_recording(filmed, RecordingOptions(every=1, from_time=2.6))
    assert [each.t for each in flagged.sensors] == [3, 3.5]
    assert flagged.start is None and "--start" in flagged.notices[0]
    assert len({whole, written.fingerprint(), flagged.fingerprint()}) == 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("every: 0", "line 5: every is 0"),
        ("every: 1.5", "whole number"),
        ("from: -1", "line 5: from is -1"),
        ("from: 2\nto: 1", "lies after"),
        ("from: 1700000000", "the last is at 4.500 s"),
        ("fov_deg: 60", "line 5: camera and fov"),
        ("odometry: /odom", "is no bag"),
        ("odometry: gone.txt", "cannot read .*gone.txt"),
        ("topik: a", "did you mean 'topic'"),
    ],
)
def test_bad_options_are_named(filmed, line, message):
    append(filmed / "recording.yaml", line)
    with pytest.raises(InputError, match=message):
        open_recording(filmed)


def test_images_without_times_are_thinned_by_count_only(folder):
    assert open_recording(folder, RecordingOptions(every=2)).names == ["frame1.png", "frame10.png"]
    with pytest.raises(InputError, match="no times"):
        open_recording(folder, RecordingOptions(to_time=1))


def test_a_field_of_view_stands_for_a_calibration(folder):
    assert open_recording(folder, RecordingOptions(fov=np.pi / 2)).lens.fx == pytest.approx(32)
    (folder / "recording.yaml").write_text("fov_deg: 180\nlens: Fisheye")
    lens = open_recording(folder, RecordingOptions(**BARE)).lens
    assert lens == Lens.from_field_of_view(64, 48, np.pi, "equidistant")
    assert open_recording(folder, RecordingOptions(folder / "camera.yaml", **BARE)).lens.fx == 50


def test_odometry_comes_from_a_pose_file(filmed):
    rows = [f"{100 + n / 10} {n / 50} 0 0.5 0 0 0 1" for n in range(50)]
    (filmed / "wheels.txt").write_text("\n".join(rows))
    append(filmed / "recording.yaml", "odometry: wheels.txt\ntime_offset: -100\npose_axes: body")
    assert open_recording(filmed).sensors[2].odometry == pytest.approx((0.2, 0, 0))
    later = RecordingOptions(pose_file={"time_offset": -101})
    assert open_recording(filmed, later).sensors[2].odometry == pytest.approx((0.4, 0, 0))


@pytest.mark.parametrize("kind", KINDS)
def test_a_bag_brings_its_calibration_and_frames_csv_wins_by_column(folder, tmp_path, kind):
    (folder / "frames.csv").write_text(TABLE)
    (home := tmp_path / "home").mkdir()
    bag = pack_bag(folder, home / "run.bag", kind)

    def odometry(**options):
        recording = open_recording(bag, RecordingOptions(**BARE, **options))
        assert (recording.name, recording.lens) == ("run", open_recording(folder).lens)
        assert recording.sensors[2].t - recording.sensors[0].t == 3
        return [each.odometry and each.odometry[0] for each in recording.sensors]

    assert odometry() == [0, 1, 2]
    (home / "frames.csv").write_text("file,odom_x,odom_y,odom_yaw\n1,7,0,0")
    assert odometry() == [None, 7, None]
    assert odometry(odometry="/odom") == [0, 1, 2]
    (home / "recording.yaml").write_text("odometry: none")
    assert odometry() == [None] * 3


def test_tagging_encodes_no_frame(filmed, monkeypatch):
    monkeypatch.setattr(Video, "read", lambda *_: pytest.fail("a frame was encoded"))
    assert len(tag_recording(open_recording(filmed)).tags) == 10


def test_packing_a_real_recording_keeps_its_poses(shared_data, tmp_path):
    recording = open_recording(shared_data / "recordings" / "nao-straight")
    own = poses_of(tag_recording(recording))
    for kind in ("video", *KINDS):
        moved = distances(own, packed(recording, kind, tmp_path / kind))
        assert np.median(moved) < (0.007 if kind == "video" else 1e-4), kind
