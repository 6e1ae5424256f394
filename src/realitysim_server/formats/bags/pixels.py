"""From Image and CompressedImage messages to pixels."""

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
    """`encoding` may also be a CompressedImage's format."""
    original = _original(encoding)
    return (
        original in ("16uc1", "32fc1", "64fc1")
        or "compresseddepth" in encoding.lower()
        or (original == "mono16" and "depth" in re.split(r"[/_]", topic.lower()))
    )


def is_deep(encoding: str) -> bool:
    """Whether samples may have 16 bits. A bare "png" does not say."""
    return _original(encoding).endswith("16") or _original(encoding) == "png"


def recorded_file(message: Any) -> bytes | None:
    """The message's image file, if any viewer would show it in its true colors."""
    if not hasattr(message, "format"):
        return None
    data, text = bytes(message.data), message.format.lower()
    if video := _VIDEO.search(text):
        raise InputError(f"{video[0]} video in a bag is not supported; republish it as images")
    has_16_bits = data.startswith(b"\x89PNG") and data[24:25] == b"\x10"
    return None if has_16_bits or "bayer_" in text or "compressed rgb" in text else data


def samples(message: Any) -> tuple[Array, int | None]:
    """As recorded, (height, width, channels) of 8 or 16 bits, and their conversion to BGR."""
    return _compressed_samples(message) if hasattr(message, "format") else _raw_samples(message)


def to_image(message: Any, white: int) -> Image:
    """`white` is the largest value that a 16-bit sample can have."""
    if (file := recorded_file(message)) is not None:
        return decode_image(file)
    values, conversion = samples(message)
    image = values.copy() if conversion is None else cv2.cvtColor(values, conversion)
    return image if image.itemsize == 1 else cv2.convertScaleAbs(image, alpha=255 / white)


def _original(encoding: str) -> str:
    return encoding.partition(";")[0].strip().lower()


def _raw_samples(message: Any) -> tuple[Array, int | None]:
    if (layout := PIXEL_LAYOUTS.get(_original(message.encoding))) is None:
        raise InputError(
            f"the encoding {quoted(message.encoding)} is not supported; "
            "RGB, BGR, mono, YUV 4:2:2 and Bayer images are"
        )
    size, channels, conversion = layout
    width, height, data = message.width, message.height, message.data
    what, row = f"{width}×{height} {message.encoding}", width * channels * size
    if min(width, height) < 2 or max(width, height) > MAX_SIDE or (channels == 2 and width % 2):
        raise InputError(f"an image of {what} is impossible")
    # Hand-written publishers leave `step` at 0, or count it in pixels.
    step = row if len(data) == row * height and message.step <= row else message.step
    if step < row or not step * (height - 1) + row <= len(data) < step * (height + 1):
        raise InputError(
            f"the message holds {len(data)} bytes, which is not {what} in rows of {step} bytes"
        )
    kind = np.dtype(f"{'>' if message.is_bigendian else '<'}u{size}")
    values = np.ndarray((height, width, channels), kind, data, 0, (step, channels * size, size))
    return np.require(values, kind.newbyteorder("="), ["C", "A"]), conversion


def _compressed_samples(message: Any) -> tuple[Array, int | None]:
    """A format such as "rgb8; jpeg compressed bgr8" has the camera's order, then the encoder's."""
    decode_image(bytes(message.data))  # For its checks and messages.
    values = cv2.imdecode(message.data, cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH)
    if values is None or values.dtype.kind != "u":
        raise InputError("the image is damaged")
    if values.ndim == 2:
        return values, BAYER_CONVERSIONS.get(
            _original(message.format).rstrip("816"), cv2.COLOR_GRAY2BGR
        )
    return values, cv2.COLOR_RGB2BGR if "compressed rgb" in message.format.lower() else None
