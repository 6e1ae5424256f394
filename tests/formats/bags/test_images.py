from dataclasses import astuple, replace

import cv2
import numpy as np
import pytest

from realitysim_server.errors import InputError
from realitysim_server.formats.bags import composing
from realitysim_server.formats.bags.options import BagOptions
from realitysim_server.formats.bags.reader import describe_bag, open_bag
from realitysim_server.geometry.lens import Lens
from realitysim_server.imaging.decoding import decode_image
from tests.formats.bags.making import LENS, START, at, image, info, picture, write

COLOR = {"b": 20, "g": 110, "r": 200, "a": 7}
ORANGE = [20, 110, 200]


def opened(folder, *images, topic="/camera/image_raw", camera_info=None):
    entries = [(topic, number, each) for number, each in enumerate(images)]
    return open_bag(write(folder, [*entries, ("/camera/camera_info", 0, camera_info or info())]))


def filled(cell):
    cell = np.array(cell, np.uint8)
    return np.tile(cell, (24 // cell.shape[0], 32 // cell.shape[1], 1))


def mosaic(pattern):
    return filled(np.reshape([COLOR[letter] for letter in pattern], (2, 2, 1)))


def packed(pixels, ending, text):
    data = cv2.imencode(ending, pixels)[1].tobytes()
    return composing.compressed_image(composing.header(at(0), "camera"), text, data)


ENCODED = {
    **{name: filled([[[COLOR[c] for c in name]]]) for name in ("rgb", "bgr", "rgba", "bgra")},
    **{f"bayer_{name}": mosaic(name) for name in ("rggb", "bggr", "gbrg", "grbg")},
}


@pytest.mark.parametrize("family", ENCODED)
def test_orange_stays_orange_in_padded_rows_and_either_byte_order(tmp_path, family):
    images = []
    for kind, scale in (("u1", 1), ("<u2", 16), (">u2", 16)):
        pixels = (ENCODED[family].astype(int) * scale).astype(kind)
        message = image(0, pixels, f"{family}{8 * pixels.itemsize}")
        rows = np.pad(message.data.reshape(24, -1), ((0, 0), (0, 3)), constant_values=255)
        changes = {"data": rows.ravel(), "step": rows.shape[1], "is_bigendian": kind[0] == ">"}
        images.insert(0, replace(message, **changes))
    frames = opened(tmp_path, *images).frames
    assert all(np.abs(frames.image(n) - np.array(ORANGE)).max() <= 1 for n in range(3))


def test_both_orders_of_yuv_under_both_names(tmp_path):
    y, u, v = 125, 72, 174  # Orange in BT.601.
    uyvy, yuyv = filled([[[u, y], [v, y]]]), filled([[[y, u], [y, v]]])
    named = {"yuv422": uyvy, "uyvy": uyvy, "yuv422_yuy2": yuyv, "yuyv": yuyv}
    frames = opened(tmp_path, *(image(0, pixels, name) for name, pixels in named.items())).frames
    assert all(np.abs(frames.image(n) - np.array(ORANGE)).max() <= 6 for n in range(4))


@pytest.mark.parametrize("bits", [10, 12, 16])
@pytest.mark.parametrize("is_png", [False, True])
def test_mono16_has_one_scale_for_all_frames(tmp_path, bits, is_png):
    greys = [np.full((24, 32), (2**bits - 1) * share, np.uint16) for share in (0.2, 0.8)]
    images = [
        packed(grey, ".png", "mono16; png compressed ") if is_png else image(0, grey, "mono16")
        for grey in greys
    ]
    frames = opened(tmp_path, *images).frames
    assert [decode_image(frames.read(n)).mean() for n in (0, 1)] == [51, 204]


def test_a_compressed_image_s_format_tells_its_channels(tmp_path):
    images = [
        packed(ENCODED["bgr"], ".jpg", "rgb8; jpeg compressed bgr8"),
        packed(ENCODED["rgb"], ".jpg", "bgr8; jpeg compressed rgb8"),
        packed(mosaic("grbg"), ".png", "bayer_grbg8; png compressed "),
    ]
    frames = opened(tmp_path, *images).frames
    assert frames.read(0) == images[0].data.tobytes()
    assert all(np.abs(decode_image(frames.read(n)) - np.array(ORANGE)).max() <= 2 for n in range(3))


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (image(0, encoding="p010"), "the encoding 'p010' is not supported"),
        (image(0, encoding="rgba8"), "2304 bytes, which is not 32×24 rgba8"),
        (packed(picture(0), ".jpg", "h264"), "h264 video in a bag is not supported"),
    ],
)
def test_images_that_cannot_be_read_are_refused_with_the_cause(tmp_path, message, cause):
    with pytest.raises(InputError, match=cause):
        opened(tmp_path, message)


def test_each_camera_has_the_camera_info_of_its_namespace(tmp_path):
    other, depth = replace(LENS, fx=40.0), image(0, np.ones((24, 32), np.uint16), "16UC1")
    entries = [(f"/{side}/image", 0, image(0)) for side in ("left", "right", "rear")]
    entries += [("/right/camera_info", 0, info(other)), ("/left/camera_info", 0, info())]
    file = write(tmp_path, [*entries, ("/depth/image", 0, depth)])
    lenses = [open_bag(file, BagOptions(f"{s}/image")).lens for s in ("left", "right", "rear")]
    assert lenses == [LENS, other, None]
    assert describe_bag(file)["/depth/image"] == "sensor_msgs/Image, 1 message, depth"
    for topic, cause in (
        (None, "3 camera topics"),
        ("/depth/image", "no camera"),
        ("x", "no topic"),
    ):
        with pytest.raises(InputError, match=f"{cause}.*/left/image.*/rear/image.*/right/image"):
            open_bag(file, BagOptions(topic))


@pytest.mark.parametrize("family", ["rgb", "bgr"])
def test_a_tiff_keeps_the_order_of_its_camera(tmp_path, family):
    frames = opened(
        tmp_path, packed(ENCODED[family], ".tiff", f"{family}8; tiff compressed ")
    ).frames
    assert (frames.image(0) == ORANGE).all() and (decode_image(frames.read(0)) == ORANGE).all()


def test_two_cameras_on_one_topic_are_told_apart_by_their_frames(tmp_path):
    lenses, entries = {"top": LENS, "bottom": replace(LENS, fx=40.0)}, []
    for number, frame in enumerate([*lenses] * 3):
        entries.append(("/camera_info", number, info(lenses[frame], frame)))
        entries.append(("/image", number, image(number, picture(number), frame=frame)))
    file = write(tmp_path, entries)
    top, bottom = open_bag(file), open_bag(file, BagOptions("/image@bottom"))
    assert "--topic takes /image@top, /image@bottom, /image@all" in top.notices[0]
    assert (top.lens, bottom.lens, bottom.notices) == (*lenses.values(), [])
    assert [each.t - START for each in bottom.sensors] == [1, 3, 5]
    assert np.array_equal(bottom.frames.image(1), picture(3))
    assert len(open_bag(file, BagOptions("/image@all")).sensors) == 6


@pytest.mark.parametrize(
    ("stated", "region", "binning"),
    [
        # K is for the binned image, for the binned sensor, and for the sensor.
        (replace(LENS, width=128, height=96), (0, 0, 0, 0), 4),
        (replace(LENS, width=128, height=96), (0, 0, 0, 0), 0),
        (replace(LENS, width=128, height=96, cx=30.2, cy=21.7), (30, 20, 48, 64), 2),
        (
            replace(LENS.resized(64, 48), width=128, height=96, cx=60.9, cy=43.9),
            (15, 10, 24, 32),
            2,
        ),
        (replace(LENS.resized(64, 48), width=32, height=24), (0, 0, 0, 0), 2),
    ],
)
def test_binning_is_applied_once_however_a_driver_states_it(tmp_path, stated, region, binning):
    roi = composing.compose("sensor_msgs/RegionOfInterest", *region, False)
    stated = replace(info(stated), roi=roi, binning_x=binning, binning_y=binning)
    lens = opened(tmp_path, image(0), camera_info=stated).lens
    assert astuple(lens)[:6] == pytest.approx(astuple(LENS)[:6])


def test_an_uncalibrated_camera_has_no_lens(tmp_path):
    found = opened(tmp_path, image(0), camera_info=replace(info(), k=np.zeros(9)))
    assert found.lens is None
    assert "not calibrated" in found.notices[0]


def test_rectified_images_use_p(tmp_path):
    stated = replace(info(), p=np.array([28.0, 0, 16, -3, 0, 29, 12, 0, 0, 0, 1, 0]))
    found = opened(tmp_path, image(0), topic="/camera/image_rect_color", camera_info=stated)
    assert found.lens == Lens(32, 24, 28, 29, 16, 12)


def test_a_binned_region_sees_what_that_part_of_the_sensor_sees(tmp_path):
    sensor = Lens(128, 96, 100, 100, 60, 50, "equidistant", (0.01, 0, 0, 0))
    region = composing.compose("sensor_msgs/RegionOfInterest", 30, 20, 48, 64, False)
    stated = replace(info(sensor), roi=region, binning_x=2, binning_y=2, distortion_model="fisheye")
    lens = opened(tmp_path, image(0), camera_info=stated).lens
    assert (lens.width, lens.height) == (32, 24)
    assert lens.unproject([0, 0]) == pytest.approx(sensor.unproject([30.5, 20.5]))


@pytest.mark.parametrize(
    ("stamps", "times", "order", "notice"),
    [
        ([None] * 3, [0, 1, 2], [0, 1, 2], "the bag's times are used"),
        ([50, None, 52], [50, 51, 52], [0, 1, 2], "1 of 3 images have no stamp"),
        ([5, 5.2, 5.1], [5, 5.1, 5.2], [0, 2, 1], "came out of order"),
        ([50, 51, 3, 4], [50, 51, 52, 53], [0, 1, 2, 3], "jumps back by 48.000 s at frame 2"),
    ],
)
def test_odd_stamps_give_times_that_rise(tmp_path, stamps, times, order, notice):
    found = opened(tmp_path, *(image(stamp, picture(n)) for n, stamp in enumerate(stamps)))
    assert [each.t - START for each in found.sensors] == pytest.approx(times, abs=1e-6)
    assert all(np.array_equal(found.frames.image(i), picture(n)) for i, n in enumerate(order))
    assert notice in found.notices[0]
