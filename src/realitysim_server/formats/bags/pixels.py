"""Converts Image and CompressedImage messages to pixels."""

import re
from typing import Any

import cv2

from realitysim_server.arrays import Array, Image
from realitysim_server.errors import InputError
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.imaging.file_layouts import decode_as, file_encodings
from realitysim_server.imaging.pixel_layouts import (
    BAYER_CONVERSIONS,
    confusable_encodings,
    raw_samples,
)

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
    has_16_bits |= "16; tiff" in text
    return None if has_16_bits or "bayer_" in text or _is_red_first(text) else data


def possible_encodings(message: Any) -> list[str]:
    """Return the encoding that the message states, and then those that it may really have."""
    if not hasattr(message, "format"):
        return confusable_encodings(_camera_encoding(message.encoding))
    return [] if (file := recorded_file(message)) is None else file_encodings(file)


def samples(message: Any, encoding: str | None = None) -> tuple[Array, int | None]:
    """Return the recorded 8- or 16-bit samples, and OpenCV's code to convert them to BGR.

    The shape is (height, width, channels), or (height, width) for a compressed image of one
    channel. `encoding` overrides that of an uncompressed image.
    """
    if hasattr(message, "format"):
        return _compressed_samples(message)
    encoding, size = encoding or _camera_encoding(message.encoding), (message.width, message.height)
    return raw_samples(message.data, encoding, size, message.step, message.is_bigendian)


def to_image(message: Any, white: int, encoding: str | None = None) -> Image:
    """Return the message as an 8-bit BGR image. `white` is the white level of 16-bit samples."""
    if recorded_file(message) is not None or (encoding and hasattr(message, "format")):
        return decode_as(bytes(message.data), encoding)
    values, conversion = samples(message, encoding)
    image = values.copy() if conversion is None else cv2.cvtColor(values, conversion)
    return image if image.itemsize == 1 else cv2.convertScaleAbs(image, alpha=255 / white)


def _camera_encoding(encoding: str) -> str:
    return encoding.partition(";")[0].strip().lower()


def _is_red_first(image_format: str) -> bool:
    """Return whether the publisher gave RGB to OpenCV's encoder, which takes it for BGR.

    A format such as "rgb8; jpeg compressed bgr8" names the camera's channel order first, and then
    the encoder's. For TIFF, image_transport converts nothing, and names no second order.
    """
    text = image_format.strip().lower()
    return "compressed rgb" in text or (text.startswith("rgb") and text.endswith("tiff compressed"))


def _compressed_samples(message: Any) -> tuple[Array, int | None]:
    """Decode a CompressedImage, and return its samples and their conversion to BGR."""
    decode_image(bytes(message.data))  # This call is only for its checks and error messages.
    values = cv2.imdecode(message.data, cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH)
    if values is None or values.dtype.kind != "u":
        raise InputError("the image is damaged")
    if values.ndim == 2:
        return values, BAYER_CONVERSIONS.get(
            _camera_encoding(message.format).rstrip("816"), cv2.COLOR_GRAY2BGR
        )
    return values, cv2.COLOR_RGB2BGR if _is_red_first(message.format) else None
