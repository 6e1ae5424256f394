"""Global localization from one frame.

For each likely tilt, the line points are projected onto the ground. Their main direction gives the
yaw up to quarter turns, and a vote over the field gives the position. The poses with the most votes
are then fitted to the lines.
"""

import math

import cv2
import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.pose import mirror_poses, pose_difference, rotation_from_angles
from realitysim_server.localization.core.belief import Belief, Constraint
from realitysim_server.localization.core.features import ALONG, IS_WHITE, RAY, WEIGHT
from realitysim_server.localization.core.measurement_model import Hypothesis, MeasurementModel
from realitysim_server.localization.core.observation import Observation
from realitysim_server.localization.parameters.tracking import (
    DEFAULT_TRACKING,
    GlobalSearchParameters,
)


def is_same_pose(
    a: Array, b: Array, parameters: GlobalSearchParameters = DEFAULT_TRACKING.global_search
) -> Array:
    """Return whether the poses (..., 6) are close enough to count as one solution."""
    difference = pose_difference(a, b)
    distance = np.hypot(difference[..., 0], difference[..., 1])
    return (distance < parameters.same_position) & (
        np.abs(difference[..., 3]) < parameters.same_yaw
    )


class GlobalSearch:
    """Finds the poses from which a frame could have been taken, one of each mirrored pair."""

    def __init__(self, measurement_model: MeasurementModel) -> None:
        self._measurement_model = measurement_model
        self._field = field = measurement_model.field
        self._parameters = parameters = measurement_model.parameters.global_search
        self._cell = max(field.length, field.width) / parameters.cells_per_field
        # The camera stands on the carpet or beside it, and sees no farther than across it.
        self._camera_extent = np.ceil((field.half_carpet + 0.3) / self._cell).astype(int)
        self._map_extent = 3 * self._camera_extent
        points, tangents, _ = field.sample_markings(self._cell / 2)
        cells = np.rint(points[:, :2] / self._cell).astype(int) + self._map_extent
        cells = cells.clip(0, 2 * self._map_extent)
        angles = np.arctan2(tangents[:, 1], tangents[:, 0])
        # For each direction, a map holds the distance to the nearest marking that runs that way.
        maps = []
        for direction in np.arange(parameters.directions) * math.pi / parameters.directions:
            free = np.ones(2 * self._map_extent[::-1] + 1, np.uint8)
            aligned = cells[np.abs(np.sin(angles - direction)) < 0.45]
            free[aligned[:, 1], aligned[:, 0]] = 0
            maps.append(np.minimum(cv2.distanceTransform(free, cv2.DIST_L2, 3), 1e3) * self._cell)
        self._distances = np.array(maps, dtype=np.float32)

    def run(
        self, observation: Observation, mount_prior: Constraint, near: Belief | None = None
    ) -> list[Hypothesis]:
        """Return distinct hypotheses, best first.

        `mount_prior` is the constraint on this frame's height and tilt. With `near`, only the
        positions around that belief are searched, at every yaw.
        """
        features, model = observation.features, self._measurement_model.model
        parameters, tracking = self._parameters, self._measurement_model.parameters
        if features.amount < tracking.measurement.min_line_points:
            return []
        voters = _subsample(features.points, parameters.max_voters)
        on_lines = voters[voters[:, IS_WHITE] > 0]
        starts = self._vote(on_lines, mount_prior, near) if len(on_lines) else on_lines
        if not len(starts):
            return []
        gain = features.amount / voters[:, WEIGHT].sum() / tracking.measurement.points_per_nat
        poses, half = starts, len(parameters.coarse_scales) // 2
        for scales in (parameters.coarse_scales[:half], parameters.coarse_scales[half:]):
            poses, explained = model.fit(voters, poses, mount_prior, scales)
            order = np.argsort(mount_prior.cost(poses) - gain * explained)
            poses = poses[order[: max(len(starts) // 3, parameters.full_fits)]]
        poses = poses[self._distinct(poses)]
        scales = model.with_final_scale(parameters.full_scales)
        poses = model.fit(features.points, poses, mount_prior, scales)[0]
        limits = self._field.half_carpet + parameters.max_distance_off_carpet
        poses = poses[np.all(np.abs(poses[:, :2]) < limits, axis=1)]
        found = sorted(
            self._measurement_model.evaluate(observation, poses),
            key=lambda h: -log_posterior(h, mount_prior),
        )
        return [found[i] for i in self._distinct(np.array([h.pose for h in found]))]

    def is_same(self, a: Array, b: Array) -> Array:
        """Do as `is_same_pose`, but on a symmetric field accept the mirrored pose too."""
        same = is_same_pose(a, b, self._parameters)
        if self._field.is_symmetric:
            return same | is_same_pose(a, mirror_poses(b), self._parameters)
        return same

    def _distinct(self, poses: Array) -> list[int]:
        """Return the indices of the first poses that differ from each other."""
        kept: list[int] = []
        left = np.ones(len(poses), bool)
        while left.any() and len(kept) < self._parameters.full_fits:
            kept.append(int(np.argmax(left)))
            left &= ~self.is_same(poses, poses[kept[-1]])
            left[kept[-1]] = False
        return kept

    def _tilts(self, points: Array, mount_prior: Constraint) -> tuple[Array, Array]:
        """Return the pitches and rolls (k, 2) to try, and the spacing (k,) of the pitches.

        The points must lie below the horizon. The steeper the view of them, the less an error of
        the pitch moves them on the ground, so the pitches lie farther apart.
        """
        parameters, (pitch, roll) = self._parameters, mount_prior.pose[4:]
        pitch_range, roll_range = (
            np.diag(mount_prior.information)[4:] ** -0.5 * parameters.tilt_ranges
        )
        min_step, roll_step = parameters.tilt_steps
        tilts = []
        for tried in _around(roll, roll_range, roll_step, parameters.max_tilt_steps):
            rays = points[:, RAY] @ rotation_from_angles(0, 0, tried).T
            # At this pitch, a third of the points lie on or above the horizon.
            horizon = np.sort(np.arctan2(rays[:, 2], rays[:, 0]))[len(rays) * 2 // 3]
            half_steps = round(pitch_range / min_step)
            own = max(pitch - half_steps * min_step, horizon + min_step / 2)
            while own < pitch + pitch_range + min_step / 2:
                step = max(min_step, parameters.relative_pitch_step * (own - horizon))
                tilts.append((own, tried, step))
                own += step
        table = np.array(tilts).reshape(-1, 3)
        return table[:, :2], table[:, 2]

    def _vote(self, points: Array, mount_prior: Constraint, near: Belief | None) -> Array:
        """Return the rough poses (k, 6) that get the most votes from the points."""
        height, parameters = mount_prior.pose[2], self._parameters
        tilts, pitch_steps = self._tilts(points, mount_prior)
        if not len(tilts):
            return np.empty((0, 6))
        quarters = np.arange(2 if self._field.is_symmetric and not near else 4) * math.pi / 2
        level_from_camera = np.array([rotation_from_angles(0, *tilt).T for tilt in tilts])
        rays, along = points[:, RAY] @ level_from_camera, points[:, ALONG] @ level_from_camera
        down = np.maximum(-rays[..., 2], 1e-3)
        # Points on the ground are complex numbers, so that a rotation is a product.
        ground = (rays[..., 0] + 1j * rays[..., 1]) * height / down
        heading = np.angle(along[..., 0] + 1j * along[..., 1] + ground / height * along[..., 2])
        # An error of the tilt or of the height moves far points the most.
        tolerance = (
            1.5 * self._cell + 0.06 * np.abs(ground) + 0.4 * pitch_steps[:, None] * height / down**2
        )
        weights = points[:, WEIGHT] * (tolerance < 2.5) / (1 + tolerance)
        # Most markings run along the field's axes, which gives the yaw up to quarter turns.
        turns = np.arange(45) * math.pi / 90
        agreement = np.exp(5 * (np.cos(4 * (heading[..., None] + turns).astype(np.float32)) - 1))
        support = np.einsum("tn,tna->ta", weights, agreement)
        is_peak = (support >= np.roll(support, 1, 1)) & (support > np.roll(support, -1, 1))
        is_peak &= support > parameters.min_yaw_support * support.max(axis=1, keepdims=True)
        tilt, turn = np.nonzero(is_peak)
        tilt, yaws = np.repeat(tilt, len(quarters)), (turns[turn, None] + quarters).ravel()
        turned = ground[tilt] * np.exp(1j * yaws)[:, None] / self._cell
        directions = parameters.directions
        bins = np.rint((heading[tilt] + yaws[:, None]) * directions / math.pi) % directions
        first, last = -self._camera_extent, self._camera_extent
        if near:
            window = near.pose[:2] + 2.5 * near.position_sigma * np.array([[-1], [1]])
            first, last = np.clip(np.rint(window / self._cell), first, last).astype(int)
        corner = self._map_extent + first
        offsets = np.rint(np.dstack([bins, turned.real + corner[0], turned.imag + corner[1]]))
        columns, rows = last - first + 1
        peaks = _best_positions(
            self._distances,
            offsets.astype(np.int64),
            weights[tilt].astype(np.float32),
            (1 / tolerance[tilt]).astype(np.float32),
            columns,
            rows,
            count := 1 if near else parameters.peaks,
        ).reshape(-1, 3)
        best = np.argsort(-peaks[:, 2])[: parameters.coarse_fits]
        trial = best // count
        positions = (peaks[best, :2] + first) * self._cell
        return np.column_stack(
            [positions, np.full(len(best), height), yaws[trial], tilts[tilt[trial]]]
        )


def log_posterior(hypothesis: Hypothesis, prior: Constraint) -> float:
    """Return the log posterior of a hypothesis, in units of line points."""
    prior_cost = float(prior.cost(hypothesis.pose))
    return hypothesis.score - hypothesis.parameters.points_per_nat * prior_cost


def _around(center: float, extent: float, step: float, max_steps: int) -> Array:
    """Return evenly spaced values within about `extent` of `center`."""
    count = min(round(extent / step), max_steps)
    step = max(step, extent / max_steps)
    return center + step * np.arange(-count, count + 1)


def _subsample(points: Array, count: int) -> Array:
    """Return at most `count` points, spread evenly by weight."""
    cumulative = np.cumsum(points[:, WEIGHT])
    quantiles = (np.arange(count) + 0.5) * cumulative[-1] / count
    return points[np.unique(np.searchsorted(cumulative, quantiles))]


@compiled
def _best_positions(
    distances: Array,
    offsets: Array,
    weights: Array,
    slopes: Array,
    columns: int,
    rows: int,
    count: int,
) -> Array:
    """Return the column, row and vote (trials, count, 3) of each trial's best positions."""
    peaks = np.zeros((len(offsets), count, 3))
    votes = np.empty((rows, columns), np.float32)
    zero, one = np.float32(0), np.float32(1)
    for trial in range(len(offsets)):
        votes.fill(0)
        for i in range(offsets.shape[1]):
            direction, left, top = offsets[trial, i, 0], offsets[trial, i, 1], offsets[trial, i, 2]
            weight, slope = weights[trial, i], slopes[trial, i]
            is_on_map = (
                0 <= left <= distances.shape[2] - columns and 0 <= top <= distances.shape[1] - rows
            )
            if weight == 0 or not is_on_map:
                continue
            for row in range(rows):
                source, target = distances[direction, top + row, left:], votes[row]
                for column in range(columns):
                    vote = one - slope * source[column]
                    target[column] += weight * (vote if vote > zero else zero)
        for peak in peaks[trial]:
            for row in range(rows):
                for column in range(columns):
                    if votes[row, column] > peak[2]:
                        peak[0], peak[1], peak[2] = column, row, votes[row, column]
            column, row = int(peak[0]), int(peak[1])
            votes[max(row - 3, 0) : row + 4, max(column - 3, 0) : column + 4] = 0
    return peaks
