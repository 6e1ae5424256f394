"""The carpet's color, learned from the image itself, and the field boundary that follows."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.ndimage import median_filter

from realitysim_server.arrays import Array, Image

_COLUMNS = 160
# OpenCV's full hue scale has 256 steps. Any green will do, from olive to teal.
_GREENS = slice(round(62 / 360 * 256), round(185 / 360 * 256))
_LIKELY_HUES = round(32 / 360 * 256)
_SURE_HUES = round(20 / 360 * 256)
_HUE_WINDOW = np.hanning(15)
_LEAST_SHARE = 0.02
_SQUARE = np.ones((3, 3), np.uint8)


@dataclass(frozen=True, slots=True)
class Carpet:
    """Where the carpet is, as masks (rows, columns) on a `small` copy of the image.

    `bare` is carpet-colored; `inside` is all within the field boundary, lines and robots too.
    `color` is the carpet's median BGR, and `is_gray` tells that the image has no color at all.
    """

    small: Image
    bare: Array
    inside: Array
    color: Array
    is_gray: bool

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
    likely, sure = _by_brightness(hsv[..., 2]) if is_gray else _by_hue(hsv)
    inside = _boundary(likely, sure)
    bare = likely & inside
    sample = small[::3, ::3][bare[::3, ::3] > 0]
    color = np.median(sample, axis=0) if len(sample) else np.zeros(3)
    return Carpet(small, bare > 0, inside > 0, color, is_gray)


def shrink(image: Array, size: tuple[int, int]) -> Array:
    """Average down to `size` (width, height), by halves where possible: those are far quicker."""
    while image.shape[1] >= 2 * size[0] and not (image.shape[0] % 2 or image.shape[1] % 2):
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA)


def _by_hue(hsv: Array) -> tuple[Array, Array]:
    """Masks of likely and of sure carpet. Hue survives shadows, where brightness does not."""
    lower = hsv[hsv.shape[0] // 3 :: 2, ::2].reshape(-1, 3)
    lower = lower[(lower[:, 1] > 40) & (lower[:, 2] > 12)]
    votes = np.convolve(np.bincount(lower[:, 0], minlength=256), _HUE_WINDOW, "same")
    hue = _GREENS.start + int(np.argmax(votes[_GREENS]))
    own = lower[np.abs(lower[:, 0].astype(int) - hue) <= _SURE_HUES]
    if len(own) < _LEAST_SHARE * hsv.shape[0] * hsv.shape[1] / 4:
        return np.zeros(hsv.shape[:2], np.uint8), np.zeros(hsv.shape[:2], np.uint8)
    saturation, value = np.median(own[::4, 1:], axis=0)

    def within(hues: int, saturation_share: float, value_share: float) -> Array:
        least_hue = max(hue - hues, _GREENS.start - 3)
        least = [least_hue, saturation_share * saturation, max(6, value_share * value)]
        most = [hue + hues, 255, 255]
        return cv2.inRange(hsv, np.array(least, np.uint8), np.array(most, np.uint8))

    return within(_LIKELY_HUES, 0.35, 0.2), within(_SURE_HUES, 0.55, 0.45)


def _by_brightness(gray: Array) -> tuple[Array, Array]:
    """Without color, carpet is about as bright as the bottom of the image, and surely if smooth."""
    usual = float(np.median(gray[gray.shape[0] // 2 :]))
    smooth = cv2.morphologyEx(gray, cv2.MORPH_GRADIENT, _SQUARE) < 6 + 0.15 * usual
    alike = (gray > 0.55 * usual) & (gray < 1.5 * usual)
    return alike.astype(np.uint8) * 255, (smooth & alike).astype(np.uint8) * 255


def _boundary(likely: Array, sure: Array) -> Array:
    """The convex hull of each column's best stretch of carpet: it bridges lines and robots."""
    rows, columns = likely.shape
    inside = np.zeros_like(likely)
    scores = sure * np.float32(0.8 / 255) + likely * np.float32(0.9 / 255) - np.float32(0.7)
    sums = np.vstack([np.zeros(columns, np.float32), np.cumsum(scores, axis=0)])
    gains = sums - np.minimum.accumulate(sums, axis=0)
    bottoms = np.argmax(gains, axis=0)
    tops = np.argmin(np.where(np.arange(rows + 1)[:, None] <= bottoms, sums, np.inf), axis=0)
    # A green banner or shirt is narrow, and must not lift the boundary.
    has_carpet = gains.max(axis=0) > 0.04 * rows
    tops = np.where(has_carpet, tops, rows)
    tops = np.maximum(tops, median_filter(tops, size=columns // 5 | 1, mode="nearest"))
    # Glare may cut a stretch short, but the carpet goes on below it.
    bottoms = np.where(has_carpet, rows - np.argmax(likely[::-1], axis=0), 0)
    kept = np.flatnonzero(tops < bottoms)
    if np.sum(bottoms[kept] - tops[kept]) < _LEAST_SHARE * likely.size:
        return inside
    ends = np.column_stack([np.tile(kept, 2), np.concatenate([tops[kept], bottoms[kept]])])
    cv2.fillConvexPoly(inside, cv2.convexHull(ends.astype(np.int32)), 255)
    return cv2.dilate(inside, _SQUARE)
