"""Finds bright ridges on scan lines at sub-pixel accuracy, and links them into chains."""

import math

import cv2
import numpy as np

from realitysim_server.arrays import Array, compiled

_MAX_POINTS = 1500


def scan_ridges(signal: Array, inside: Array, spacing: int, down: bool, min_rise: int) -> Array:
    """Return the ridges (n, 6) on the scan lines that run down, or across, the `inside` mask.

    A row holds the scan line's position, then the center, the width, the contrast, and the
    positions of the two sides, in pixels along that line.
    """
    first = spacing // 2
    # Strips lie in columns, for OpenCV's filters are quickest that way.
    if first >= signal.shape[down]:
        return np.empty((0, 6))
    strips = signal[:, first::spacing].copy() if down else cv2.transpose(signal[first::spacing])
    top_hat = _top_hat(strips, 10 * spacing + 1)
    return _find_ridges(strips, top_hat, inside, signal.shape, spacing, down, min_rise)


def _top_hat(strips: Array, length: int) -> Array:
    """Return the top-hat transform down each column. Doubling the window is faster than OpenCV."""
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
    top_hat: Array,
    inside: Array,
    shape: tuple[int, ...],
    spacing: int,
    down: bool,
    min_rise: int,
) -> Array:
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
            if top_hat[i, strip] < min_rise:
                continue
            peak, rise = float(values[i]), float(top_hat[i, strip])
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
def orient_ridges(brightness: Array, ridges: Array, down: bool, stride: float) -> Array:
    """Return points (n, 6) of u, v, normal, width and the index of their ridge.

    A ridge that does not continue to both sides, or that runs along its scan line, is left out.
    """
    height, width = brightness.shape
    points = np.empty((len(ridges), 6))
    count = 0
    for index, ridge in enumerate(ridges):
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
            point[4], point[5] = ridge[2] * facing, index
            count += 1
    return points[:count]


@compiled
def link_chains(points: Array, reach: float) -> Array:
    """Return a label (n,) for each point. Neighbors that continue a line share their label."""
    n = len(points)
    chain = np.empty(n, np.int64)
    for i in range(n):
        chain[i] = i
        for j in range(i):
            du, dv = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1]
            if abs(du) > reach or abs(dv) > reach:
                continue
            a, b = points[i], points[j]
            tolerance = 0.8 + 0.2 * math.hypot(du, dv)
            if (
                abs(a[2] * b[2] + a[3] * b[3]) > 0.9
                and abs(du * a[2] + dv * a[3]) + abs(du * b[2] + dv * b[3]) < 2 * tolerance
                and max(a[4], b[4]) < 1.6 * min(a[4], b[4]) + 1
            ):
                root = j
                while chain[root] != root:
                    root = chain[root]
                chain[root] = i
    for i in range(n - 1, -1, -1):
        chain[i] = chain[chain[i]]
    return chain
