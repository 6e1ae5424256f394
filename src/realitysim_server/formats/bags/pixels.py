"""Converts Image and CompressedImage messages to pixels."""

import re
from typing import Any

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import MAX_SIDE
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.imaging.pixel_layouts import BAYER_CONVERSIONS, PIXEL_LAYOUTS
from realitysim_server.parsing.quantities import quoted

_VIDEO = re.compile(r"\b(h\.?26[45]|hevc|av1|vp[89]|theora)\b")


def is_depth(topic: str, encoding: str) -> bool:
    """Return whether the images are depth maps. `encoding` may be a CompressedImage's format."""
    original = _camera_encoding(encoding)
    return (
        original in ("16uc1", "32fc1", "64fc1")
        or "compresseddepth" in encoding.lower()
        or (original == "mono16" and "depth" in re.split(r"[/_]", topic.lower()))
    )


def may_be_16_bit(encoding: str) -> bool:
    """Return whether the samples may have 16 bits. A bare "png" may have either 8 or 16."""
    return _camera_encoding(encoding).endswith("16") or _camera_encoding(encoding) == "png"


def recorded_file(message: Any) -> bytes | None:
    """Return the message's image file if any viewer would show its true colors, or else None."""
    if not hasattr(message, "format"):
        return None
    data, text = bytes(message.data), message.format.lower()
    if video := _VIDEO.search(text):
        raise InputError(f"{video[0]} video in a bag is not supported; republish it as images")
    has_16_bits = data.startswith(b"\x89PNG") and data[24:25] == b"\x10"
    return None if has_16_bits or "bayer_" in text or "compressed rgb" in text else data


def samples(message: Any) -> tuple[Array, int | None]:
    """Return the recorded 8- or 16-bit samples, and OpenCV's code to convert them to BGR.

    The shape is (height, width, channels), or (height, width) for a compressed image of one
    channel.
    """
    return _compressed_samples(message) if hasattr(message, "format") else _raw_samples(message)


def to_image(message: Any, white: int) -> Image:
    """Return the message as an 8-bit BGR image. `white` is the white level of 16-bit samples."""
    if (file := recorded_file(message)) is not None:
        return decode_image(file)
    values, conversion = samples(message)
    image = values.copy() if conversion is None else cv2.cvtColor(values, conversion)
    return image if image.itemsize == 1 else cv2.convertScaleAbs(image, alpha=255 / white)


def _camera_encoding(encoding: str) -> str:
    return encoding.partition(";")[0].strip().lower()


def _raw_samples(message: Any) -> tuple[Array, int | None]:
    if (layout := PIXEL_LAYOUTS.get(_camera_encoding(message.encoding))) is None:
        raise InputError(
            f"the encoding {quoted(message.encoding)} is not supported; "
            "RGB, BGR, mono, YUV 4:2:2 and Bayer images are"
        )
    size, channels, conversion = layout
    width, height, data = message.width, message.height, message.data
    shape, row = f"{width}×{height} {message.encoding}", width * channels * size
    if min(width, height) < 2 or max(width, height) > MAX_SIDE or (channels == 2 and width % 2):
        raise InputError(f"an image of {shape} is impossible")
    # Some custom publishers leave `step` at 0, or count it in pixels instead of bytes.
    step = row if len(data) == row * height and message.step <= row else message.step
    if step < row or not step * (height - 1) + row <= len(data) < step * (height + 1):
        raise InputError(
            f"the message holds {len(data)} bytes, which is not {shape} in rows of {step} bytes"
        )
    kind = np.dtype(f"{'>' if message.is_bigendian else '<'}u{size}")
    values = np.ndarray((height, width, channels), kind, data, 0, (step, channels * size, size))
    return np.require(values, kind.newbyteorder("="), ["C", "A"]), conversion


def _compressed_samples(message: Any) -> tuple[Array, int | None]:
    """Decode a CompressedImage, and return its samples and their conversion to BGR.

    A format such as "rgb8; jpeg compressed bgr8" names the camera's channel order first, and then
    the encoder's.
    """
    decode_image(bytes(message.data))  # This call is only for its checks and error messages.
    values = cv2.imdecode(message.data, cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH)
    if values is None or values.dtype.kind != "u":
        raise InputError("the image is damaged")
    if values.ndim == 2:
        return values, BAYER_CONVERSIONS.get(
            _camera_encoding(message.format).rstrip("816"), cv2.COLOR_GRAY2BGR
        )
    return values, cv2.COLOR_RGB2BGR if "compressed rgb" in message.format.lower() else None
