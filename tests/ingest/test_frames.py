"""The frames of a recording get their true colors, their own camera, their order and their lens."""

import io
import pickle
import re
import shutil
from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from PIL import Image as Pillow

from benchmarks.formats import write_video
from benchmarks.pixel_layouts import PACKINGS, write_bag, write_ycbcr_files, yuv_bytes
from realitysim_server.app.jobs.requests import UploadOptions
from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations.files import write_calibration
from realitysim_server.formats.poses.matching import frame_times
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.ingest.detection_inputs import open_frames
from realitysim_server.ingest.inspection.any_path import inspect_path
from realitysim_server.ingest.recording.opening import RecordingOptions, Skipped, open_recording
from realitysim_server.ingest.tagging_messages import estimate_notice
from realitysim_server.parsing.folders import unpadded_times

CARPET, LENS = (60, 135, 50), Lens(64, 48, 50.0, 51.0, 30.5, 24.5)


def view(number, is_lower=False, carpet=CARPET):
    """A carpet with a moving line. The upper camera also sees a wall with a lamp and a banner."""
    image = np.full((48, 64, 3), carpet, np.uint8)
    cv2.line(image, (20 + number, 16), (44 + number, 47), (235, 235, 235), 3)
    if not is_lower:
        image[:16], image[2:8, 4:14], image[4:12, 40:52] = (190, 180, 180), 255, (20, 10, 40)
    return cv2.GaussianBlur(image, (3, 3), 0)


VIEWS = [view(number) for number in range(3)]


@pytest.fixture
def home(tmp_path):
    (home := tmp_path / "walk").mkdir()
    write_calibration(home / "camera.yaml", LENS)
    (home / "recording.yaml").write_text("camera: camera.yaml\nfield: spl\nmount: {height: 0.5}\n")
    return home


def opened(path, **options):
    return open_recording(path, RecordingOptions(**options))


def save(folder, images):
    for name, image in images.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        cv2.imwrite(folder / name, image)


def shows_carpet(image):
    return image.shape == (48, 64, 3) and np.abs(image[32:, :16].mean((0, 1)) - CARPET).max() < 3


@pytest.mark.parametrize("packing", PACKINGS)
def test_each_layout_is_stored_and_detected_in_its_true_colors(home, packing):
    PACKINGS[packing](home, VIEWS)
    source = pickle.loads(pickle.dumps(opened(home, every=2).source))
    assert shows_carpet(source.image(1)) and shows_carpet(decode_image(source.read(1)))
    assert np.abs(source.image(1).astype(int) - VIEWS[2]).mean() < 5
    assert shows_carpet(open_frames(home, RecordingOptions()).frames[0].image())
    assert inspect_path(home, RecordingOptions()).missing == []


def test_the_flags_in_a_layout_notice_work(home):
    save(
        home, {f"{n}.png": cv2.cvtColor(each, cv2.COLOR_BGR2YCrCb) for n, each in enumerate(VIEWS)}
    )
    guessed = opened(home)
    swapped, off = re.findall(r"--encoding (\w+)", guessed.notices[0])
    right, raw = opened(home, encoding=swapped), opened(home, encoding=off)
    assert shows_carpet(decode_image(right.source.read(0))) and right.notices == []
    assert raw.source.read(0) == (home / "0.png").read_bytes()
    assert guessed.fingerprint() == right.fingerprint() == raw.fingerprint()


def test_one_image_is_detected_in_its_true_colors(home):
    write_ycbcr_files(home, VIEWS, ".png")
    inputs = open_frames(home / "0.png", RecordingOptions())
    assert shows_carpet(inputs.frames[0].image()) and "YCbCr" in inputs.notices[0]
    assert inspect_path(home / "0.png", RecordingOptions()).notices == inputs.notices


@pytest.mark.parametrize("kind", ["images", "video", "bag"])
def test_the_encoding_swaps_red_and_blue_from_the_file_or_an_upload(home, kind):
    swapped, encoding = [np.ascontiguousarray(each[..., ::-1]) for each in VIEWS], "bgr8"
    if kind == "images":
        save(home, {"0.png": swapped[0]})
    elif kind == "video":
        write_video(home / "walk.mp4", enumerate(swapped), options={"crf": "5"})
    else:
        write_bag(home, VIEWS, encoding := "nv21", label="nv12")
    assert not shows_carpet(opened(home).source.image(0))
    upload = UploadOptions(encoding=encoding).recording_options()
    assert shows_carpet(decode_image(open_recording(home, upload).source.read(0)))
    with (home / "recording.yaml").open("a") as file:
        file.write(f"encoding: {encoding.upper()}")
    assert shows_carpet(opened(home).source.image(0))
    with pytest.raises(InputError, match=r"--encoding: .*'yuv9' is not supported.*nv12"):
        opened(home, encoding="yuv9")
    with pytest.raises(InputError, match="'yuv9' is not supported"):
        UploadOptions(encoding="yuv9").recording_options()


def test_a_carpet_that_only_swapped_chroma_shows_is_told(home):
    teal = [view(number, carpet=(120, 130, 30)) for number in range(3)]
    write_bag(home, teal, "nv21", label="nv12")
    assert "no green carpet, but with --encoding nv21 they do" in opened(home).notices[0]


@pytest.mark.parametrize("mode", ["CMYK", "RGBA"])
def test_a_true_picture_of_four_channels_stays_as_it_is(home, mode):
    name = "0.jpg" if mode == "CMYK" else "0.png"
    Pillow.fromarray(VIEWS[0][..., ::-1]).convert(mode).save(home / name, quality=95)
    assert shows_carpet(opened(home).source.image(0)) and opened(home).notices == []


def test_raw_files_get_their_size_from_the_flag_the_name_or_the_calibration(home, tmp_path):
    data = yuv_bytes(VIEWS[0], "yuyv")
    for name, size in (("a_64x48.yuv", None), ("b.raw", "64x48")):
        data.tofile(tmp_path / name)
        assert shows_carpet(opened(tmp_path / name, field="spl", size=size).source.image(0))
    for size, message in ((None, "pass --size"), ("70x70", "no whole frames"), ("64", "like 640")):
        with pytest.raises(InputError, match=message):
            opened(tmp_path / "b.raw", field="spl", size=size)
    for number in range(3):
        np.pad(data, ((0, 0), (0, 32)))[: 48 - number // 2].tofile(home / f"{number}.yuv")
    (home / "frames.csv").write_text("file,z\n0,0.4")
    first, _, cut = opened(home).frames()
    assert first.sensors.z == 0.4
    assert shows_carpet(first.image) and isinstance(cut, Skipped)


def test_four_raw_frames_are_not_one_of_twice_the_size(home):
    np.array([yuv_bytes(view(n), "yuyv") for n in range(4)]).tofile(home / "all.yuv")
    assert opened(home).names == ["0", "1", "2", "3"]
    yuv_bytes(cv2.resize(view(0), (128, 96)), "yuyv").tofile(home / "all.yuv")
    assert (opened(home).names, opened(home).lens.width) == (["all.yuv"], 128)


@pytest.mark.parametrize(
    ("main", "other"),
    [
        ("{}_upper.png", "{}_lower.png"),
        ("CameraTop{}.png", "CameraBottom{}.png"),
        ("left-{}.jpg", "right-{}.jpg"),
        ("cam0_{}.png", "cam1_{}.png"),
        ("images/upper/{}.png", "images/lower/{}.png"),
        ("top/{}.png", "bottom/{}.png"),
        ("{}0.png", "{}5.png"),
    ],
)
def test_each_of_two_cameras_is_a_recording(home, main, other):
    for pattern in (main, other):
        save(home, {pattern.format(n): view(n, pattern == other) for n in range(1, 6)})
    (home / other.format(5 if main != "{}0.png" else 4)).unlink()
    first = opened(home)
    second = opened(home, topic=re.search(r"--topic (\w+)", first.notices[0])[1])
    assert first.names == [main.format(n).removeprefix("images/") for n in range(1, 6)]
    assert (len(second.names), second.notices) == (4, [])
    assert all(frame.image[0, 0, 0] < 100 for frame in second.frames())
    shutil.make_archive(home, "zip", home)
    assert opened(home.with_suffix(".zip")).names == first.names
    with pytest.raises(InputError, match="no camera 'side'; --topic takes"):
        opened(home, topic="side")


def test_subfolders_that_name_no_camera_are_listed(home):
    save(home, {f"images/{name}/0.png": VIEWS[0] for name in ("chin", "eye")})
    with pytest.raises(InputError, match="subfolders chin, eye; choose one with --topic"):
        opened(home)
    assert opened(home, topic="eye").names == ["eye/0.png"]


def test_two_cameras_in_a_bag_without_names(home):
    write_bag(home, [view(n // 2, n % 2) for n in range(8)], "nv12")
    assert "--topic /image@second" in opened(home).notices[0]
    assert opened(home, topic="/image@second").names == ["1", "3", "5", "7"]
    assert len(opened(home, topic="/image@all").names) == 8


def test_frames_are_left_out_only_where_a_sequence_needs_it(home):
    save(home, {f"{n}_{'lower' if n % 2 else 'upper'}.png": view(n, n % 2) for n in range(6)})
    assert opened(home, every=2).names == opened(home).names
    assert len(opened(home, topic="all").names) == len(opened(home, stills=True).names) == 6
    assert len(open_frames(home, RecordingOptions(), sequence=False).frames) == 6


def test_one_camera_s_names_and_flickering_light_are_no_second_camera(home):
    names = [f"{'left' if n < 4 else 'right'}_{n}.png" for n in range(8)]
    save(home, {name: view(n) // (1 + n % 2) for n, name in enumerate(names)})
    assert (opened(home).names, opened(home).notices) == (names, [])


def test_a_table_s_rows_go_to_the_camera_that_they_name(home):
    save(home, {f"images/{name}/{n}.png": view(n) for name in ("upper", "lower") for n in (0, 1)})
    (home / "frames.csv").write_text("file,z\nlower/0.png,1\nlower/1.png,2\nimages/upper/1.png,3")
    assert [each.z for each in opened(home).sensors] == [None, 3]


def test_times_order_the_frames_unless_the_clock_starts_again(home):
    save(home, {f"{name}.png": view(n) for n, name in enumerate("abcd")})
    (home / "frames.csv").write_text("file,t\na.png,3\nb.png,1\nd.png,2")
    recording = opened(home)
    assert [name[0] for name in recording.names] == list("bcda")
    assert [each.t for each in recording.sensors] == [1, None, 2, 3]
    assert np.array_equal(recording.source.image(3), view(0))
    (home / "frames.csv").write_text("file,t\na.png,0\nb.png,1\nc.png,0\nd.png,1")
    assert [name[0] for name in opened(home).names] == list("abcd")
    assert "go back and repeat" in opened(home).notices[0]


def test_unpadded_nanoseconds_are_told_from_decimal_fractions(home):
    random = np.random.default_rng(0)
    for _ in range(200):
        steps = random.normal(random.choice([33e6, 1e8]), 1e6, 40)
        stamps = [divmod(int(t), 10**9) for t in random.integers(10**11) + steps.cumsum()]
        names = [f"img_{seconds}.{rest}.png" for seconds, rest in stamps]
        is_padded = len({len(str(rest)) for _, rest in stamps}) == 1
        assert unpadded_times(names) == (
            None if is_padded else pytest.approx([s + rest / 1e9 for s, rest in stamps])
        )
        assert (
            unpadded_times([f"{s + rest / 1e9:.6f}".rstrip("0") + ".png" for s, rest in stamps])
            is None
        )
    assert unpadded_times(["7.125.png", "7.25.png", "7.375.png", "7.5.png"]) is None
    names = [f"17.{n}658000.png" for n in (9, 43, 77, 111)]
    save(home, dict.fromkeys(names, VIEWS[0]))
    assert opened(home).names == names and "leading zeros" in opened(home).notices[0]
    assert frame_times(names, [None] * 4)[0] == pytest.approx(17.009658)


@pytest.mark.parametrize("orientation", [5, 6, 7, 8])
def test_a_calibration_turns_with_the_exif_tag(home, orientation):
    lens = replace(LENS, distortion=(0.1, 0, 0.02, -0.03))
    write_calibration(home / "camera.yaml", lens)
    spots, pixels = [(5, 7), (60, 11), (20, 40)], np.zeros((48, 64, 3), np.uint8)
    for channel, (u, v) in enumerate(spots):
        pixels[v, u, 2 - channel] = 255
    (exif := Pillow.Exif())[274], file = orientation, io.BytesIO()
    Pillow.fromarray(pixels).save(file, "PNG", exif=exif)
    (home / "0.png").write_bytes(file.getvalue())
    recording = opened(home)
    moved = [cv2.minMaxLoc(each)[3] for each in cv2.split(recording.source.image(0))]
    before, after = lens.unproject(spots), recording.lens.unproject(moved)
    assert after @ after.T == pytest.approx(before @ before.T) and "EXIF" in recording.notices[0]


def test_a_principal_point_far_from_the_middle_is_mended_or_told(home):
    save(home, {"0.png": VIEWS[0]})
    write_calibration(home / "camera.yaml", replace(LENS, width=128, height=96))
    assert opened(home).lens == LENS
    write_calibration(home / "camera.yaml", replace(LENS, cx=15.0))
    assert "principal point at (15.0, 24.5), far from the middle" in opened(home).notices[0]


@pytest.mark.parametrize("packing", ["Bag, nv12", "Video, HLG", "Raw files, yuyv"])
def test_a_zip_may_hold_a_video_a_bag_or_raw_files(home, packing):
    PACKINGS[packing](home, VIEWS)
    fingerprint = opened(home).fingerprint()
    shutil.make_archive(home, "zip", home.parent, home.name)
    shutil.rmtree(home)
    # The copy outlives the original and its unpacked file, as on another machine.
    recording = pickle.loads(pickle.dumps(opened(home.with_suffix(".zip"))))
    assert shows_carpet(recording.source.image(2))
    assert (recording.lens, recording.fingerprint()) == (LENS, fingerprint)


def test_the_flags_that_keep_an_estimate_keep_its_horizon(home):
    save(home, {"0.png": VIEWS[0]})
    (home / "recording.yaml").write_text("field: spl")
    recording, lens, mount = opened(home), replace(LENS, cy=14.0), Mount(0.5, 0.1)
    setup = replace(recording.setup, lens=lens, mount=mount)
    notice = estimate_notice(recording, setup, SimpleNamespace(spread=(0, 0, 0)))
    pitch = float(re.search(r"--pitch=([\d.]+)", notice)[1])
    assert 23.5 - lens.fy * np.tan(pitch) == pytest.approx(14 - lens.fy * np.tan(0.1), abs=0.5)


def test_real_recordings_get_no_notice(shared_data):
    for folder in (shared_data / "recordings").iterdir():
        assert open_recording(folder).notices == []
