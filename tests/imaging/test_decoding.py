import io
import struct
import zlib

import cv2
import numpy as np
import pytest
from PIL import Image

from realitysim_server.errors import InputError
from realitysim_server.imaging.decoding import decode_image, image_format

# The decoder sets this filter too, but pytest resets it.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:PIL")

FORMATS = ["jpeg", "png", "bmp", "tiff", "ppm", "webp"]
PICTURE = cv2.resize(np.random.default_rng(0).integers(0, 256, (6, 8, 3), np.uint8), (128, 96))


def encode(image, kind):
    return cv2.imencode(f".{kind}", image)[1].tobytes()


def png_chunk(name, body):
    return struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))


@pytest.mark.parametrize("kind", FORMATS)
def test_each_format_is_named_and_decoded(kind):
    data = encode(PICTURE, kind)
    assert image_format(data) == kind
    assert np.abs(decode_image(data).astype(int) - PICTURE).mean() < (3 if kind == "jpeg" else 1e-9)


@pytest.mark.parametrize("kind", ["png", "tiff"])
def test_gray_alpha_and_16_bits_become_bgr(kind):
    gray = PICTURE[..., 0]
    assert np.array_equal(decode_image(encode(gray, kind)), np.dstack([gray] * 3))
    for other in (cv2.cvtColor(PICTURE, cv2.COLOR_BGR2BGRA), PICTURE.astype(np.uint16) * 257):
        image = decode_image(encode(other, kind))
        assert image.dtype == np.uint8 and np.array_equal(image, PICTURE)


def test_a_ten_bit_pgm_is_scaled_by_its_own_white():
    data = b"P5\n# from the sensor\n3 1\n1023\n" + struct.pack(">3H", 0, 512, 1023)
    assert decode_image(data)[0, :, 0].tolist() == [0, 128, 255]


@pytest.mark.parametrize("kind", ["jpeg", "png", "tiff", "webp"])
def test_exif_rotation_is_applied(kind):
    exif, file = Image.Exif(), io.BytesIO()
    exif[0x0112] = 6
    Image.fromarray(PICTURE[..., ::-1]).save(file, kind, exif=exif)
    assert np.abs(decode_image(file.getvalue()).astype(int) - np.rot90(PICTURE, -1)).mean() < 4


@pytest.mark.parametrize("kind", FORMATS)
def test_a_cut_off_file_is_refused_quietly(kind, capfd):
    data = encode(PICTURE, kind)
    for share in (0.02, 0.5, 0.95):
        with pytest.raises(InputError, match="truncated"):
            decode_image(data[: int(len(data) * share)])
    assert capfd.readouterr().err == ""


def test_a_cut_off_jpeg_with_an_end_marker_is_refused_but_a_gray_one_is_not():
    data = encode(PICTURE, "jpeg")
    with pytest.raises(InputError, match="truncated"):
        decode_image(data[: len(data) // 2] + b"\xff\xd9")
    half_gray = PICTURE.copy()
    half_gray[48:] = 128
    assert (decode_image(encode(half_gray, "jpeg") + bytes(64))[64:] == 128).all()


def test_a_bad_color_profile_makes_no_noise(capfd):
    data = encode(PICTURE, "png")
    data = data[:33] + png_chunk(b"iCCP", b"x\0\0" + zlib.compress(b"no profile")) + data[33:]
    assert np.array_equal(decode_image(data), PICTURE)
    assert capfd.readouterr().err == ""


def test_empty_foreign_and_huge_data_are_refused_with_the_cause():
    data = encode(PICTURE, "png")
    header = png_chunk(b"IHDR", struct.pack(">II", 16000, 16000) + data[24:29])
    for bad, cause in [
        (b"", "empty"),
        (b"BMW is not a bitmap at all", "not a JPEG"),
        (data[:8] + header + data[33:], "too large: 16000×16000"),
    ]:
        with pytest.raises(InputError, match=cause):
            decode_image(bad)


@pytest.mark.parametrize("kind", FORMATS)
def test_random_damage_gives_an_image_or_a_message(kind):
    random, refused = np.random.default_rng(1), 0
    for _ in range(150):
        data = np.frombuffer(encode(PICTURE, kind), np.uint8).copy()
        data[random.integers(-200, 40, 4)] = random.integers(0, 256, 4)
        try:
            image = decode_image(data.tobytes())
            assert image.dtype == np.uint8 and image.shape[2] == 3
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize("bits", [10, 12, 14])
@pytest.mark.parametrize("kind", ["png", "tiff", "pgm"])
def test_a_sensors_bits_in_16_are_not_dark(kind, bits):
    samples = np.array([[0, 1, 3]], np.uint16) * ((2**bits - 1) // 3)
    image = decode_image(cv2.imencode(f".{kind}", samples)[1].tobytes())
    assert image[0, :, 0].tolist() == [0, 85, 255]
