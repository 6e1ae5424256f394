"""From pixels to the bytes of a reply."""

from enum import StrEnum

import cv2

from realitysim_server.arrays import Image

JPEG_QUALITY = 90


class Format(StrEnum):
    JPEG = "jpeg"
    PNG = "png"
    RAW = "raw"


def encode_image(image: Image, image_format: Format) -> bytes:
    """`raw` is 8-bit RGB, row by row from the top, with no header."""
    if image_format == Format.RAW:
        return cv2.cvtColor(image, cv2.COLOR_BGR2RGB).tobytes()
    options = [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY] if image_format == Format.JPEG else []
    return cv2.imencode(f".{image_format}", image, options)[1].tobytes()
