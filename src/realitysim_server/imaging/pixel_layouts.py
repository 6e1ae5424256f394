"""Converts raw pixels to BGR. An encoding is a layout's name, which is ROS's where it has one.

The name of a YUV layout may end in `-full` or `-limited`, which gives the range of its samples.
"""

from typing import NamedTuple

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import MAX_SIDE


class PixelLayout(NamedTuple):
    """The memory layout of a raw pixel.

    `conversion` is OpenCV's code for the conversion to BGR, or None if none is needed. A YUV layout
    has instead the `order` of its samples. If it is planar, `channels` counts only the luma, and
    `rows` is the length of all planes in units of the luma plane.
    """

    sample_bytes: int
    channels: int
    conversion: int | None
    order: str = ""
    rows: float = 1


# ROS names a Bayer pattern from its first row and column, but OpenCV's short names start at the
# second row and column.
BAYER_CONVERSIONS = {
    "bayer_rggb": cv2.COLOR_BayerBG2BGR,
    "bayer_bggr": cv2.COLOR_BayerRG2BGR,
    "bayer_gbrg": cv2.COLOR_BayerGR2BGR,
    "bayer_grbg": cv2.COLOR_BayerGB2BGR,
}
_FAMILIES: dict[str, tuple[int, int | None]] = {
    "bgr": (3, None),
    "rgb": (3, cv2.COLOR_RGB2BGR),
    "bgra": (4, cv2.COLOR_BGRA2BGR),
    "rgba": (4, cv2.COLOR_RGBA2BGR),
    "mono": (1, cv2.COLOR_GRAY2BGR),
    **{name: (1, conversion) for name, conversion in BAYER_CONVERSIONS.items()},
}
PIXEL_LAYOUTS: dict[str, PixelLayout] = {
    **{
        f"{name}{8 * size}": PixelLayout(size, *family)
        for name, family in _FAMILIES.items()
        for size in (1, 2)
    },
    "yuyv": PixelLayout(1, 2, None, "yuyv"),
    "yvyu": PixelLayout(1, 2, None, "yvyu"),
    "uyvy": PixelLayout(1, 2, None, "uyvy"),
    "vyuy": PixelLayout(1, 2, None, "vyuy"),
    "ycbcr": PixelLayout(1, 3, None, "yuv"),
    "ycrcb": PixelLayout(1, 3, None, "yvu"),
    "crcby": PixelLayout(1, 3, None, "vuy"),
    "cbcry": PixelLayout(1, 3, None, "uvy"),
    "nv12": PixelLayout(1, 1, None, "uv", 1.5),
    "nv21": PixelLayout(1, 1, None, "vu", 1.5),
    "nv24": PixelLayout(1, 1, None, "uv", 3),
    "nv42": PixelLayout(1, 1, None, "vu", 3),
    # The comma parts two planes of chroma.
    "i420": PixelLayout(1, 1, None, "u,v", 1.5),
    "yv12": PixelLayout(1, 1, None, "v,u", 1.5),
}
_ALIASES = {
    **dict.fromkeys(("yuv422_yuy2", "yuy2", "yuyv422", "8uc2"), "yuyv"),
    **dict.fromkeys(("yuv422", "uyvy422"), "uyvy"),
    **dict.fromkeys(("yuv420p", "yu12"), "i420"),
    **dict.fromkeys(("rgb", "rgb24"), "rgb8"),
    **dict.fromkeys(("bgr", "bgr24", "8uc3"), "bgr8"),
    "8uc1": "mono8",
    "8uc4": "bgra8",
}
_SWAPS = (
    *(("rgb8", "bgr8"), ("yuyv", "yvyu"), ("uyvy", "vyuy"), ("ycbcr", "ycrcb")),
    *(("crcby", "cbcry"), ("nv12", "nv21"), ("nv24", "nv42"), ("i420", "yv12")),
)
SWAPPED = {one: other for pair in _SWAPS for one, other in (pair, pair[::-1])}
"""For each layout, the one with red and blue, or Cb and Cr, the other way round."""

RAW_FILE_ENCODINGS = {
    **dict.fromkeys((".yuv", ".raw"), ("yuyv", "nv12", "ycbcr", "nv24")),
    **{f".{name}": (name,) for name in ("yuyv", "uyvy", "nv12", "nv21", "nv24", "i420")},
    **dict.fromkeys((".yuy2", ".yuv422"), ("yuyv",)),
}
"""The endings of raw files, each with the layouts that it may hold, the likeliest first."""

# BT.601 with all 256 levels, as in JPEG. The rows are B, G, R, and the columns Y, Cb, Cr.
_BGR_FROM_YCBCR = np.array([[1, 1.772, 0], [1, -0.344136, -0.714136], [1, 0, 1.402]])
_MAX_PADDING_ROWS = 64


def encoding_name(text: str) -> str:
    """Return the usual name of an encoding. Raise InputError if there is no such encoding."""
    name, dash, levels = text.strip().lower().partition("-")
    layout = PIXEL_LAYOUTS.get(name := _ALIASES.get(name, name))
    if layout is None or (dash and not (layout.order and levels in ("full", "limited"))):
        yuv = ", ".join(name for name, each in PIXEL_LAYOUTS.items() if each.order)
        raise InputError(
            f"the encoding {text[:40]!r} is not supported; the encodings are rgb8, bgr8, mono8, "
            f"Bayer patterns such as bayer_rggb8, and {yuv}, which may end in -full or -limited"
        )
    return name + dash + levels


def layout_of(encoding: str) -> PixelLayout:
    """Return the layout of an encoding."""
    return PIXEL_LAYOUTS[encoding_name(encoding).partition("-")[0]]


def is_limited_range(encoding: str) -> bool:
    """Return whether luma runs from 16 to 235, as is usual except in three channels of YCbCr."""
    layout, levels = layout_of(encoding), encoding_name(encoding).partition("-")[2]
    return levels == "limited" if levels else bool(layout.order) and layout.channels != 3


def confusable_encodings(encoding: str) -> list[str]:
    """Return the encoding's name, and then the layouts that its bytes are often really in."""
    name, layout = encoding_name(encoding), layout_of(encoding)
    others = {2: ("yuyv", "uyvy"), 3: ("ycbcr", "crcby")}.get(layout.channels, ())
    return list(dict.fromkeys((name, *others * (layout.sample_bytes == 1))))


def raw_samples(
    data: Array, encoding: str, size: tuple[int, int], step: int = 0, is_big_endian: bool = False
) -> tuple[Array, int | None]:
    """Return the samples (height, width, channels) and OpenCV's code to convert them to BGR.

    `data` holds the bytes of an image of `size` (width, height), whose rows start `step` bytes
    apart. YUV is returned as BGR.
    """
    layout, (width, height) = layout_of(encoding), size
    row, shape = width * layout.channels * layout.sample_bytes, f"{width}×{height} {encoding}"
    # Some custom publishers leave `step` at 0, or count it in pixels instead of bytes.
    if len(data) == row * height * layout.rows and (step <= row or layout.rows > 1):
        step = row
    # Others count the rows of chroma in the height.
    elif layout.rows > 1 and len(data) == step * height and height % 3 == 0:
        height = round(height / layout.rows)
    is_odd = width % 2 if layout.channels == 2 else layout.rows == 1.5 and (width | height) % 2
    if min(width, height) < 2 or max(width, height) > MAX_SIDE or is_odd:
        raise InputError(f"an image of {shape} is impossible")
    if step < row or not _is_whole(len(data), layout, row, step, height):
        raise InputError(
            f"the frame holds {len(data)} bytes, which is not {shape} in rows of {step} bytes"
        )
    kind = np.dtype(f"{'>' if is_big_endian else '<'}u{layout.sample_bytes}")
    strides = step, layout.channels * kind.itemsize, kind.itemsize
    values = np.ndarray((height, width, layout.channels), kind, data, 0, strides)
    if not layout.order:
        return np.require(values, kind.newbyteorder("="), ["C", "A"]), layout.conversion
    planes = _planar(values, data, layout, step) if layout.rows > 1 else _packed(values, layout)
    return _yuv_to_bgr(*planes, is_limited=is_limited_range(encoding)), None


def raw_image(data: Array, encoding: str, size: tuple[int, int], step: int = 0) -> Array:
    """Return the BGR image of `raw_samples`, with 8 or 16 bits."""
    values, conversion = raw_samples(data, encoding, size, step)
    return values.copy() if conversion is None else cv2.cvtColor(values, conversion)


def reinterpreted(image: Image, encoding: str) -> Image:
    """Return the true colors of a decoded image whose red, green and blue hold `encoding`."""
    if layout_of(encoding)[:2] != (1, 3):
        raise InputError(f"its pixels have three channels of 8 bits, which {encoding} has not")
    data = cv2.cvtColor(image, cv2.COLOR_BGR2RGB).ravel()
    return raw_image(data, encoding, (image.shape[1], len(image)))


def _is_whole(length: int, layout: PixelLayout, row: int, step: int, height: int) -> bool:
    if layout.rows == 1:
        return step * (height - 1) + row <= length < step * (height + 1)
    # Hardware encoders pad each plane with rows.
    luma_rows, rest = divmod(length, step * layout.rows)
    is_even = layout.rows == 3 or not (step % 2 or luma_rows % 2)
    return (
        is_even and not rest and height <= luma_rows < min(height + _MAX_PADDING_ROWS, 2 * height)
    )


def _packed(values: Array, layout: PixelLayout) -> tuple[Array, Array, Array]:
    """Return the planes of Y, Cb and Cr from interleaved samples."""
    groups, order = values.reshape(len(values), -1, len(layout.order)), layout.order
    cb, cr = (groups[..., order.index(each)] for each in "uv")
    return values[..., order.index("y")], cb, cr


def _planar(luma: Array, data: Array, layout: PixelLayout, step: int) -> tuple[Array, Array, Array]:
    """Return the planes of Y, Cb and Cr from the luma and the chroma that follows it."""
    chroma, scale = data[round(len(data) / layout.rows) :], 2 if layout.rows == 1.5 else 1
    if "," in layout.order:
        planes = [half.reshape(-1, step // 2) for half in np.split(chroma, 2)]
    else:
        planes = [chroma.reshape(-1, 2 * step // scale)[:, first::2] for first in (0, 1)]
    first, second = (each[: len(luma) // scale, : luma.shape[1] // scale] for each in planes)
    cb, cr = (first, second) if layout.order[0] == "u" else (second, first)
    return luma[..., 0], cb, cr


def _yuv_to_bgr(luma: Array, cb: Array, cr: Array, *, is_limited: bool) -> Image:
    size = luma.shape[::-1]
    chroma = [cv2.resize(each, size, interpolation=cv2.INTER_NEAREST) for each in (cb, cr)]
    matrix = _BGR_FROM_YCBCR * (255 / np.array([219, 224, 224]) if is_limited else 1)
    offset = -matrix @ [16 * is_limited, 128, 128]
    return cv2.transform(cv2.merge([luma, *chroma]), np.column_stack([matrix, offset]))
