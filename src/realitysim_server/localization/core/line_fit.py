"""Fits a pose with six degrees of freedom to line points, by robust least squares.

A straight marking or a post spans a plane with the camera's center. A point's residual is the
distance of its ray from that plane, in pixels. An arc is replaced by its tangent. This works for
any lens, and also above the horizon.
"""

import math

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.field import Field, Segment
from realitysim_server.localization.core.belief import Constraint
from realitysim_server.localization.core.features import IS_WHITE, WEIGHT, WIDTH
from realitysim_server.localization.parameters.measurement import LineFitParameters
from realitysim_server.localization.parameters.tracking import DEFAULT_TRACKING

# The columns of `LineModel.match` that follow the six of the Jacobian.
RESIDUAL, MATCH_WEIGHT, MARKING_VARIANCE, MARKING = 6, 7, 8, 9

_STRAIGHT, _ARC, _POST, _CROSSBAR = range(4)


class LineModel:
    """A field's markings and posts, in the form that the fit needs.

    A scale is the width of the robust loss, in pixels of a 640 px image. `unit` converts it to
    pixels of the actual image.
    """

    def __init__(
        self, field: Field, unit: float, parameters: LineFitParameters = DEFAULT_TRACKING.line_fit
    ) -> None:
        self._unit, self._parameters = unit, parameters
        # The kernels cannot take a dataclass, so they get their parameters as arrays.
        self._gates = np.array(
            [
                parameters.match_gate**2,
                parameters.min_alignment,
                parameters.min_marking_width,
                parameters.min_width_ratio,
                parameters.scale_per_width,
            ],
            float,
        )
        self._weighting = np.array(
            [
                parameters.point_sigma,
                parameters.independent_points,
                parameters.position_damping,
                parameters.angle_damping,
            ],
            float,
        )
        # A row holds the kind, x, y, the direction (2) and the length, the thickness, the position
        # sigma and z. An arc has its start, sweep and radius in place of direction and length.
        line_width = field.line_width
        table = [(*_straight(line), line_width, 0.0) for line in field.segments]
        table += [
            (*_straight(stroke), line_width, parameters.mark_sigma)
            for stroke in field.mark_segments
        ]
        table += [(_ARC, a.x, a.y, a.start, a.sweep, a.radius, line_width, 0.0) for a in field.arcs]
        if goal := field.goal:
            shape = (goal.height, goal.post_diameter, parameters.post_sigma)
            table += [(_POST, x, y, 0.0, 0.0, *shape) for x, y in field.posts]
            ends = field.goal_bars[2::3]
            table += [(_CROSSBAR, *a[:2], 0.0, 1.0, b[1] - a[1], *shape[1:]) for a, b in ends]
        heights = [field.goal_bars[2, 0, 2] if row[0] == _CROSSBAR else 0.0 for row in table]
        self._markings = np.column_stack([table, heights]).astype(float)

    @property
    def position_sigmas(self) -> Array:
        """The sigma in meters of the position of each marking and post."""
        return self._markings[:, 7]

    def with_final_scale(self, scales: tuple[float, ...]) -> tuple[float, ...]:
        """Return the scales, followed by two iterations at the final scale."""
        return (*scales, self._parameters.final_scale, self._parameters.final_scale)

    def fit(
        self, points: Array, starts: Array, prior: Constraint, scales: tuple[float, ...]
    ) -> tuple[Array, Array]:
        """Fit a pose from each start (k, 6), with one Gauss-Newton step for each scale.

        Return the poses (k, 6), and the weight (k,) of the points that each explained before its
        last step. The robust loss does not apply to the prior.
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
            self._gates,
            self._weighting,
        )
        return poses, explained

    def match(self, points: Array, pose: Array, scale: float) -> Array:
        """Match each point to its nearest marking, and return one row (n, 10) for each point.

        A row holds the Jacobian (6), RESIDUAL in pixels, MATCH_WEIGHT, MARKING_VARIANCE in px²
        from the marking's uncertain position, and MARKING, which is an index or −1 for no match.
        """
        matches = np.empty((len(points), 10))
        _match(points, self._markings, pose, scale * self._unit, self._unit, self._gates, matches)
        return matches

    def precisions(self, matches: Array, min_per_marking: float = 0.0) -> Array:
        """Return the inverse variance (n,) of each match.

        It is 0 on a marking whose matches weigh less than `min_per_marking` in total.
        """
        markings = matches[:, MARKING].astype(np.intp) + 1
        totals = np.bincount(markings, matches[:, MATCH_WEIGHT], minlength=1)[markings]
        sigma = self._parameters.point_sigma * self._unit
        variances = sigma**2 * (1 + totals / self._parameters.independent_points)
        variances += totals * matches[:, MARKING_VARIANCE]
        return matches[:, MATCH_WEIGHT] * (totals >= min_per_marking) / variances


def _straight(line: Segment) -> tuple[float, ...]:
    dx, dy = (line.x1 - line.x0) / line.length, (line.y1 - line.y0) / line.length
    return _STRAIGHT, line.x0, line.y0, dx, dy, line.length


@compiled
def _match(
    points: Array,
    markings: Array,
    pose: Array,
    base_scale: float,
    unit: float,
    gates: Array,
    matches: Array,
) -> None:
    squared_gate, min_alignment, min_width, min_width_ratio = gates[0], gates[1], gates[2], gates[3]
    cy, sy, cp, sp = math.cos(pose[3]), math.sin(pose[3]), math.cos(pose[4]), math.sin(pose[4])
    cr, sr, height = math.cos(pose[5]), math.sin(pose[5]), pose[2]
    r00, r01, r02 = cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr
    r10, r11, r12 = sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr
    r20, r21, r22 = -sp, cp * sr, cp * cr
    for i in range(len(points)):
        p, out = points[i], matches[i]
        # The center of a wide line is less certain, above all if it is speckled or blurred.
        scale = max(base_scale, gates[4] * p[WIDTH])
        # In the field frame, d is the ray, and a and b are its changes across and along the line.
        dx, dy = r00 * p[0] + r01 * p[1] + r02 * p[2], r10 * p[0] + r11 * p[1] + r12 * p[2]
        ax, ay = r00 * p[3] + r01 * p[4] + r02 * p[5], r10 * p[3] + r11 * p[4] + r12 * p[5]
        bx, by = r00 * p[6] + r01 * p[7] + r02 * p[8], r10 * p[6] + r11 * p[7] + r12 * p[8]
        dz, az = r20 * p[0] + r21 * p[1] + r22 * p[2], r20 * p[3] + r21 * p[4] + r22 * p[5]
        bz = r20 * p[6] + r21 * p[7] + r22 * p[8]
        for k in range(MARKING):
            out[k] = 0.0
        out[MARKING] = -1
        best_cost = squared_gate * scale * scale
        for m in range(len(markings)):
            kind, length = markings[m, 0], markings[m, 5]
            if kind < _POST and p[IS_WHITE] == 0:
                continue
            # The marking runs from o, relative to the camera, in the direction e.
            ox, oy, oz = markings[m, 1] - pose[0], markings[m, 2] - pose[1], markings[m, 8] - height
            ex, ey, ez = markings[m, 3], markings[m, 4], 1.0 if kind == _POST else 0.0
            if kind == _ARC:
                if dz > -1e-3:
                    continue
                gx, gy = height * dx / -dz - ox, height * dy / -dz - oy
                if ey < 6.28 and (math.atan2(gy, gx) - ex) % math.tau > ey:
                    continue
                radius = math.sqrt(gx * gx + gy * gy) + 1e-9
                ex, ey = -gy / radius, gx / radius
                ox, oy = ox + length * (ey - ex), oy - length * (ex + ey)
                length *= 2
            # The normal n is that of the plane through the marking and the camera's center.
            nx, ny, nz = oy * ez - oz * ey, oz * ex - ox * ez, ox * ey - oy * ex
            off = nx * dx + ny * dy + nz * dz
            across, along = nx * ax + ny * ay + nz * az, nx * bx + ny * by + nz * bz
            gradient = across * across + along * along
            variance_px = markings[m, 7] ** 2 * (1.0 if kind >= _POST else dz * dz)
            allowed = best_cost * (gradient + variance_px / (scale * scale))
            if off * off >= allowed or across * across < min_alignment * gradient:
                continue
            cosine = dx * ex + dy * ey + dz * ez
            o_d, o_e = ox * dx + oy * dy + oz * dz, ox * ex + oy * ey + oz * ez
            depth = (o_d - cosine * o_e) / (1.000001 - cosine * cosine)
            if depth <= 0:
                continue
            position = depth * cosine - o_e
            cost = off * off / gradient
            if position < 0 or position > length:
                end = 0.0 if position < 0 else length
                qx, qy, qz = ox + end * ex, oy + end * ey, oz + end * ez
                end_cosine = (qx * dx + qy * dy + qz * dz) / math.sqrt(qx * qx + qy * qy + qz * qz)
                cost = max(cost, 2 * (1 - end_cosine) / (bx * bx + by * by + bz * bz))
            variance_px /= gradient
            cost /= 1 + variance_px / (scale * scale)
            if cost >= best_cost:
                continue
            gain = math.copysign(1 / math.sqrt(gradient), across)
            sideways = math.sqrt(1.000001 - cosine * cosine) if kind >= _POST else abs(dz)
            width = markings[m, 6] * sideways * abs(gain)
            if width < min_width * unit or p[WIDTH] < min_width_ratio * width - 1:
                continue
            best_cost = cost
            # A line far wider than the paint is sunlight or blur, so it gets less weight.
            width_weight = min(1.0, ((1.8 * width + 4 * unit) / p[WIDTH]) ** 2)
            wx, wy, wz = dy * nz - dz * ny, dz * nx - dx * nz, dx * ny - dy * nx
            out[0], out[1] = gain * (dy * ez - dz * ey), gain * (dz * ex - dx * ez)
            out[2], out[3] = gain * (dx * ey - dy * ex), gain * wz
            out[4], out[5] = gain * (cy * wy - sy * wx), gain * (r00 * wx + r10 * wy + r20 * wz)
            out[RESIDUAL], out[MARKING_VARIANCE], out[MARKING] = gain * off, variance_px, m
            out[MATCH_WEIGHT] = p[WEIGHT] * width_weight / (1 + cost / (3 * scale * scale)) ** 2


@compiled
def _fit(
    points: Array,
    markings: Array,
    poses: Array,
    prior_pose: Array,
    prior_information: Array,
    scales: Array,
    unit: float,
    gates: Array,
    weighting: Array,
) -> Array:
    point_sigma, independent_points = weighting[0], weighting[1]
    position_damping, angle_damping = weighting[2], weighting[3]
    explained = np.zeros(len(poses))
    matches, totals = np.empty((len(points), 10)), np.empty(len(markings) + 1)
    system = np.empty((6, 7))
    for k in range(len(poses)):
        pose = poses[k]
        for scale in scales:
            _match(points, markings, pose, scale, unit, gates, matches)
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
                system[a, a] += position_damping if a < 3 else angle_damping
            # While the scale is coarse the matches are uncertain, so the prior counts for more.
            sigma = max(point_sigma * unit, 0.3 * scale)
            for match in matches:
                if match[MARKING] >= 0:
                    total = totals[int(match[MARKING]) + 1]
                    variance = (
                        sigma**2 * (1 + total / independent_points)
                        + total * match[MARKING_VARIANCE]
                    )
                    precision = match[MATCH_WEIGHT] / variance
                    for a in range(6):
                        for b in range(6):
                            system[a, b] += precision * match[a] * match[b]
                        system[a, 6] -= precision * match[a] * match[RESIDUAL]
            # This is Gauss-Jordan, since LAPACK's wrapper compiles slower than this whole kernel.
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
