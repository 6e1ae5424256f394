"""Converts between an image's bytes and its pixels."""

from __future__ import annotations

import io

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from realitysim.errors import BadRequestError

Pixels = NDArray[np.uint8]
FILE_FORMATS = ("jpeg", "png", "bmp", "tiff", "ppm", "webp")
_PNG_DEPTH_BYTE = 24
_RGB_FROM_YUV = np.array([[1.164, 0, 1.596], [1.164, -0.392, -0.813], [1.164, 2.017, 0]])


def decode(data: bytes, image_format: str, width: int, height: int) -> Pixels | None:
    """Return writable RGB (height, width, 3), or None if only the server can read the format.

    A stored TIFF, PPM or PNG may hold 10 or 12 bits in 16, which Pillow would show nearly black.
    """
    if image_format in ("raw", "rgb", "bgr"):
        pixels = np.frombuffer(data, np.uint8).reshape(height, width, 3)
        return (pixels[..., ::-1] if image_format == "bgr" else pixels).copy()
    if image_format == "yuyv":
        pairs = np.frombuffer(data, np.uint8).reshape(height, width // 2, 4)
        colors = pairs[..., 1::2].repeat(2, axis=1) - 128.0
        yuv = np.dstack([pairs[..., ::2].reshape(height, width) - 16.0, colors])
        return (yuv @ _RGB_FROM_YUV.T).round().clip(0, 255).astype(np.uint8)
    if image_format in ("jpeg", "bmp") or (image_format == "png" and data[_PNG_DEPTH_BYTE] <= 8):
        return decode_file(data)
    return None


def decode_file(data: bytes) -> Pixels:
    with Image.open(io.BytesIO(data)) as image:
        return np.array((ImageOps.exif_transpose(image) or image).convert("RGB"))


def decode_mask(data: bytes) -> NDArray[np.bool_]:
    with Image.open(io.BytesIO(data)) as image:
        return np.asarray(image) > 0


def encode(pixels: Pixels | Image.Image) -> bytes:
    """Encode as PNG, which is lossless, so that the server gets exactly these pixels."""
    if isinstance(pixels, Image.Image):
        pixels = np.asarray((ImageOps.exif_transpose(pixels) or pixels).convert("RGB"))
    pixels = np.asarray(pixels)
    if pixels.dtype != np.uint8 or pixels.ndim != 3 or pixels.shape[2] != 3 or not pixels.size:
        raise BadRequestError(
            f"an image must be RGB, as uint8 (height, width, 3), not {pixels.dtype} {pixels.shape}"
        )
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "PNG", compress_level=1)
    return file.getvalue()
