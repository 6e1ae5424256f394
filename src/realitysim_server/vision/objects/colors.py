"""Color classes in YUV, learned afresh from each image (after Weigel et al., §3).

The carpet and the lines are found first, so they teach their own colors. The other classes learn
from the pixels that deserve their names once white is white. Each class is then a Gaussian
over the logarithm of Y and over U and V as shares of Y, which a shadow leaves as they are.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image, compiled
from realitysim_server.vision.field.carpet import Carpet
from realitysim_server.vision.white_balance import apply_gains, white_patch_gains


class Color(IntEnum):
    OTHER = 0
    CARPET = 1
    WHITE = 2
    DARK = 3
    ORANGE = 4
    YELLOW = 5


_CLASSES = len(Color)
_CARPET, _WHITE, _DARK, _ORANGE, _YELLOW = range(1, _CLASSES)
# A cell of the table is 8 levels of Y by 4 of U and V.
_LUMA_SHIFT, _CHROMA_SHIFT = 3, 2
_MIN_SAMPLES = 3
_FARTHEST = 3.5**2
# Added to each class's deviations: shadows and blurred edges are rare among its samples.
_SLACK = np.array([[1, 1, 1], [20, 3, 3], [20, 4, 4], [15, 6, 6], [30, 8, 8], [20, 4, 6]]) / 100
# The carpet wins where classes overlap, as it is the commonest.
_FAVOR = np.array([0.0, 3.0, 0.0, 0.0, 0.0, 0.0])
_BLACK_LEVEL = 30.0


@dataclass(frozen=True, slots=True)
class Segmentation:
    """`classes` (height, width) holds each pixel's `Color`, once `gains` have `balanced` it."""

    gains: Array
    balanced: Image
    classes: Array


def segment(image: Image, carpet: Carpet, line_pixels: Array) -> Segmentation:
    """`line_pixels` (n, 2) lie on white lines of this image."""
    gains = white_patch_gains(image)
    balanced = apply_gains(image, gains)
    yuv = cv2.cvtColor(balanced, cv2.COLOR_BGR2YCrCb)
    moments = _moments(yuv, carpet.bare, np.rint(line_pixels).astype(np.int64))
    counts = np.maximum(moments[:, 3, 3], 1)[:, None, None]
    means = moments[:, :3, 3:] / counts
    covariances = moments[:, :3, :3] / counts - means * means.transpose(0, 2, 1)
    covariances += np.eye(3) * _SLACK[:, None] ** 2
    costs = np.log(np.linalg.det(covariances)) - _FAVOR
    costs[moments[:, 3, 3] < _MIN_SAMPLES] = np.inf
    return Segmentation(
        gains, balanced, _classify(yuv, means[..., 0], np.linalg.inv(covariances), costs)
    )


@compiled
def _shades(y: float, v: float, u: float) -> tuple[float, float, float]:
    return (
        math.log(y + _BLACK_LEVEL),
        (v - 128) / (y + _BLACK_LEVEL),
        (u - 128) / (y + _BLACK_LEVEL),
    )


@compiled
def _moments(yuv: Image, bare: Array, line_pixels: Array) -> Array:
    """For each class, the sum (4, 4) of the outer products of its samples' shades and 1."""
    height, width = yuv.shape[:2]
    sums = np.zeros((_CLASSES, 4, 4))

    def add(color: int, row: int, column: int) -> None:
        sample = _shades(
            float(yuv[row, column, 0]), float(yuv[row, column, 1]), float(yuv[row, column, 2])
        )
        for i in range(3):
            sums[color, i, 3] += sample[i]
            for j in range(3):
                sums[color, i, j] += sample[i] * sample[j]
        sums[color, 3, 3] += 1

    for n in range(len(line_pixels)):
        add(
            _WHITE,
            min(max(line_pixels[n, 1], 0), height - 1),
            min(max(line_pixels[n, 0], 0), width - 1),
        )
    step = (width + 239) // 240
    for row in range(0, height, step):
        cells = bare[row * bare.shape[0] // height]
        for column in range(0, width, step):
            luma = float(yuv[row, column, 0])
            red, blue = yuv[row, column, 1] - 128.0, yuv[row, column, 2] - 128.0
            strong = 12 + 0.2 * luma
            if red > strong and red > -0.7 * blue and blue < -0.25 * red:
                add(_ORANGE, row, column)
            elif (row + column) % (3 * step):
                continue
            elif cells[column * len(cells) // width]:
                add(_CARPET, row, column)
            elif blue < -strong and red > -0.03 * blue and luma > 90:
                add(_YELLOW, row, column)
            elif abs(red) + abs(blue) < 24 and (luma > 150 or luma < 60):
                add(_WHITE if luma > 150 else _DARK, row, column)
    return sums


@compiled
def _classify(yuv: Image, means: Array, precisions: Array, costs: Array) -> Array:
    """Through a table whose cells are worked out when a pixel first falls into them."""
    table = np.full((256 >> _LUMA_SHIFT, 256 >> _CHROMA_SHIFT, 256 >> _CHROMA_SHIFT), 255, np.uint8)
    classes = np.empty(yuv.shape[:2], np.uint8)
    for row in range(yuv.shape[0]):
        for column in range(yuv.shape[1]):
            y = yuv[row, column, 0] >> _LUMA_SHIFT
            v, u = yuv[row, column, 1] >> _CHROMA_SHIFT, yuv[row, column, 2] >> _CHROMA_SHIFT
            if table[y, v, u] == 255:
                table[y, v, u], minimum = 0, np.inf
                chroma = 2**_CHROMA_SHIFT
                cell = _shades((y + 0.5) * 2**_LUMA_SHIFT, (v + 0.4) * chroma, (u + 0.4) * chroma)
                for color in range(1, _CLASSES):
                    distance = 0.0
                    for i in range(3):
                        for j in range(3):
                            off = (cell[i] - means[color, i]) * (cell[j] - means[color, j])
                            distance += off * precisions[color, i, j]
                    if distance < _FARTHEST and distance + costs[color] < minimum:
                        table[y, v, u], minimum = color, distance + costs[color]
            classes[row, column] = table[y, v, u]
    return classes
