"""Straight lines through line points. On rays they are planes, whatever the lens bends."""

import math
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.lens import Lens
from realitysim_server.vision.field.lines import LinePoints, scan_spacing

_MIN_POINTS = 3
_SAME_DIRECTION = math.cos(math.radians(14))


@dataclass(frozen=True, slots=True)
class RayPoints:
    """Line points as unit `rays` (n, 3), with unit `tangents` and `normals` (n, 3).

    `widths` (n,), the scan lines' `spacing` and one `pixel` are angles.
    """

    rays: Array
    tangents: Array
    normals: Array
    widths: Array
    spacing: float
    pixel: float

    @classmethod
    def of(cls, points: LinePoints, kept: Array, lens: Lens) -> "RayPoints":
        pixels, tangents = points.pixels[kept], points.normals[kept, ::-1] * [1, -1]
        rays, ahead = lens.unproject(np.array([pixels, pixels + tangents]))
        tangents = (ahead - rays) / np.linalg.norm(ahead - rays, axis=1, keepdims=True)
        valid, pixel = np.isfinite(tangents[:, 0]), 1 / lens.focal
        rays, tangents, widths = rays[valid], tangents[valid], points.widths[kept][valid] * pixel
        spacing = scan_spacing(lens.width, lens.height) * pixel
        return cls(rays, tangents, np.cross(rays, tangents), widths, spacing, pixel)

    @property
    def tolerances(self) -> Array:
        """How far (n,) each point may lie from its line."""
        return 0.4 * self.pixel + 0.1 * self.spacing + 0.07 * self.widths


@dataclass(frozen=True, slots=True)
class RaySegment:
    """The `members` (n,) of the points lie in the plane with this `normal` (3,).

    Turning about it leads from the first of the `ends` (2, 3) to the second.
    """

    members: Array
    normal: Array
    ends: Array
    width: float

    def places(self, rays: Array) -> Array:
        """The angles (...) along the line from its first end to rays (..., 3)."""
        x, y, z = self.normal.tolist()
        onward = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) @ self.ends[0]
        return np.arctan2(rays @ onward, rays @ self.ends[0])

    @property
    def length(self) -> float:
        return math.acos(min(float(self.ends[0] @ self.ends[1]), 1.0))


def find_segments(points: RayPoints, is_free: Array, gap: float) -> list[RaySegment]:
    """Longest first, among the points that are free (n,). Gaps are bridged up to `gap` spacings."""
    owners, planes = _grow(
        points.rays,
        points.normals,
        points.tolerances,
        points.widths,
        is_free,
        points.spacing,
        gap * points.spacing,
    )
    found = []
    for number, (normal, first, last) in enumerate(planes):
        members = np.flatnonzero(owners == number)
        width = float(points.widths[members].sum()) / len(members)
        found.append(RaySegment(members, normal, np.array([first, last]), width))
    return sorted(found, key=lambda each: -len(each.members))


@compiled
def _grow(
    rays: Array,
    normals: Array,
    tolerances: Array,
    widths: Array,
    is_free: Array,
    spacing: float,
    gap: float,
) -> tuple[Array, Array]:
    """Each point's line or −1, and each line's normal and ends (lines, 3, 3).

    A line starts at a point, takes in the nearest point that continues it, and is fitted again.
    """
    n = len(rays)
    owners, planes, count = np.full(n, -1), np.empty((n // _MIN_POINTS + 1, 3, 3)), 0
    axes, along, aside = np.empty((3, 3)), np.empty(n), np.empty(n)
    near = np.empty(n, np.int64)
    for seed in range(n):
        if owners[seed] >= 0 or not is_free[seed]:
            continue
        for k in range(3):
            a, b = (k + 1) % 3, (k + 2) % 3
            axes[0, k], axes[2, k] = rays[seed, k], normals[seed, k]
            axes[1, k] = normals[seed, a] * rays[seed, b] - normals[seed, b] * rays[seed, a]
        candidates = 0
        for i in range(n):
            x = y = z = agreement = 0.0
            for k in range(3):
                x, y = x + rays[i, k] * axes[0, k], y + rays[i, k] * axes[1, k]
                z, agreement = z + rays[i, k] * axes[2, k], agreement + normals[i, k] * axes[2, k]
            if owners[i] < 0 and is_free[i] and x > 0.1 and abs(agreement) > _SAME_DIRECTION:
                # Seen along the seed's ray, the line is straight.
                along[i], aside[i], near[candidates] = y / x, z / x, i
                candidates += 1
        owners[seed], members, low, high = count, 1, seed, seed
        s = t = ss = st = slope = offset = 0.0
        while True:
            best, minimum = -1, np.inf
            span = along[high] - along[low]
            for i in near[:candidates]:
                if owners[i] >= 0:
                    continue
                beyond = max(along[low] - along[i], along[i] - along[high], 0.0)
                stretch = 1 + along[i] ** 2
                end = low if along[i] < 0 else high
                reach = stretch * (min(gap, span + 2.3 * spacing) + 1.5 * widths[end])
                slack = tolerances[i] * (math.sqrt(stretch) + beyond / (span + gap))
                slack += 0.12 * beyond * (members < 3)
                is_alike = (
                    max(widths[i], widths[end]) < 2 * min(widths[i], widths[end]) + 0.3 * spacing
                )
                is_on = abs(aside[i] - offset - slope * along[i]) < slack
                if beyond < min(minimum, reach) and is_alike and is_on:
                    best, minimum = i, beyond
            if best < 0:
                break
            owners[best], members = count, members + 1
            low = best if along[best] < along[low] else low
            high = best if along[best] > along[high] else high
            s, t = s + along[best], t + aside[best]
            ss, st = ss + along[best] ** 2, st + along[best] * aside[best]
            slope = (st - s * t / members) / (ss - s * s / members + 20 * tolerances[seed] ** 2)
            offset = (t - slope * s) / members
        if members < _MIN_POINTS:
            for i in near[:candidates]:
                owners[i] = -1 if owners[i] == count else owners[i]
            continue
        for row, end in enumerate((seed, low, high)):
            x, y, z = 1.0, along[end], offset + slope * along[end]
            if row == 0:
                x, y, z = -offset, -slope, 1.0
            size = math.sqrt(x * x + y * y + z * z)
            for k in range(3):
                planes[count, row, k] = (x * axes[0, k] + y * axes[1, k] + z * axes[2, k]) / size
        count += 1
    return owners, planes[:count]
