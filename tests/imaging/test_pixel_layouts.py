import cv2
import numpy as np
import pytest

from benchmarks.pixel_layouts import yuv_bytes
from realitysim_server.errors import InputError
from realitysim_server.imaging.file_layouts import decode_as
from realitysim_server.imaging.pixel_layouts import PIXEL_LAYOUTS, raw_image
from realitysim_server.imaging.tone_mapping import tone_map

SIZE = 12, 8
# Each color fills 2×2 pixels, so that no layout loses any.
COLORS = np.random.default_rng(0).integers(0, 256, (4, 6, 3), np.uint8).repeat(2, 0).repeat(2, 1)


def is_right(image):
    return image.shape == COLORS.shape and np.abs(image.astype(int) - COLORS).max() <= 3


@pytest.mark.parametrize("levels", ["", "-full"])
@pytest.mark.parametrize("name", ["yuyv", "yvyu", "uyvy", "nv12", "nv21", "nv24", "nv42", "i420"])
def test_yuv_gives_its_colors_back_in_either_range(name, levels):
    data = yuv_bytes(COLORS, name, is_full=bool(levels)).ravel()
    assert is_right(raw_image(data, name + levels, SIZE))


@pytest.mark.parametrize("name", ["yuyv", "uyvy", "nv12", "nv21", "i420"])
def test_yuv_agrees_with_opencv(name):
    rows = yuv_bytes(COLORS, name)
    shaped = rows.reshape(8, 12, 2) if "u" in name else rows
    expected = cv2.cvtColor(shaped, getattr(cv2, f"COLOR_YUV2BGR_{name.upper()}"))
    assert np.abs(raw_image(rows.ravel(), name, SIZE).astype(int) - expected).max() <= 1


@pytest.mark.parametrize("name", ["yuyv", "nv12", "nv24", "i420"])
def test_padded_rows_are_left_out(name):
    rows = yuv_bytes(np.pad(COLORS, ((0, 0), (0, 4), (0, 0))), name)
    assert is_right(raw_image(rows.ravel(), name, SIZE, rows.shape[1]))


def test_nv12_may_pad_its_planes_or_misstate_its_height_or_step():
    tight, padded = (yuv_bytes(np.pad(COLORS, ((0, n), (0, 0), (0, 0))), "nv12") for n in (0, 2))
    assert is_right(raw_image(padded.ravel(), "nv12", SIZE, 12))
    assert is_right(raw_image(tight.ravel(), "nv12", (12, 12), 12))
    assert is_right(raw_image(tight.ravel(), "nv12", SIZE, 18))


def test_any_length_and_step_give_an_image_or_a_message():
    random, read = np.random.default_rng(1), 0
    for name in random.choice(list(PIXEL_LAYOUTS), 6000):
        width, height, step, rows = random.integers(0, (5, 7, 14, 10)).tolist()
        try:
            image = raw_image(np.zeros(step * rows, np.uint8), name, (width, height), step)
        except InputError:
            continue
        read += 1
        assert image.shape[1:] == (width, 3)
    assert read > 50


def test_a_gray_file_may_hold_the_rows_of_a_layout():
    for name in ("yuyv", "nv12"):
        assert is_right(decode_as(cv2.imencode(".png", yuv_bytes(COLORS, name))[1].tobytes(), name))
    with pytest.raises(InputError, match="3 channels of 8 bits cannot hold nv12"):
        decode_as(cv2.imencode(".png", COLORS)[1].tobytes(), "nv12")


@pytest.mark.parametrize(
    ("transfer", "gray_card", "white"), [("HLG", 0.38, 0.75), ("PQ", 0.38, 0.58)]
)
def test_the_reference_levels_of_bt_2408_become_standard_ones(transfer, gray_card, white):
    signal = np.tile(np.array([0, gray_card, white, 1])[None, :, None], 3) * 65535
    black, gray, paper, peak = tone_map(signal.astype(np.uint16), transfer)[0, :, 1].tolist()
    assert (black, peak) == (0, 255) and 235 < paper < 250
    assert gray == pytest.approx(255 * (26 / 203) ** (1 / 2.4), abs=2)
