"""From an image file's bytes to pixels. Messages name the cause; the caller names the file."""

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

# Both libraries report bad files on stderr, where a user should get one message of ours.
warnings.filterwarnings("ignore", category=UserWarning, module=r"PIL\.")
if "OPENCV_LOG_LEVEL" not in os.environ:
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)


def image_format(data: bytes) -> str:
    """One of jpeg, png, bmp, tiff, ppm and webp, judged by the content."""
    for name, (signature, _) in _FORMATS.items():
        if signature.match(data):
            return name
    if not data:
        raise InputError("the image is empty (0 bytes)")
    raise InputError("the data is not a JPEG, PNG, BMP, TIFF, PPM or WebP image")


def decode_image(data: bytes) -> Image:
    """The image, upright by its EXIF tag. Alpha is dropped, and 16 bits are scaled to 8."""
    kind = image_format(data)
    if kind == "png":
        data = _bare_png(data)
    _check_header(data, kind)
    white = _ppm_white(data) if kind == "ppm" else 255
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH)
    except cv2.error as error:
        raise _damaged(kind) from error
    if image is None or image.dtype not in (np.uint8, np.uint16):
        raise _damaged(kind)
    if kind == "jpeg" and _ends_early(data, image):
        raise _damaged(kind)
    if image.dtype == np.uint16 and white in (255, 65535):
        return to_8_bits(image)
    return image if white == 255 else cv2.convertScaleAbs(image, alpha=255 / white)


def to_8_bits(samples: np.ndarray) -> Image:
    """Sensors put 10, 12 or 14 bits into 16. White is the least of these that holds the image."""
    bits = int(samples.max()).bit_length()
    return cv2.convertScaleAbs(samples, alpha=255 / (2 ** max(bits + bits % 2, 10) - 1))


def _damaged(kind: str) -> InputError:
    other = ", or its samples are not 8- or 16-bit integers" if kind == "tiff" else ""
    return InputError(f"the {kind.upper()} image is truncated or damaged{other}")


def _check_header(data: bytes, kind: str) -> None:
    """Refuse a small file that would unpack to gigabytes."""
    try:
        width, height = _FORMATS[kind][1](io.BytesIO(data)).size
    except Exception as error:  # Pillow's parsers raise many kinds.
        raise _damaged(kind) from error
    check_size(width, height)


def check_size(width: int, height: int) -> None:
    if max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
        raise InputError(
            f"the image is too large: {width}×{height} px, where the limits are "
            f"{MAX_PIXELS // 10**6} megapixels and {MAX_SIDE} px a side"
        )


def _bare_png(data: bytes) -> bytes:
    """Without color profiles and text, which OpenCV ignores but libpng complains about."""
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


def _ppm_white(data: bytes) -> int:
    """The header's largest value, such as 1023 from a 10-bit sensor. OpenCV ignores it."""
    header = _BINARY_PPM_HEADER.match(data)
    return max(int(header[1]), 1) if header else 255


def _ends_early(data: bytes, image: Image) -> bool:
    """Whether libjpeg ran out of data before an end marker and filled the rest with gray."""
    corners = image[:: max(image.shape[0] - 1, 1), :: max(image.shape[1] - 1, 1)]
    if not (corners == 128).all(axis=-1).any():
        return False
    # The corner may really be gray. Only an incomplete scan reads bytes added to its end.
    body = data[: data.rfind(_JPEG_END)]
    try:
        plain, padded = (
            JpegImagePlugin.JpegImageFile(io.BytesIO(body + extra + _JPEG_END)).tobytes()
            for extra in (b"", bytes(range(1, 255)))
        )
    except OSError:
        return True
    return plain != padded


IMAGE_ENDINGS = frozenset(
    (".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff", ".ppm", ".pgm", ".pnm", ".webp")
)
