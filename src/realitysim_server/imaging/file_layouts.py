"""Reads image files whose channels hold another pixel layout than red, green and blue."""

import io

import cv2
import numpy as np
from PIL import ExifTags
from PIL import Image as Pillow

from realitysim_server.arrays import Array, Image
from realitysim_server.errors import InputError
from realitysim_server.imaging.decoding import decode_image, image_format, to_8_bits
from realitysim_server.imaging.pixel_layouts import (
    confusable_encodings,
    layout_of,
    raw_image,
    reinterpreted,
)

Turn = tuple[int, int, int, int]
"""A rotation or reflection a, b, c, d, which moves pixel (u, v) to (au + cv, bu + dv)."""

NO_TURN: Turn = (1, 0, 0, 1)
# These are the EXIF orientations that exchange width and height.
_EXIF_TURNS = {5: (0, 1, 1, 0), 6: (0, 1, -1, 0), 7: (0, -1, -1, 0), 8: (0, -1, 1, 0)}
# Opaque alpha, and the black of most CMYK, lie further from neutral chroma than this.
_MAX_MEAN_CHROMA = 80


def decode_as(data: bytes, encoding: str | None) -> Image:
    """Decode an image file whose channels, in the order red, green, blue, hold `encoding`.

    A file of four channels may hold two pixels of YUYV in each of its own. A gray file may hold a
    Bayer mosaic, or the rows of a YUV layout.
    """
    image = decode_image(data)
    if encoding is None:
        return image
    if (layout := layout_of(encoding)).channels >= 3:
        return reinterpreted(image, encoding)
    samples = _samples(data)
    rows = samples.reshape(len(samples), -1)
    channels = rows.shape[1] // samples.shape[1]
    fitting = (1, 2, 4) if layout.channels == 2 else (1,)
    if samples.itemsize != layout.sample_bytes or channels not in fitting:
        raise InputError(
            f"its {channels} channel{'s' * (channels > 1)} of {8 * samples.itemsize} bits "
            f"cannot hold {encoding}"
        )
    size = rows.shape[1] // layout.channels, round(len(rows) / layout.rows)
    pixels = raw_image(rows.ravel().view(np.uint8), encoding, size)
    return pixels if pixels.itemsize == 1 else to_8_bits(pixels)


def recoded(data: bytes, encoding: str | None) -> bytes:
    """Return a file that any viewer shows in its true colors. It is a PNG, unless it was a JPEG."""
    if encoding in (None, "rgb8"):
        return data
    is_jpeg = image_format(data) == "jpeg"
    ending, options = (".jpg", [cv2.IMWRITE_JPEG_QUALITY, 95]) if is_jpeg else (".png", [])
    return cv2.imencode(ending, decode_as(data, encoding), options)[1].tobytes()


def file_encodings(data: bytes) -> list[str]:
    """Return rgb8, and then the layouts that the file may really hold."""
    decode_image(data)  # This call checks the size, before Pillow reads the pixels.
    if (samples := _samples(data)).shape[2:] == (4,) and samples.shape[1] > 1:
        for name, first in (("yuyv", 0), ("uyvy", 1)):
            if _holds_two_pixels(samples[..., first::2], samples[..., 1 - first :: 2]):
                return ["rgb8", name]
    return confusable_encodings("rgb8")


def _holds_two_pixels(luma: Array, chroma: Array) -> bool:
    """Return whether two channels are neighboring pixels' luma, and the other two their chroma.

    The two then differ less than either does from its own next value, which is two pixels away.
    """
    values = luma.astype(np.int16)
    within, between = np.abs(np.diff(values, axis=2)), np.abs(np.diff(values, axis=1))
    is_chroma = (np.abs(chroma.mean(axis=(0, 1)) - 128) < _MAX_MEAN_CHROMA).all()
    return bool(is_chroma and within.mean() < between.mean())


def exif_turn(data: bytes) -> Turn:
    """Return the turn by which decoding exchanges the image's width and height, if it does."""
    try:
        with Pillow.open(io.BytesIO(data)) as file:
            return _EXIF_TURNS.get(file.getexif().get(ExifTags.Base.Orientation, 1), NO_TURN)
    except Exception:  # Pillow's parsers raise many kinds of exception.
        return NO_TURN


def _samples(data: bytes) -> Array:
    """Return the samples (height, width[, channels]) as the file holds them."""
    try:
        with Pillow.open(io.BytesIO(data)) as file:
            samples = np.array(file)
            # Pillow inverts the four channels of a JPEG, because Photoshop does.
            if (file.format, file.mode) == ("JPEG", "CMYK"):
                return cv2.bitwise_not(samples)
            return samples.astype(np.uint16) if file.mode.startswith("I") else samples
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError("the image is truncated or damaged") from error
