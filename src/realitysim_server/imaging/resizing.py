"""Scales images down without aliasing."""

import cv2

from realitysim_server.arrays import Array


def shrink(image: Array, size: tuple[int, int]) -> Array:
    """Scale down to `size` (width, height) by area averaging.

    The image is first halved as often as possible, because halving is much faster.
    """
    while image.shape[1] >= 2 * size[0] and not (image.shape[0] % 2 or image.shape[1] % 2):
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA)
