"""Holds the warp's hot loops, which interpolate geometry and weights between a mesh's nodes.

Each loop over a row does one simple operation on 32-bit words, so that it compiles to SIMD. The
casts keep Numba from widening the words. A word holds two channels, so that one multiplication
serves both.
"""

import threading
from typing import Any

import numpy as np
from numpy import float32, int32, uint32

from realitysim_server.arrays import Array, Image, compiled

FULL = 128
"""The fixed-point value of a weight of 1. It leaves room for a gain of almost 2."""

_ADD, _COVER, _TILE = 0, 1, 2
_LANES, _HALVES = 0x00FF00FF, 0x00800080
_scratch = threading.local()


class Canvas:
    """An image that accumulates warped images in fixed point.

    `sums` (2, height, width) holds blue and red in its first plane and green in its second, in 16
    bits each. Nodes lie every `step` pixels, and the first is half a step outside the image. A
    thread can use only one canvas at a time, because its canvases share their memory.
    """

    def __init__(self, width: int, height: int, step: int) -> None:
        self.step = step
        # Fresh memory would cost a millisecond in page faults.
        if getattr(_scratch, "size", None) != (width, height):
            _scratch.size, _scratch.sums = (width, height), np.empty((2, height, width), uint32)
        self.sums: Array = _scratch.sums
        self.sums.fill(0)

    def add(self, bgra: Array, pixels: Array, weights: Array) -> None:
        """Add the image at `pixels` (rows, columns, 2) times `weights` (rows, columns)."""
        self._warp(bgra, pixels, weights, _ADD)

    def add_tiled(self, bgra: Array, pixels: Array, weights: Array) -> None:
        """Add an image that repeats, as `add` does.

        Its side is a power of two plus one, and its last row and column repeat the first.
        """
        self._warp(bgra, pixels, weights, _TILE)

    def cover(self, bgra: Array, pixels: Array, weights: Array) -> None:
        """Draw the image over the canvas, with its alpha times the weights as the opacity."""
        self._warp(bgra, pixels, weights, _COVER)

    def shift(self, offsets: Array) -> None:
        """Add colors (rows, columns, 3), which may be negative, and clip."""
        _shift(self.sums, np.ascontiguousarray(offsets, float32), self.step)

    def image(self, sharpening: int = 0) -> Image:
        """Return the image, minus `sharpening` / 128 of green's Laplacian to undo some blur."""
        return _to_image(self.sums, sharpening)

    def _warp(self, bgra: Array, pixels: Array, weights: Array, mode: int) -> None:
        nodes = np.empty((*weights.shape, 3), float32)
        nodes[..., :2], nodes[..., 2] = pixels, weights
        _warp(self.sums, bgra.view(uint32)[..., 0], nodes, self.step, mode)


@compiled
def _interpolate_row(nodes: Array, step: int, first: int, last: int, rows: Array) -> None:
    """Interpolate a row of nodes (columns, 3) to pixels (3, width), in cells `first` to `last`."""
    for cell in range(first, last):
        start = cell * step - step // 2
        for channel in range(3):
            slope = (nodes[cell + 1, channel] - nodes[cell, channel]) / float32(step)
            value = nodes[cell, channel] + slope * float32(max(-start, 0) + 0.5)
            for x in range(max(start, 0), min(start + step, rows.shape[1])):
                rows[channel, uint32(x)] = value
                value += slope


@compiled
def _warp(sums: Array, source: Array, nodes: Array, step: int, mode: int) -> None:
    """Warp `source` onto `sums`. Nodes hold u, v and a weight; cells without weight are skipped."""
    height, width = sums.shape[1:]
    ends, words = np.empty((2, 3, width), float32), np.empty((8, width), uint32)
    flat, cells = source.ravel(), nodes.shape[1] - 1
    for row in range(len(nodes) - 1):
        top, first = row * step - step // 2, 0
        for last in range(cells + 1):
            if last < cells and (
                nodes[row, last, 2] + nodes[row, last + 1, 2]
                + nodes[row + 1, last, 2] + nodes[row + 1, last + 1, 2]
            ) > 0.5 / FULL:  # fmt: skip
                continue
            left, right = max(first * step - step // 2, 0), min(last * step - step // 2, width)
            if left < right:
                _interpolate_row(nodes[row], step, first, last, ends[0])
                _interpolate_row(nodes[row + 1], step, first, last, ends[1])
                for y in range(max(top, 0), min(top + step, height)):
                    down = float32((y - top + 0.5) / step)
                    _locate(ends, down, left, right, source.shape, mode == _TILE, words)
                    _gather(flat, source.shape[1], right - left, words)
                    _mix(words, sums[0, y, left:right], sums[1, y, left:right], mode == _COVER)
            first = last + 1


@compiled
def _locate(
    ends: Array,
    down: float32,
    left: int,
    right: int,
    shape: tuple[int, ...],
    is_tiled: bool,
    words: Array,
) -> None:
    """Fill the first four rows of `words`: the source's index, both fractions, and the weight."""
    last_u, last_v = int32(256 * shape[1] - 257), int32(256 * shape[0] - 257)
    mask_u, mask_v = (last_u, last_v) if is_tiled else (int32(-1), int32(-1))
    for channel in range(3):
        upper, lower = ends[0, channel, left:right], ends[1, channel, left:right]
        scale = float32(FULL if channel == 2 else 256)
        mask, last = (mask_u, last_u) if channel == 0 else (mask_v, last_v)
        mask, last = (int32(-1), int32(255)) if channel == 2 else (mask, last)
        out = words[1 + channel]
        for i in range(len(upper)):
            value = int32(
                int32(scale * (upper[i] + down * (lower[i] - upper[i])) + float32(0.5)) & mask
            )
            out[i] = min(max(value, int32(0)), last)
    index, us, vs, stride = words[0], words[1], words[2], uint32(shape[1])
    for i in range(right - left):
        index[i] = (vs[i] >> 8) * stride + (us[i] >> 8)


@compiled
def _gather(flat: Array, stride: int, count: int, words: Array) -> None:
    """Fill the last four rows of `words` with the pixels around each index."""
    index, a, b, c, d = words[0], words[4], words[5], words[6], words[7]
    right, below = flat[1:], flat[stride:]
    across = below[1:]
    for i in range(count):
        at = index[i]
        a[i], b[i], c[i], d[i] = flat[at], right[at], below[at], across[at]


@compiled
def _lerp(a: Any, b: Any, share: Any) -> Any:
    """Interpolate both channels of two words, `share` / 256 of the way from `a` to `b`."""
    a, b = uint32(a & _LANES), uint32(b & _LANES)
    return uint32(uint32((a << 8) + uint32(b - a) * share + _HALVES) >> 8)


@compiled
def _mix(words: Array, blue_red: Array, green: Array, is_over: bool) -> None:
    """Interpolate the gathered pixels, and add them to a row of the canvas or draw them over it."""
    us, vs, weights = words[1], words[2], words[3]
    a, b, c, d = words[4], words[5], words[6], words[7]
    for i in range(len(green)):
        u, v = uint32(us[i] & 255), uint32(vs[i] & 255)
        us[i] = _lerp(_lerp(a[i], b[i], u), _lerp(c[i], d[i], u), v) & _LANES
        upper, lower = _lerp(a[i] >> 8, b[i] >> 8, u), _lerp(c[i] >> 8, d[i] >> 8, u)
        vs[i] = _lerp(upper, lower, v) & _LANES
    if is_over:
        for i in range(len(green)):
            alpha = uint32(uint32(((vs[i] >> 16) + 1) * weights[i]) >> 7)
            blue_red[i] = (_lerp(uint32(blue_red[i] + 0x400040) >> 7, us[i], alpha) & _LANES) << 7
            green[i] = (_lerp(uint32(green[i] + 0x40) >> 7, vs[i], alpha) & 255) << 7
    else:
        for i in range(len(green)):
            blue_red[i] += us[i] * weights[i]
            green[i] += (vs[i] & 255) * weights[i]


@compiled
def _shift(sums: Array, offsets: Array, step: int) -> None:
    height, width = sums.shape[1:]
    ends, cells = np.empty((2, 3, width), float32), offsets.shape[1] - 1
    for row in range(len(offsets) - 1):
        _interpolate_row(offsets[row], step, 0, cells, ends[0])
        _interpolate_row(offsets[row + 1], step, 0, cells, ends[1])
        top = row * step - step // 2
        for y in range(max(top, 0), min(top + step, height)):
            down = float32(FULL * (y - top + 0.5) / step)
            for channel in range(3):
                line, upper, lower = sums[channel % 2, y], ends[0, channel], ends[1, channel]
                lane = uint32(16 * (channel // 2))
                others = uint32(0xFFFF0000 >> lane)
                for x in range(width):
                    offset = int32((float32(FULL) - down) * upper[x] + down * lower[x])
                    value = int32(int32(line[x] >> lane & 0xFFFF) + offset)
                    value = min(max(value, int32(0)), int32(255 * FULL))
                    line[x] = line[x] & others | uint32(value) << lane


@compiled
def _to_image(sums: Array, sharpening: int) -> Image:
    height, width = sums.shape[1:]
    image, corrections = np.empty((height, 3 * width), np.uint8), np.zeros(width, int32)
    inner, gain, maximum = corrections[1:-1], int32(sharpening), int32(255)
    for y in range(height):
        blue_red, green, out = sums[0, y], sums[1, y], image[y]
        above, below = sums[1, max(y - 1, 0)][1:], sums[1, min(y + 1, height - 1)][1:]
        center, right = green[1:], green[2:]
        for i in range(len(inner)):
            inner[i] = (
                int32(int32(4 * center[i] - above[i] - below[i] - green[i] - right[i]) * gain) >> 7
            )
        for x in range(width):
            offset = int32(corrections[x] + FULL // 2)
            out[3 * x] = min(
                max(int32(int32(int32(blue_red[x] & 0xFFFF) + offset) >> 7), int32(0)), maximum
            )
            out[3 * x + 1] = min(
                max(int32(int32(int32(green[x]) + offset) >> 7), int32(0)), maximum
            )
            out[3 * x + 2] = min(
                max(int32(int32(int32(blue_red[x] >> 16) + offset) >> 7), int32(0)), maximum
            )
    return image.reshape(height, width, 3)
