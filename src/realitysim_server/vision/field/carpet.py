"""Finds the carpet in an image by its color, and the field boundary around it."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image, compiled
from realitysim_server.imaging.resizing import shrink
from realitysim_server.vision.field.field_colors import FieldColors
from realitysim_server.vision.white_balance import apply_gains, cooling_gains

_COLUMNS = 160
# OpenCV's full hue scale has 256 steps. Any green will do, from olive to teal.
_GREENS = slice(round(62 / 360 * 256), round(185 / 360 * 256))
_ORANGE, _FLARE, _OLIVE = (round(degrees / 360 * 256) for degrees in (30, 48, 76))
_LIKELY_HUES = round(32 / 360 * 256)
_SURE_HUES = round(20 / 360 * 256)
# How far the white balance may move a frame's carpet from the hue and saturation of its recording.
_HUE_SWING, _SATURATION_SWING = round(22 / 360 * 256), 0.9
_HUE_WINDOW = np.hanning(15)
_MIN_SHARE = 0.02
_SQUARE = np.ones((3, 3), np.uint8)


@dataclass(frozen=True, slots=True)
class Carpet:
    """Where the carpet is, as masks (rows, columns) on a `small` copy of the image.

    `bare` is carpet-colored; `inside` is all within the field boundary, lines and robots too.
    `color` is the carpet's mean BGR, and `is_gray` tells that the image has no color at all.
    `gains` (3,) undo a cast, if there is one; `small` and `color` are without it. `paint` (3,) and
    `saturation_floor` are those of the `FieldColors`, for this frame.
    """

    small: Image
    bare: Array
    inside: Array
    color: Array
    is_gray: bool
    gains: Array | None
    paint: Array | None = None
    saturation_floor: float = 0.0

    @property
    def share(self) -> float:
        """The part of the image that is bare carpet."""
        return float(np.count_nonzero(self.bare) / self.bare.size)


def find_carpet(image: Image, colors: FieldColors | None = None) -> Carpet:
    """Take the most common green of the lower image for carpet, and find its convex boundary.

    With the `colors` of the image's recording, only a green that is close to theirs counts.
    """
    height, width = image.shape[:2]
    columns = min(_COLUMNS, width)
    small = shrink(image, (columns, max(1, round(height * columns / width))))
    gains = np.array(colors.gains) if colors and colors.gains != (1, 1, 1) else None
    small = apply_gains(small, gains)
    hsv = cv2.cvtColor(small, cv2.COLOR_BGR2HSV_FULL)
    is_gray = bool(cv2.mean(hsv)[1] < 3)
    votes = _hue_votes(hsv)
    if colors is None and _OLIVE > np.argmax(votes) > _ORANGE:
        gains = cooling_gains(small)
        small = apply_gains(small, gains)
        hsv = cv2.cvtColor(small, cv2.COLOR_BGR2HSV_FULL)
        votes = _hue_votes(hsv)
    likely, sure = _by_brightness(hsv[..., 2]) if is_gray else _by_hue(hsv, votes, colors)
    inside = _boundary(likely, sure)
    bare = likely & inside
    color: Array = np.array(cv2.mean(small, cv2.bitwise_and(sure, inside))[:3], dtype=float)
    paint = None
    if colors:
        # A change of the white balance scales the paint's channels as it does the carpet's.
        paint = np.multiply(colors.paint, (color + 20) / np.add(colors.carpet, 20))
        paint /= np.linalg.norm(paint)
    return Carpet(
        small,
        bare > 0,
        inside > 0,
        color,
        is_gray,
        gains,
        paint,
        colors.saturation_floor if colors else 0.0,
    )


def _hue_votes(hsv: Array) -> Array:
    """How common each hue (256,) is in the lower image."""
    lower = hsv[hsv.shape[0] // 3 :]
    colored = cv2.inRange(lower, (0, 41, 13), (255, 255, 255))
    return np.convolve(_histogram(lower, 0, colored), _HUE_WINDOW, "same")


def _by_hue(hsv: Array, votes: Array, colors: FieldColors | None) -> tuple[Array, Array]:
    """Masks of likely and of sure carpet. Hue survives shadows, where brightness does not."""
    lower = hsv[hsv.shape[0] // 3 :]
    greens, min_saturation = _GREENS, 0.0
    if colors:
        pixel = np.clip([[colors.carpet]], 0, 255).astype(np.uint8)
        known_hue, known_saturation, _ = cv2.cvtColor(pixel, cv2.COLOR_BGR2HSV_FULL)[0, 0].tolist()
        greens = slice(max(known_hue - _HUE_SWING, _SURE_HUES), known_hue + _HUE_SWING)
        min_saturation = _SATURATION_SWING * known_saturation
    hue = greens.start + int(np.argmax(votes[greens]))
    own = cv2.inRange(lower, (hue - _SURE_HUES, 41, 13), (hue + _SURE_HUES, 255, 255))
    if cv2.countNonZero(own) < _MIN_SHARE * hsv.shape[0] * hsv.shape[1]:
        return np.zeros(hsv.shape[:2], np.uint8), np.zeros(hsv.shape[:2], np.uint8)
    saturation, value = (_median(lower, channel, own) for channel in (1, 2))

    saturation = max(saturation, round(min_saturation))

    def within(hues: int, saturation_share: float, value_share: float) -> Array:
        min_hue = max(hue - hues, min(_GREENS.start - 3, hue - _SURE_HUES // 2))
        minimum = [min_hue, saturation_share * saturation, max(6, value_share * value)]
        maximum = [hue + hues, 255, 255]
        return cv2.inRange(hsv, np.array(minimum, np.uint8), np.array(maximum, np.uint8))

    floor = colors.saturation_floor if colors else 0.35
    likely = within(_LIKELY_HUES, floor, 0.2)
    if colors:
        # Flare from warm lamps turns a carpet olive, but leaves it as saturated and as bright.
        low = np.array([max(hue - 2 * _LIKELY_HUES, _FLARE), 0.75 * saturation, 0.6 * value])
        likely |= cv2.inRange(hsv, low.round(), np.array([hue, 255.0, round(1.5 * value)]))
    return likely, within(_SURE_HUES, max(0.55, 1.1 * floor), 0.45)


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
