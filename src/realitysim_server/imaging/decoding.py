"""Decodes the bytes of image files. Error messages give the cause; the caller names the file."""

import io
import os
import re
import warnings

import cv2
import numpy as np
from PIL import (
    BmpImagePlugin,
    ImageFile,
    JpegImagePlugin,
    PngImagePlugin,
    PpmImagePlugin,
    TiffImagePlugin,
    WebPImagePlugin,
)

from realitysim_server.arrays import Image
from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import MAX_SIDE

MAX_PIXELS = 64_000_000

_FORMATS: dict[str, tuple[re.Pattern[bytes], type[ImageFile.ImageFile]]] = {
    "jpeg": (re.compile(rb"\xff\xd8\xff"), JpegImagePlugin.JpegImageFile),
    "png": (re.compile(rb"\x89PNG\r\n\x1a\n"), PngImagePlugin.PngImageFile),
    "bmp": (re.compile(rb"BM.{12}[\x0c-\x7c]\0\0\0", re.DOTALL), BmpImagePlugin.BmpImageFile),
    "tiff": (re.compile(rb"II[*+]\0|MM\0[*+]"), TiffImagePlugin.TiffImageFile),
    "ppm": (re.compile(rb"P[1-6]\s"), PpmImagePlugin.PpmImageFile),
    "webp": (re.compile(rb"RIFF.{4}WEBP", re.DOTALL), WebPImagePlugin.WebPImageFile),
}
_BINARY_PPM_HEADER = re.compile(rb"P[56](?:(?:\s|#[^\r\n]*+)++(\d+)){3}")
_PNG_PIXEL_CHUNKS = {b"IHDR", b"PLTE", b"IDAT", b"eXIf", b"IEND"}
_JPEG_END = b"\xff\xd9"

# Pillow and OpenCV report bad files on stderr, but the user should see only our one message.
warnings.filterwarnings("ignore", category=UserWarning, module=r"PIL\.")
if "OPENCV_LOG_LEVEL" not in os.environ:
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)


def image_format(data: bytes) -> str:
    """Return jpeg, png, bmp, tiff, ppm or webp, according to the data's signature."""
    for name, (signature, _) in _FORMATS.items():
        if signature.match(data):
            return name
    if not data:
        raise InputError("the image is empty (0 bytes)")
    raise InputError("the data is not a JPEG, PNG, BMP, TIFF, PPM or WebP image")


def decode_image(data: bytes) -> Image:
    """Decode an image, apply its EXIF orientation, drop alpha, and scale 16 bits to 8."""
    kind = image_format(data)
    if kind == "png":
        data = _strip_png(data)
    _check_header(data, kind)
    white = _ppm_max_value(data) if kind == "ppm" else 255
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH)
    except cv2.error as error:
        raise _damaged(kind) from error
    if image is None or image.dtype not in (np.uint8, np.uint16):
        raise _damaged(kind)
    if kind == "jpeg" and _is_truncated_jpeg(data, image):
        raise _damaged(kind)
    if image.dtype == np.uint16 and white in (255, 65535):
        return to_8_bits(image)
    return image if white == 255 else cv2.convertScaleAbs(image, alpha=255 / white)


def to_8_bits(samples: np.ndarray) -> Image:
    """Scale 16-bit samples to 8 bits.

    Sensors often use only 10, 12 or 14 of the 16 bits. The white level is that of the smallest bit
    depth, from 10, 12, 14 and 16, that holds the brightest sample.
    """
    bits = int(samples.max()).bit_length()
    return cv2.convertScaleAbs(samples, alpha=255 / (2 ** max(bits + bits % 2, 10) - 1))


def _damaged(kind: str) -> InputError:
    other = ", or its samples are not 8- or 16-bit integers" if kind == "tiff" else ""
    return InputError(f"the {kind.upper()} image is truncated or damaged{other}")


def _check_header(data: bytes, kind: str) -> None:
    """Check the size in the header, since a small file may decode to gigabytes."""
    try:
        width, height = _FORMATS[kind][1](io.BytesIO(data)).size
    except Exception as error:  # Pillow's parsers raise many kinds of exception.
        raise _damaged(kind) from error
    check_size(width, height)


def check_size(width: int, height: int) -> None:
    """Raise InputError if an image of this size in pixels is too large to decode."""
    if max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
        raise InputError(
            f"the image is too large: {width}×{height} px, where the limits are "
            f"{MAX_PIXELS // 10**6} megapixels and {MAX_SIDE} px a side"
        )


def _strip_png(data: bytes) -> bytes:
    """Remove color profiles and text, which OpenCV ignores but libpng prints warnings about."""
    view = memoryview(data)
    kept, at, name = [view[:8]], 8, b""
    while name != b"IEND":
        name, end = data[at + 4 : at + 8], at + 12 + int.from_bytes(data[at : at + 4])
        if end > len(data) or not name.isalpha():
            raise _damaged("png")
        if name in _PNG_PIXEL_CHUNKS:
            kept.append(view[at:end])
        at = end
    return b"".join(kept)


def _ppm_max_value(data: bytes) -> int:
    """Return the header's maximum value, such as 1023 for 10 bits, which OpenCV ignores."""
    header = _BINARY_PPM_HEADER.match(data)
    return max(int(header[1]), 1) if header else 255


def _is_truncated_jpeg(data: bytes, image: Image) -> bool:
    """Return whether libjpeg ran out of data before an end marker and filled in gray."""
    corners = image[:: max(image.shape[0] - 1, 1), :: max(image.shape[1] - 1, 1)]
    if not (corners == 128).all(axis=-1).any():
        return False
    # The corner may really be gray. So append bytes to the scan: they change the decoded image only
    # if the scan was incomplete.
    body = data[: data.rfind(_JPEG_END)]
    try:
        plain, padded = (
            JpegImagePlugin.JpegImageFile(io.BytesIO(body + extra + _JPEG_END)).tobytes()
            for extra in (b"", bytes(range(1, 255)))
        )
    except OSError:
        return True
    return plain != padded


IMAGE_EXTENSIONS = frozenset(
    (".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff", ".ppm", ".pgm", ".pnm", ".webp")
)
