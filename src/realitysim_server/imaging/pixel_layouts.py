"""Lists the raw pixel layouts by their ROS names, each with its conversion to BGR."""

from typing import NamedTuple

import cv2


class PixelLayout(NamedTuple):
    """The memory layout of a raw pixel.

    `conversion` is OpenCV's code for the conversion to BGR, or None if none is needed.
    """

    sample_bytes: int
    channels: int
    conversion: int | None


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
    **dict.fromkeys(("yuv422", "uyvy"), PixelLayout(1, 2, cv2.COLOR_YUV2BGR_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), PixelLayout(1, 2, cv2.COLOR_YUV2BGR_YUYV)),
    "8uc1": PixelLayout(1, *_FAMILIES["mono"]),
    "8uc3": PixelLayout(1, *_FAMILIES["bgr"]),
    "8uc4": PixelLayout(1, *_FAMILIES["bgra"]),
}
