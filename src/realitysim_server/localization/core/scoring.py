"""Scores poses by summing a likelihood field along their projected field lines.

This is the particle filter's hot loop. Each piece of line counts by its length in the image, and
less where it is too thin to see. So a pose gains nothing by crowding far lines onto one bright
spot.
"""

from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.field import Field, piece_count
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.localization.core.features import pixel_unit
from realitysim_server.localization.core.stereographic import LikelihoodField
from realitysim_server.localization.parameters.measurement import LikelihoodParameters
from realitysim_server.localization.parameters.tracking import DEFAULT_TRACKING
from realitysim_server.vision.field.lines import scan_spacing

# A line of this width in pixels is certain to be detected.
_DETECTABLE_WIDTH = 1.2
# Samples are picked with this extra margin in radians, so that later frames can reuse them.
_CACHE_MARGIN = 0.12


@dataclass(frozen=True, slots=True)
class LineSamples:
    """Short pieces of the field's markings.

    `rows` (5, n) float32 holds x, y, tangent x, tangent y and length. The lengths are scaled so
    that a sum counts scan lines, as the line points do. `sharpness` is the distance in meters at
    which a line that is seen from straight above gets too thin to count in full.
    """

    rows: Array
    sharpness: float


class LineSampler:
    """Cuts the markings into pieces, and picks those that may be visible from a pose."""

    def __init__(
        self,
        field: Field,
        lens: Lens,
        parameters: LikelihoodParameters = DEFAULT_TRACKING.likelihood,
    ) -> None:
        self._lens, self._line_width = lens, field.line_width
        self._spacing = parameters.sample_spacing
        points, tangents, lengths = field.sample_markings(self._spacing)
        gain = lens.focal / scan_spacing(lens.width, lens.height)
        self._points, self._markings = points, field.markings
        self._rows = np.vstack([points[:, :2].T, tangents.T, lengths * gain]).astype(np.float32)
        self._indices = np.arange(len(points))
        sharpness = field.line_width * lens.focal / (parameters.fade_width * pixel_unit(lens))
        self.everything = LineSamples(self._rows, sharpness)
        self._last: tuple[Array, float, LineSamples] | None = None

    def by_marking(self, pose: Array) -> list[LineSamples]:
        """Return the pieces of each marking. Those too thin to detect from `pose` have length 0."""
        ends = np.cumsum([piece_count(marking, self._spacing) for marking in self._markings])
        widths = (
            self._line_width
            * self._lens.focal
            * pose[2]
            / np.sum((self._points - pose[:3]) ** 2, 1)
        )
        rows = self._rows.copy()
        rows[4] *= widths > _DETECTABLE_WIDTH
        parts = np.split(rows, ends[:-1], axis=1)
        return [LineSamples(part.copy(), self.everything.sharpness) for part in parts]

    def around(self, pose: Array, margin: float) -> LineSamples:
        """Return the pieces within `margin` radians of the view, merged where they look short."""
        # A camera usually moves little, so the last pieces often still cover the view.
        if self._last:
            picked_at, picked_margin, samples = self._last
            if np.abs(pose - picked_at).max() <= picked_margin - margin < 2 * _CACHE_MARGIN:
                return samples
        self._last = pose.copy(), margin + _CACHE_MARGIN, self._pick(pose, margin + _CACHE_MARGIN)
        return self._last[2]

    def _pick(self, pose: Array, margin: float) -> LineSamples:
        offsets = Pose.from_array(pose).to_camera(self._points)
        ranges = np.linalg.norm(offsets, axis=1)
        # Turning a direction toward the axis is the same as widening the view.
        offsets[:, 0] += min(margin, 1.0) * 1.5 * ranges
        visible = self._lens.contains(self._lens.project(offsets))
        merged = 2 ** np.clip(np.log2(ranges * 1.2 / self._rows[4]), 0, 3).astype(int)
        kept = visible & (self._indices % merged == 0)
        rows = np.ascontiguousarray(self._rows[:, kept])
        rows[4] *= merged[kept]
        return LineSamples(rows, self.everything.sharpness)


def score_poses(poses: Array, samples: LineSamples, likelihood_field: LikelihoodField) -> Array:
    """Return the sum (n,) of the likelihood field along the lines that each pose (n, 6) sees."""
    constants = np.array(
        [
            samples.sharpness,
            likelihood_field.scale,
            likelihood_field.center_u + 0.5,
            likelihood_field.center_v + 0.5,
        ],
        np.float32,
    )
    angles = poses[:, 3:].astype(np.float32)
    cameras = np.concatenate([poses[:, :3], np.cos(angles), np.sin(angles)], 1, dtype=np.float32)
    return _score(cameras, samples.rows, likelihood_field.values, constants)


def score_poses_numpy(
    poses: Array, samples: LineSamples, likelihood_field: LikelihoodField
) -> Array:
    """Do as `score_poses` in plain NumPy, as a reference for the tests and the benchmark."""
    x, y, tangent_x, tangent_y, length = samples.rows
    at_x, at_y, at_z, yaw, pitch, roll = poses.astype(np.float32).T[..., None]
    dx, dy = x - at_x, y - at_y
    ahead, aside = np.cos(yaw) * dx + np.sin(yaw) * dy, np.cos(yaw) * dy - np.sin(yaw) * dx
    forward = np.cos(pitch) * ahead + np.sin(pitch) * at_z
    above = np.sin(pitch) * ahead - np.cos(pitch) * at_z
    left = np.cos(roll) * aside + np.sin(roll) * above
    up = np.cos(roll) * above - np.sin(roll) * aside
    squared = dx * dx + dy * dy + at_z * at_z
    distance = np.sqrt(squared)
    seen_length = np.sqrt(at_z * at_z + (dx * tangent_y - dy * tangent_x) ** 2)
    weight = length * np.minimum(seen_length, samples.sharpness * at_z / distance) / squared
    gain = likelihood_field.scale / np.maximum(distance + forward, 1e-6)
    rows, columns = likelihood_field.values.shape
    u = np.clip(float(likelihood_field.center_u) + 0.5 - gain * left, 0, columns - 1).astype(
        np.intp
    )
    v = np.clip(float(likelihood_field.center_v) + 0.5 - gain * up, 0, rows - 1).astype(np.intp)
    return np.sum(weight * likelihood_field.values[v, u], axis=1)


@compiled
def _score(cameras: Array, samples: Array, values: Array, constants: Array) -> Array:
    sharpness, scale, center_u, center_v = constants[0], constants[1], constants[2], constants[3]
    xs, ys, tangents_x, tangents_y = samples[0], samples[1], samples[2], samples[3]
    lengths, flat, columns = samples[4], values.ravel(), np.int32(values.shape[1])
    zero, tiny = np.float32(0), np.float32(1e-6)
    last_u, last_v = np.float32(values.shape[1] - 1), np.float32(values.shape[0] - 1)
    scores = np.empty(len(cameras))
    weights, cells = np.empty(len(xs), np.float32), np.empty(len(xs), np.uint32)
    for i in range(len(cameras)):
        c = cameras[i]
        at_x, at_y, at_z = c[0], c[1], c[2]
        cos_yaw, cos_pitch, cos_roll = c[3], c[4], c[5]
        sin_yaw, sin_pitch, sin_roll = c[6], c[7], c[8]
        # The look-up has a separate loop, so that this loop can be vectorized.
        for j in range(len(xs)):
            dx, dy = xs[j] - at_x, ys[j] - at_y
            ahead, aside = cos_yaw * dx + sin_yaw * dy, cos_yaw * dy - sin_yaw * dx
            forward = cos_pitch * ahead + sin_pitch * at_z
            above = sin_pitch * ahead - cos_pitch * at_z
            squared = dx * dx + dy * dy + at_z * at_z
            distance = np.sqrt(squared)
            offset = dx * tangents_y[j] - dy * tangents_x[j]
            seen_length, seen_area = (
                np.sqrt(at_z * at_z + offset * offset),
                sharpness * at_z / distance,
            )
            weights[j] = (
                lengths[j] * (seen_length if seen_length < seen_area else seen_area) / squared
            )
            gain = scale / (distance + forward + tiny)
            u = center_u - gain * (cos_roll * aside + sin_roll * above)
            v = center_v - gain * (cos_roll * above - sin_roll * aside)
            u, v = (u if u > zero else zero), (v if v > zero else zero)
            u, v = (u if u < last_u else last_u), (v if v < last_v else last_v)
            cells[j] = np.int32(v) * columns + np.int32(u)
        total = zero
        for j in range(len(xs)):
            total += weights[j] * flat[cells[j]]
        scores[i] = total
    return scores
