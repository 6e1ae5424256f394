"""The small convolutional network that proposes balls, robots, goal posts and penalty marks.

It is an ONNX file that OpenCV runs. Its input is BGR from 0 to 1. For each cell of `STRIDE` pixels
and each label, it gives a logit, and a box: the center's offset and the logarithm of its size.
"""

import math
import threading
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image, compiled
from realitysim_server.errors import InputError
from realitysim_server.vision.percepts import BALL, GOAL_POST, PENALTY_MARK, ROBOT, Detection

LEARNED_LABELS = (BALL, ROBOT, GOAL_POST, PENALTY_MARK)
SHIPPED_WEIGHTS = Path(__file__).parents[1] / "data" / "detector.onnx"
STRIDE = 8
# Images are scaled to about this many pixels: 448×336 for 4:3.
WORKING_AREA = 448 * 336
_COARSEST_STRIDE, _LONGEST_SIDE = 32, 1024
_MAX_PROPOSALS = 24
_SAME_OBJECT = 0.35


class Network:
    """Safe in any number of threads."""

    def __init__(self, weights: bytes) -> None:
        self.weights = weights
        self._own = threading.local()
        try:
            shape = self._run(np.zeros((64, 64, 3), np.uint8)).shape
        except cv2.error:
            shape = ()
        if shape != (5 * len(LEARNED_LABELS), 64 // STRIDE, 64 // STRIDE):
            raise InputError("these are not weights that `realitysim train` wrote")

    def propose(self, image: Image, min_confidence: float) -> list[Detection]:
        """Each label's likeliest boxes, with the network's confidence as the score."""
        height, width = image.shape[:2]
        small = _resized(image, _working_size(width, height))
        scale = np.tile([width / small.shape[1], height / small.shape[0]], 2)
        output = self._run(small)
        found = []
        for number, label in enumerate(LEARNED_LABELS):
            shapes = output[len(LEARNED_LABELS) + 4 * number :][:4]
            peaks = _peaks(output[number], shapes, min_confidence)
            for *box, score in _distinct(sorted(peaks.tolist(), key=lambda peak: -peak[4])):
                x0, y0, x1, y1 = (np.clip(box * scale, 0, [width, height] * 2) - 0.5).tolist()
                if x0 < x1 and y0 < y1:
                    found.append(Detection(label, (x0, y0, x1, y1), score))
        # A far ball and a near mark look alike, and one thing cannot be both.
        rivals = [each for each in found if each.label in (BALL, PENALTY_MARK)]
        return [
            each
            for each in found
            if each.label not in (BALL, PENALTY_MARK)
            or not any(o.score > each.score and _overlap(o.box, each.box)[0] > 0.5 for o in rivals)
        ]

    def _run(self, image: Image) -> Array:
        if not hasattr(self._own, "net"):
            self._own.net = cv2.dnn.readNetFromONNX(np.frombuffer(self.weights, np.uint8))
        planes = np.empty((1, 3, *image.shape[:2]), np.float32)
        for plane, channel in zip(planes[0], cv2.split(image), strict=True):
            np.multiply(channel, np.float32(1 / 255), out=plane)
        self._own.net.setInput(planes)
        return np.asarray(self._own.net.forward()[0])


@cache
def shipped_network() -> Network:
    return Network(SHIPPED_WEIGHTS.read_bytes())


def _working_size(width: int, height: int) -> tuple[int, int]:
    scale = (WORKING_AREA / (width * height)) ** 0.5 / _COARSEST_STRIDE
    columns, rows = (max(int(side * scale + 0.51), 1) for side in (width, height))
    maximum = _LONGEST_SIDE // _COARSEST_STRIDE
    return min(columns, maximum) * _COARSEST_STRIDE, min(rows, maximum) * _COARSEST_STRIDE


def _resized(image: Image, size: tuple[int, int]) -> Image:
    """Averaging is slow at odd ratios, and needless at those under two."""
    while image.shape[1] >= 2 * size[0] and image.shape[0] >= 2 * size[1]:
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return cv2.resize(image, size, interpolation=cv2.INTER_LINEAR)


@compiled
def _peaks(logits: Array, shapes: Array, minimum: float) -> Array:
    """Rows (n, 5) of box and score. The cells around a peak vote on its box."""
    rows, columns = logits.shape
    peaks, count, floor = np.zeros((rows * columns, 5)), 0, math.log(minimum / (1 - minimum))
    for row in range(rows):
        for column in range(columns):
            if not logits[row, column] >= floor:
                continue
            is_peak, votes, peak = True, 0.0, peaks[count]
            peak[:] = 0
            for v in range(max(row - 1, 0), min(row + 2, rows)):
                for u in range(max(column - 1, 0), min(column + 2, columns)):
                    is_peak = is_peak and logits[v, u] <= logits[row, column]
                    vote = (1 + math.exp(-logits[v, u])) ** -3
                    votes += vote
                    for axis in range(2):
                        middle = (v if axis else u) + 0.5 + shapes[axis, v, u]
                        half = math.exp(min(shapes[2 + axis, v, u], 6.0)) / 2
                        peak[axis] += vote * (middle - half)
                        peak[2 + axis] += vote * (middle + half)
            for side in range(4):
                peak[side] *= STRIDE / votes
            peak[4] = 1 / (1 + math.exp(-logits[row, column]))
            count += is_peak
    return peaks[:count]


def _overlap(a: Sequence[float], b: Sequence[float]) -> tuple[float, float]:
    """Two boxes' intersection over their union, and over the smaller one."""
    across, down = (max(min(a[n + 2], b[n + 2]) - max(a[n], b[n]), 0) for n in (0, 1))
    shared, areas = across * down, [(c[2] - c[0]) * (c[3] - c[1]) + 1e-9 for c in (a, b)]
    return shared / (sum(areas) - shared), shared / min(areas)


def _distinct(peaks: list[list[float]]) -> list[list[float]]:
    """Those that neither overlap a better one nor lie within it."""
    kept: list[list[float]] = []
    for peak in peaks[:_MAX_PROPOSALS]:
        overlaps = (_overlap(peak, other) for other in kept)
        if not any(union > _SAME_OBJECT or smaller > 0.75 for union, smaller in overlaps):
            kept.append(peak)
    return kept
