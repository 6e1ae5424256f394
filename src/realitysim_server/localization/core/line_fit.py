"""Robust least squares of a six-degree pose against line points.

A straight marking or a post spans a plane with the camera's center. A point's residual is its
ray's distance from that plane, in pixels; an arc stands in by its tangent. This holds for any lens,
and above the horizon too.
"""

import math

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.field import Field, Segment
from realitysim_server.localization.core.belief import Constraint
from realitysim_server.localization.core.features import IS_WHITE, WEIGHT, WIDTH

# Columns of `LineModel.match`, after the six of the Jacobian.
RESIDUAL, MATCH_WEIGHT, SLACK, MARKING = 6, 7, 8, 9

_STRAIGHT, _POST, _ARC = 0, 1, 2
_POINT_SIGMA = 0.8
# The points of one line share its errors (lens, paint), so that many count as no more than this.
_POINTS_PER_LINE = 16.0
# Meters by which these may stand off their place: goals get pushed, and marks are painted by eye.
_POST_SLACK, _MARK_SLACK = 0.04, 0.015


class LineModel:
    """A field's markings and posts, ready to be fitted. Scales are in pixels at 640 px."""

    def __init__(self, field: Field, unit: float) -> None:
        self._unit = unit
        # Kind, x, y, direction and length (arc: start, sweep and radius), thickness and slack.
        paint = field.line_width
        table = [(*_straight(line), paint, 0.0) for line in field.segments]
        table += [(*_straight(stroke), paint, _MARK_SLACK) for stroke in field.mark_segments]
        table += [(_ARC, a.x, a.y, a.start, a.sweep, a.radius, paint, 0.0) for a in field.arcs]
        if goal := field.goal:
            shape = (goal.height, goal.post_diameter, _POST_SLACK)
            table += [(_POST, x, y, 0.0, 0.0, *shape) for x, y in field.posts]
        self._markings = np.array(table, dtype=float)

    @property
    def slacks(self) -> Array:
        """For each marking and post, the meters by which it may stand off its place."""
        return self._markings[:, 7]

    def fit(
        self, points: Array, starts: Array, prior: Constraint, scales: tuple[float, ...]
    ) -> tuple[Array, Array]:
        """From each start (k, 6), one step for each scale. Returns poses (k, 6) and the weight
        (k,) that each explained before its last step. The prior stays outside the robust loss.
        """
        poses = np.array(starts, dtype=float)
        explained = _fit(
            np.ascontiguousarray(points),
            self._markings,
            poses,
            prior.pose,
            prior.information,
            np.array(scales, dtype=float) * self._unit,
            self._unit,
        )
        return poses, explained

    def match(self, points: Array, pose: Array, scale: float) -> Array:
        """Rows (n, 10) of Jacobian, RESIDUAL, MATCH_WEIGHT, SLACK (px²), MARKING (−1: none)."""
        matches = np.empty((len(points), 10))
        _match(points, self._markings, pose, scale * self._unit, self._unit, matches)
        return matches

    def precisions(self, matches: Array, min_per_marking: float = 0.0) -> Array:
        """The inverse variance (n,) of each match. A marking with less weight is left out."""
        markings = matches[:, MARKING].astype(np.intp) + 1
        totals = np.bincount(markings, matches[:, MATCH_WEIGHT], minlength=1)[markings]
        variances = (_POINT_SIGMA * self._unit) ** 2 * (1 + totals / _POINTS_PER_LINE)
        variances += totals * matches[:, SLACK]
        return matches[:, MATCH_WEIGHT] * (totals >= min_per_marking) / variances


def _straight(line: Segment) -> tuple[float, ...]:
    dx, dy = (line.x1 - line.x0) / line.length, (line.y1 - line.y0) / line.length
    return _STRAIGHT, line.x0, line.y0, dx, dy, line.length


@compiled
def _match(
    points: Array, markings: Array, pose: Array, scale: float, unit: float, matches: Array
) -> None:
    cy, sy, cp, sp = math.cos(pose[3]), math.sin(pose[3]), math.cos(pose[4]), math.sin(pose[4])
    cr, sr, height = math.cos(pose[5]), math.sin(pose[5]), pose[2]
    r00, r01, r02 = cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr
    r10, r11, r12 = sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr
    r20, r21, r22 = -sp, cp * sr, cp * cr
    for i in range(len(points)):
        p, out = points[i], matches[i]
        # The ray d, and its changes a and b with a pixel across and along, in the field frame.
        dx, dy = r00 * p[0] + r01 * p[1] + r02 * p[2], r10 * p[0] + r11 * p[1] + r12 * p[2]
        ax, ay = r00 * p[3] + r01 * p[4] + r02 * p[5], r10 * p[3] + r11 * p[4] + r12 * p[5]
        bx, by = r00 * p[6] + r01 * p[7] + r02 * p[8], r10 * p[6] + r11 * p[7] + r12 * p[8]
        dz, az = r20 * p[0] + r21 * p[1] + r22 * p[2], r20 * p[3] + r21 * p[4] + r22 * p[5]
        bz = r20 * p[6] + r21 * p[7] + r22 * p[8]
        for k in range(MARKING):
            out[k] = 0.0
        out[MARKING] = -1
        nearest = 16 * scale * scale
        for m in range(len(markings)):
            kind, length = markings[m, 0], markings[m, 5]
            if kind != _POST and p[IS_WHITE] == 0:
                continue
            # The marking runs from o, relative to the camera, in the direction e.
            ox, oy, oz = markings[m, 1] - pose[0], markings[m, 2] - pose[1], -height
            ex, ey, ez = markings[m, 3], markings[m, 4], 1.0 if kind == _POST else 0.0
            if kind == _ARC:
                if dz > -1e-3:
                    continue
                gx, gy = height * dx / -dz - ox, height * dy / -dz - oy
                if ey < 6.28 and (math.atan2(gy, gx) - ex) % math.tau > ey:
                    continue
                away = math.sqrt(gx * gx + gy * gy) + 1e-9
                ex, ey = -gy / away, gx / away
                ox, oy = ox + length * (ey - ex), oy - length * (ex + ey)
                length *= 2
            nx, ny, nz = oy * ez - oz * ey, oz * ex - ox * ez, ox * ey - oy * ex
            off = nx * dx + ny * dy + nz * dz
            across, along = nx * ax + ny * ay + nz * az, nx * bx + ny * by + nz * bz
            gradient = across * across + along * along
            slack = markings[m, 7] ** 2 * (1.0 if kind == _POST else dz * dz)
            allowed = nearest * (gradient + slack / (scale * scale))
            if off * off >= allowed or across * across < 0.8 * gradient:
                continue
            cosine = dx * ex + dy * ey + dz * ez
            o_d, o_e = ox * dx + oy * dy + oz * dz, ox * ex + oy * ey + oz * ez
            reach = (o_d - cosine * o_e) / (1.000001 - cosine * cosine)
            if reach <= 0:
                continue
            place = reach * cosine - o_e
            cost = off * off / gradient
            if place < 0 or place > length:
                end = 0.0 if place < 0 else length
                qx, qy, qz = ox + end * ex, oy + end * ey, oz + end * ez
                facing = (qx * dx + qy * dy + qz * dz) / math.sqrt(qx * qx + qy * qy + qz * qz)
                cost = max(cost, 2 * (1 - facing) / (bx * bx + by * by + bz * bz))
            slack /= gradient
            cost /= 1 + slack / (scale * scale)
            if cost >= nearest:
                continue
            gain = math.copysign(1 / math.sqrt(gradient), across)
            sideways = math.sqrt(1.000001 - cosine * cosine) if kind == _POST else abs(dz)
            width = markings[m, 6] * sideways * abs(gain)
            if width < 0.12 * unit or p[WIDTH] < 0.4 * width - 1:
                continue
            nearest = cost
            # Far wider than the paint is a streak of sunlight, or blur: either is weak evidence.
            trust = min(1.0, ((1.8 * width + 4 * unit) / p[WIDTH]) ** 2)
            wx, wy, wz = dy * nz - dz * ny, dz * nx - dx * nz, dx * ny - dy * nx
            out[0], out[1] = gain * (dy * ez - dz * ey), gain * (dz * ex - dx * ez)
            out[2], out[3] = gain * (dx * ey - dy * ex), gain * wz
            out[4], out[5] = gain * (cy * wy - sy * wx), gain * (r00 * wx + r10 * wy + r20 * wz)
            out[RESIDUAL], out[SLACK], out[MARKING] = gain * off, slack, m
            out[MATCH_WEIGHT] = p[WEIGHT] * trust / (1 + cost / (3 * scale * scale)) ** 2


@compiled
def _fit(
    points: Array,
    markings: Array,
    poses: Array,
    prior_pose: Array,
    prior_information: Array,
    scales: Array,
    unit: float,
) -> Array:
    explained = np.zeros(len(poses))
    matches, totals = np.empty((len(points), 10)), np.empty(len(markings) + 1)
    system = np.empty((6, 7))
    for k in range(len(poses)):
        pose = poses[k]
        for scale in scales:
            _match(points, markings, pose, scale, unit, matches)
            for m in range(len(totals)):
                totals[m] = 0.0
            explained[k] = 0.0
            for match in matches:
                totals[int(match[MARKING]) + 1] += match[MATCH_WEIGHT]
                explained[k] += match[MATCH_WEIGHT]
            for a in range(6):
                system[a, 6] = 0.0
                for b in range(6):
                    error = prior_pose[b] - pose[b]
                    error = (error + math.pi) % math.tau - math.pi if b > 2 else error
                    system[a, b] = prior_information[a, b]
                    system[a, 6] += prior_information[a, b] * error
                # Damping keeps the pose still in a direction that nothing measures.
                system[a, a] += 4.0 if a < 3 else 25.0
            # While the scale is coarse the matches are unsure, and the prior counts for more.
            sigma = max(_POINT_SIGMA * unit, 0.3 * scale)
            for match in matches:
                if match[MARKING] >= 0:
                    total = totals[int(match[MARKING]) + 1]
                    variance = sigma**2 * (1 + total / _POINTS_PER_LINE) + total * match[SLACK]
                    precision = match[MATCH_WEIGHT] / variance
                    for a in range(6):
                        for b in range(6):
                            system[a, b] += precision * match[a] * match[b]
                        system[a, 6] -= precision * match[a] * match[RESIDUAL]
            # Gauss-Jordan by hand: LAPACK's wrapper takes longer to compile than all of this.
            for a in range(6):
                for b in range(6):
                    if b != a:
                        factor = system[b, a] / system[a, a]
                        for c in range(a, 7):
                            system[b, c] -= factor * system[a, c]
            for a in range(6):
                pose[a] += system[a, 6] / system[a, a]
            pose[2] = max(pose[2], 0.02)
    return explained
