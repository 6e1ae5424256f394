"""The carpet's color, learned from the image itself, and the field boundary that follows."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image, compiled
from realitysim_server.imaging.resizing import shrink
from realitysim_server.vision.white_balance import apply_gains, cooling_gains

_COLUMNS = 160
# OpenCV's full hue scale has 256 steps. Any green will do, from olive to teal.
_GREENS = slice(round(62 / 360 * 256), round(185 / 360 * 256))
_ORANGE, _OLIVE = round(30 / 360 * 256), round(76 / 360 * 256)
_LIKELY_HUES = round(32 / 360 * 256)
_SURE_HUES = round(20 / 360 * 256)
_HUE_WINDOW = np.hanning(15)
_MIN_SHARE = 0.02
_SQUARE = np.ones((3, 3), np.uint8)


@dataclass(frozen=True, slots=True)
class Carpet:
    """Where the carpet is, as masks (rows, columns) on a `small` copy of the image.

    `bare` is carpet-colored; `inside` is all within the field boundary, lines and robots too.
    `color` is the carpet's mean BGR, and `is_gray` tells that the image has no color at all.
    `gains` (3,) undo a warm cast, if there is one; `small` and `color` are without it.
    """

    small: Image
    bare: Array
    inside: Array
    color: Array
    is_gray: bool
    gains: Array | None

    @property
    def share(self) -> float:
        """The part of the image that is bare carpet."""
        return float(np.count_nonzero(self.bare) / self.bare.size)


def find_carpet(image: Image) -> Carpet:
    """Take the commonest green of the lower image for carpet, and wrap a convex boundary on it."""
    height, width = image.shape[:2]
    columns = min(_COLUMNS, width)
    small = shrink(image, (columns, max(1, round(height * columns / width))))
    hsv = cv2.cvtColor(small, cv2.COLOR_BGR2HSV_FULL)
    is_gray = bool(cv2.mean(hsv)[1] < 3)
    votes, gains = _hue_votes(hsv), None
    if _OLIVE > np.argmax(votes) > _ORANGE:
        gains = cooling_gains(small)
        small = apply_gains(small, gains)
        hsv = cv2.cvtColor(small, cv2.COLOR_BGR2HSV_FULL)
        votes = _hue_votes(hsv)
    likely, sure = _by_brightness(hsv[..., 2]) if is_gray else _by_hue(hsv, votes)
    inside = _boundary(likely, sure)
    bare = likely & inside
    color: Array = np.array(cv2.mean(small, cv2.bitwise_and(sure, inside))[:3], dtype=float)
    return Carpet(small, bare > 0, inside > 0, color, is_gray, gains)


def _hue_votes(hsv: Array) -> Array:
    """How common each hue (256,) is in the lower image."""
    lower = hsv[hsv.shape[0] // 3 :]
    colored = cv2.inRange(lower, (0, 41, 13), (255, 255, 255))
    return np.convolve(_histogram(lower, 0, colored), _HUE_WINDOW, "same")


def _by_hue(hsv: Array, votes: Array) -> tuple[Array, Array]:
    """Masks of likely and of sure carpet. Hue survives shadows, where brightness does not."""
    lower = hsv[hsv.shape[0] // 3 :]
    hue = _GREENS.start + int(np.argmax(votes[_GREENS]))
    own = cv2.inRange(lower, (hue - _SURE_HUES, 41, 13), (hue + _SURE_HUES, 255, 255))
    if cv2.countNonZero(own) < _MIN_SHARE * hsv.shape[0] * hsv.shape[1]:
        return np.zeros(hsv.shape[:2], np.uint8), np.zeros(hsv.shape[:2], np.uint8)
    saturation, value = (_median(lower, channel, own) for channel in (1, 2))

    def within(hues: int, saturation_share: float, value_share: float) -> Array:
        min_hue = max(hue - hues, _GREENS.start - 3)
        minimum = [min_hue, saturation_share * saturation, max(6, value_share * value)]
        maximum = [hue + hues, 255, 255]
        return cv2.inRange(hsv, np.array(minimum, np.uint8), np.array(maximum, np.uint8))

    return within(_LIKELY_HUES, 0.35, 0.2), within(_SURE_HUES, 0.55, 0.45)


def _histogram(image: Array, channel: int, mask: Array) -> Array:
    return cv2.calcHist([image], [channel], mask, [256], [0, 256]).ravel()


def _median(image: Array, channel: int, mask: Array) -> int:
    running = _histogram(image, channel, mask).cumsum()
    return int(running.searchsorted(running[-1] / 2))


def _by_brightness(gray: Array) -> tuple[Array, Array]:
    """Without color, carpet is about as bright as the bottom of the image, and surely if smooth."""
    nominal = float(np.median(gray[gray.shape[0] // 2 :]))
    smooth = cv2.morphologyEx(gray, cv2.MORPH_GRADIENT, _SQUARE) < 6 + 0.15 * nominal
    alike = (gray > 0.55 * nominal) & (gray < 1.5 * nominal)
    return alike.astype(np.uint8) * 255, (smooth & alike).astype(np.uint8) * 255


def _boundary(likely: Array, sure: Array) -> Array:
    """The convex hull of each column's best stretch of carpet: it bridges lines and robots."""
    inside = np.zeros_like(likely)
    tops, bottoms = _segments(likely, sure)
    # A green banner or shirt is narrow, and must not lift the boundary.
    tops = np.maximum(tops, np.sort(tops[_windows(len(tops))], axis=1)[:, len(tops) // 10])
    kept = np.flatnonzero(tops < bottoms)
    if np.sum(bottoms[kept] - tops[kept]) < _MIN_SHARE * likely.size:
        return inside
    ends = np.array([[kept, kept], [tops[kept], bottoms[kept]]], np.int32).reshape(2, -1).T
    cv2.fillConvexPoly(inside, cv2.convexHull(ends), 255)
    return cv2.dilate(inside, _SQUARE)


@lru_cache
def _windows(columns: int) -> Array:
    """For each column, the fifth of all that lie around it."""
    reach = columns // 10
    return np.clip(np.arange(columns)[:, None] + np.arange(-reach, reach + 1), 0, columns - 1)


@compiled
def _segments(likely: Array, sure: Array) -> tuple[Array, Array]:
    """For each column, the rows at which its best stretch of carpet begins and its carpet ends."""
    rows, columns = likely.shape
    tops, bottoms = np.empty(columns, np.int32), np.empty(columns, np.int32)
    for column in range(columns):
        gain, best, start, top, bottom = 0.0, 0.04 * rows, 0, rows, 0
        for row in range(rows):
            gain += (0.8 * sure[row, column] + 0.9 * likely[row, column]) / 255 - 0.7
            if gain < 0:
                gain, start = 0.0, row + 1
            elif gain > best:
                best, top = gain, start
            # Glare may cut a stretch short, but the carpet goes on below it.
            if likely[row, column]:
                bottom = row + 1
        tops[column], bottoms[column] = top, bottom if top < rows else 0
    return tops, bottoms
