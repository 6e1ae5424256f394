"""Sub-pixel points on the centers of field lines and goal posts.

Scan lines run down and across the image. A point is a ridge with carpet on both sides that is
whiter than the carpet, not only brighter as sunlight is, and that goes on to either side. A white
post is such a ridge where carpet lies behind it; a yellow one is told by its color anywhere.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image, compiled
from realitysim_server.geometry.lens import Lens
from realitysim_server.vision.field.carpet import Carpet
from realitysim_server.vision.white_balance import apply_gains

_SCAN_LINES = 80
_MAX_POINTS = 1500
_LONGEST_SIDE = 800


@dataclass(frozen=True, slots=True)
class LinePoints:
    """Pixels (n, 2), unit normals (n, 2), and for each point (n,):

    `widths` across the line in pixels, `weights` from 0 to 1 by the length of the unbroken line
    that it belongs to, and `is_white`: the others are yellow, and can only be goal posts.
    """

    pixels: Array
    normals: Array
    widths: Array
    weights: Array
    is_white: Array

    def __len__(self) -> int:
        return len(self.pixels)


def working_lens(lens: Lens) -> Lens:
    """The lens of the size at which lines are sought: more pixels only cost time."""
    return lens if max(lens.width, lens.height) <= _LONGEST_SIDE else lens.at_most(640)


def scan_spacing(width: int, height: int) -> int:
    """The pixels between scan lines."""
    return max(2, round(max(width, height) / _SCAN_LINES))


def find_line_points(image: Image, carpet: Carpet) -> LinePoints:
    """The points on white lines within the field boundary, and on yellow posts."""
    image = apply_gains(image, carpet.gains)
    spacing = scan_spacing(*image.shape[:2])
    stride = max(2.5, spacing / 2)
    blue, green, red = cv2.split(image)
    brightness = cv2.blur(cv2.addWeighted(blue, 0.5, green, 0.5, 0), (3, 3))
    tint = carpet.color - carpet.color.mean()
    white = []
    for down in (True, False):
        ridges = _scan(brightness, carpet.inside, spacing, down, min_rise=7)
        is_paint = ridges[:, 3] > 12 if carpet.is_gray else _is_paint(image, ridges, tint, down)
        white.append(_orient(brightness, ridges[is_paint], down, stride))
    yellowness = cv2.subtract(cv2.min(red, green), blue)
    ridges = _scan(yellowness, np.ones((1, 1), bool), spacing, False, min_rise=60)
    rows, columns = (ridges[:, :2].T + 0.5).astype(np.intp)
    b, g, r = image[rows, columns].T
    yellow = _orient(yellowness, ridges[(r > 0.8 * g) & (b < 0.65 * g)], False, stride)

    groups = [np.concatenate(white), yellow]
    chains = np.concatenate([_chain_lengths(group, 2.2 * spacing) for group in groups])
    is_white = np.arange(len(chains)) < len(groups[0])
    kept = chains > np.where(is_white, 1, 3)
    found, weights = np.concatenate(groups)[kept], np.minimum((chains[kept] - 1) / 7, 1)
    return LinePoints(found[:, :2], found[:, 2:4], found[:, 4], weights, is_white[kept])


def _scan(signal: Array, inside: Array, spacing: int, down: bool, min_rise: int) -> Array:
    """The ridges along the scan lines of one direction."""
    first = spacing // 2
    # Strips lie in columns, for OpenCV's filters are quickest that way.
    if first >= signal.shape[down]:
        return np.empty((0, 6))
    strips = signal[:, first::spacing].copy() if down else cv2.transpose(signal[first::spacing])
    lift = _top_hat(strips, 10 * spacing + 1)
    return _find_ridges(strips, lift, inside, signal.shape, spacing, down, min_rise)


def _top_hat(strips: Array, length: int) -> Array:
    """Down each column. By doubling the window, this takes a fraction of OpenCV's time."""
    half, opened = length // 2, strips
    for extreme, neutral in ((np.minimum, 255), (np.maximum, 0)):
        opened = cv2.copyMakeBorder(opened, half, half, 0, 0, cv2.BORDER_CONSTANT, value=neutral)
        covered = 1
        while step := min(covered, length - covered):
            opened, covered = extreme(opened[:-step], opened[step:]), covered + step
    return strips - opened


@compiled
def _find_ridges(
    strips: Array,
    lift: Array,
    inside: Array,
    shape: tuple[int, ...],
    spacing: int,
    down: bool,
    min_rise: int,
) -> Array:
    """Rows of the strip's position, then center, width, contrast and the two sides' positions."""
    ridges = np.empty((_MAX_POINTS, 6))
    height, width = shape
    count, length = 0, strips.shape[0]
    for strip in range(strips.shape[1]):
        across = spacing // 2 + strip * spacing
        values = strips[:, strip]
        # The boundary is convex, so the strip crosses it once.
        cells = (
            inside[:, across * inside.shape[1] // width]
            if down
            else inside[across * inside.shape[0] // height]
        )
        first, last = 0, len(cells)
        while first < last and not cells[first]:
            first += 1
        while last > first and not cells[last - 1]:
            last -= 1
        i, stop = (
            max(2, first * length // len(cells) - 1),
            min(length - 3, last * length // len(cells) - 1),
        )
        while i < stop and count < _MAX_POINTS:
            i += 1
            if lift[i, strip] < min_rise:
                continue
            peak, rise = float(values[i]), float(lift[i, strip])
            if rise < 0.12 * peak or values[i - 1] > peak or values[i + 1] >= peak:
                continue
            level = peak - 0.4 * rise
            a, b = i, i
            while a > 0 and level < values[a] <= peak:
                a -= 1
            while b < length - 1 and level < values[b] <= peak:
                b += 1
            if values[a] > level or values[b] > level:
                continue
            # Each side's level is the lowest just past the flank.
            reach = 2 + (b - a) // 3
            left, right = a, b
            for step in range(1, reach + 1):
                if a - step >= 0 and values[a - step] < values[left]:
                    left = a - step
                if b + step < length and values[b + step] < values[right]:
                    right = b + step
            low, high = float(values[left]), float(values[right])
            contrast = peak - max(low, high)
            if contrast < 6 or contrast < 0.1 * peak or contrast < 0.4 * (peak - min(low, high)):
                continue
            half_low, half_high = (peak + low) / 2, (peak + high) / 2
            a, b = left, right
            while values[a + 1] < half_low:
                a += 1
            while values[b - 1] < half_high:
                b -= 1
            start = a + (half_low - values[a]) / (float(values[a + 1]) - values[a])
            end = b - (half_high - values[b]) / (float(values[b - 1]) - values[b])
            row = ridges[count]
            row[0], row[1], row[2], row[3] = across, (start + end) / 2, end - start, contrast
            row[4], row[5] = left, right
            count += 1
            i = b
    return ridges[:count]


@compiled
def _is_paint(image: Image, ridges: Array, tint: Array, down: bool) -> Array:
    """Which ridges are white between carpet, whose color less its brightness is `tint` (3,)."""
    is_paint = np.empty(len(ridges), np.bool_)
    strength = math.sqrt(tint[0] ** 2 + tint[1] ** 2 + tint[2] ** 2)
    for i in range(len(ridges)):
        across, is_green = int(ridges[i, 0]), True
        blue = green = red = 0.0
        for place in (4, 1, 5):
            along = int(ridges[i, place] + 0.5)
            row, column = (along, across) if down else (across, along)
            b, g = float(image[row, column, 0]), float(image[row, column, 1])
            r, share = float(image[row, column, 2]), 1.0 if place == 1 else -0.5
            blue, green, red = blue + share * b, green + share * g, red + share * r
            if place != 1:
                # Beside a thin line the colors bleed, so only the tint's direction is asked for.
                own = math.sqrt(((b - g) ** 2 + (g - r) ** 2 + (r - b) ** 2) / 3)
                agreement = b * tint[0] + g * tint[1] + r * tint[2]
                is_green = is_green and agreement > 0.75 * own * strength and g > r
        is_paint[i] = is_green and blue > 0.5 * green and blue > 0.35 * red and green > 0
    return is_paint


@compiled
def _orient(brightness: Array, ridges: Array, down: bool, stride: float) -> Array:
    """Rows of u, v, normal and width, without ridges that stop short or lie along the scan."""
    height, width = brightness.shape
    points = np.empty((len(ridges), 5))
    count = 0
    for ridge in ridges:
        u, v = (ridge[0], ridge[1]) if down else (ridge[1], ridge[0])
        uu = uv = vv = 0.0
        for side in (-0.5, 0.5):
            edge_u = int(u + 0.5 + (0.0 if down else side * ridge[2]))
            edge_v = int(v + 0.5 + (side * ridge[2] if down else 0.0))
            reach_u, reach_v = (3, 1) if down else (1, 3)
            for y in range(max(edge_v - reach_v, 1), min(edge_v + reach_v + 1, height - 1)):
                for x in range(max(edge_u - reach_u, 1), min(edge_u + reach_u + 1, width - 1)):
                    du = float(brightness[y, x + 1]) - float(brightness[y, x - 1])
                    dv = float(brightness[y + 1, x]) - float(brightness[y - 1, x])
                    uu, uv, vv = uu + du * du, uv + du * dv, vv + dv * dv
        if math.hypot(uu - vv, 2 * uv) < 0.6 * (uu + vv):
            continue
        angle = 0.5 * math.atan2(2 * uv, uu - vv)
        normal_u, normal_v = math.cos(angle), math.sin(angle)
        facing = abs(normal_v if down else normal_u)
        if facing < (0.6 if down else 0.7):
            continue
        level = brightness[int(v + 0.5), int(u + 0.5)] - 0.6 * ridge[3]
        goes_on = True
        for step in (-stride, stride):
            x = min(max(int(u + 0.5 - step * normal_v), 0), width - 1)
            y = min(max(int(v + 0.5 + step * normal_u), 0), height - 1)
            goes_on = goes_on and brightness[y, x] > level
        if goes_on:
            point = points[count]
            point[0], point[1], point[2], point[3] = u, v, normal_u, normal_v
            point[4] = ridge[2] * facing
            count += 1
    return points[:count]


@compiled
def _chain_lengths(points: Array, reach: float) -> Array:
    """For each point, how many are linked to it through neighbors that continue its line."""
    n = len(points)
    chain = np.empty(n, np.int64)
    for i in range(n):
        chain[i] = i
        for j in range(i):
            du, dv = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1]
            if abs(du) > reach or abs(dv) > reach:
                continue
            a, b = points[i], points[j]
            slack = 0.8 + 0.2 * math.hypot(du, dv)
            if (
                abs(a[2] * b[2] + a[3] * b[3]) > 0.9
                and abs(du * a[2] + dv * a[3]) + abs(du * b[2] + dv * b[3]) < 2 * slack
                and max(a[4], b[4]) < 1.6 * min(a[4], b[4]) + 1
            ):
                root = j
                while chain[root] != root:
                    root = chain[root]
                chain[root] = i
    sizes = np.zeros(n)
    for i in range(n - 1, -1, -1):
        chain[i] = chain[chain[i]]
        sizes[chain[i]] += 1
    lengths = np.empty(n)
    for i in range(n):
        lengths[i] = sizes[chain[i]]
    return lengths
