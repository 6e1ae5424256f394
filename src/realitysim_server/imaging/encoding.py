"""Encodes images as the bytes of a reply."""

from enum import StrEnum

import cv2
import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.errors import InputError

JPEG_QUALITY = 90


class Format(StrEnum):
    """The encoding of an image.

    `raw`, `rgb`, `bgr` and `yuyv` have no header, and run row by row from the top. `raw` is the
    same as `rgb`.
    """

    JPEG = "jpeg"
    PNG = "png"
    RAW = "raw"
    RGB = "rgb"
    BGR = "bgr"
    YUYV = "yuyv"


def encode_image(image: Image, image_format: Format) -> bytes:
    """Return the bytes of a BGR image in the given format."""
    if image_format in (Format.RAW, Format.RGB):
        return cv2.cvtColor(image, cv2.COLOR_BGR2RGB).tobytes()
    if image_format == Format.BGR:
        return np.ascontiguousarray(image).tobytes()
    if image_format == Format.YUYV:
        if (width := image.shape[1]) % 2:
            raise InputError(
                f"format yuyv needs an even width, not {width}; pass width={width + 1}"
            )
        return cv2.cvtColor(image, cv2.COLOR_BGR2YUV_YUYV).tobytes()
    options = [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY] if image_format == Format.JPEG else []
    return cv2.imencode(f".{image_format}", image, options)[1].tobytes()
