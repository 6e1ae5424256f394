"""Global localization from one frame.

For each likely tilt the line points are laid on the ground. Their main direction gives the yaw up
to quarter turns, and a vote over the field gives the position. The best votes are then fitted.
"""

import math

import cv2
import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.pose import mirror_poses, pose_difference, rotation_from_angles
from realitysim_server.localization.core.belief import Constraint
from realitysim_server.localization.core.features import ALONG, IS_WHITE, RAY, WEIGHT
from realitysim_server.localization.core.measurement_model import (
    MIN_LINE_POINTS,
    SHARP,
    Hypothesis,
    MeasurementModel,
)
from realitysim_server.localization.core.observation import Observation
from realitysim_server.localization.core.particle_filter import POINTS_PER_NAT

_DIRECTIONS = 8
_VOTERS = 64
_PEAKS = 3
_ROUGH_FITS = 240
_FULL_FITS = 16
_SAME_PLACE, _SAME_HEADING = 0.3, 0.15


def is_same_pose(a: Array, b: Array) -> Array:
    """Whether poses (..., 6) are one solution, not two."""
    difference = pose_difference(a, b)
    distance = np.hypot(difference[..., 0], difference[..., 1])
    return (distance < _SAME_PLACE) & (np.abs(difference[..., 3]) < _SAME_HEADING)


class GlobalSearch:
    """Finds the poses that could have taken a frame, one of each mirrored pair."""

    def __init__(self, measurement_model: MeasurementModel) -> None:
        self._measurement_model = measurement_model
        field = measurement_model.field
        self._cell = max(field.length, field.width) / 70
        # The camera stands on the carpet or beside it, and sees no farther than across it.
        self._stand = np.ceil((field.half_carpet + 0.3) / self._cell).astype(int)
        self._half = 3 * self._stand
        points, tangents, _ = field.sample_markings(self._cell / 2)
        cells = np.rint(points[:, :2] / self._cell).astype(int) + self._half
        cells = cells.clip(0, 2 * self._half)
        angles = np.arctan2(tangents[:, 1], tangents[:, 0])
        maps = []
        for direction in np.arange(_DIRECTIONS) * math.pi / _DIRECTIONS:
            free = np.ones(2 * self._half[::-1] + 1, np.uint8)
            own = cells[np.abs(np.sin(angles - direction)) < 0.45]
            free[own[:, 1], own[:, 0]] = 0
            maps.append(np.minimum(cv2.distanceTransform(free, cv2.DIST_L2, 3), 1e3) * self._cell)
        self._distances = np.array(maps, dtype=np.float32)

    def run(self, observation: Observation, mount_prior: Constraint) -> list[Hypothesis]:
        """Distinct hypotheses, best first. `mount_prior` is the prior on height and tilt."""
        features, model = observation.features, self._measurement_model.model
        if features.amount < MIN_LINE_POINTS:
            return []
        few = _thin_out(features.points)
        starts = self._vote(few[few[:, IS_WHITE] > 0], mount_prior)
        if not len(starts):
            return []
        poses, explained = model.fit(few, starts, mount_prior, (24, 16, 10, 6, 4))
        gain = features.amount / few[:, WEIGHT].sum() / POINTS_PER_NAT
        poses = poses[np.argsort(mount_prior.cost(poses) - gain * explained)]
        poses = poses[self._distinct(poses, _FULL_FITS)]
        poses = model.fit(features.points, poses, mount_prior, (8, 6, 4, 3, SHARP, SHARP))[0]
        poses = poses[
            np.all(np.abs(poses[:, :2]) < self._measurement_model.field.half_carpet + 1, axis=1)
        ]
        found = sorted(
            self._measurement_model.weigh(observation, poses),
            key=lambda h: -log_posterior(h, mount_prior),
        )
        return [found[i] for i in self._distinct(np.array([h.pose for h in found]), _FULL_FITS)]

    def is_same(self, a: Array, b: Array) -> Array:
        """As `is_same_pose`, but a symmetric field's mirrored pose is the same too."""
        same = is_same_pose(a, b)
        return (
            same | is_same_pose(a, mirror_poses(b))
            if self._measurement_model.field.is_symmetric
            else same
        )

    def _distinct(self, poses: Array, maximum: int) -> list[int]:
        kept: list[int] = []
        left = np.ones(len(poses), bool)
        while left.any() and len(kept) < maximum:
            kept.append(int(np.argmax(left)))
            left &= ~self.is_same(poses, poses[kept[-1]])
            left[kept[-1]] = False
        return kept

    def _vote(self, points: Array, mount_prior: Constraint) -> Array:
        """Rough poses (k, 6)."""
        height = mount_prior.pose[2]
        pitch_spread, roll_spread = np.diag(mount_prior.information)[4:] ** -0.5
        pitches, pitch_step = _around(mount_prior.pose[4], 2.2 * pitch_spread, 0.04)
        rolls, _ = _around(mount_prior.pose[5], 1.8 * roll_spread, 0.06)
        quarters = np.arange(2 if self._measurement_model.field.is_symmetric else 4) * math.pi / 2
        tilts = np.array([(pitch, roll) for pitch in pitches for roll in rolls])
        level_from_camera = np.array([rotation_from_angles(0, *tilt).T for tilt in tilts])
        rays, along = points[:, RAY] @ level_from_camera, points[:, ALONG] @ level_from_camera
        down = np.maximum(-rays[..., 2], 1e-3)
        ground = (rays[..., 0] + 1j * rays[..., 1]) * height / down
        heading = np.angle(along[..., 0] + 1j * along[..., 1] + ground / height * along[..., 2])
        # A tilt between the tried ones, or another height, moves far points the most.
        tolerance = 1.5 * self._cell + 0.06 * np.abs(ground) + 0.4 * pitch_step * height / down**2
        weights = points[:, WEIGHT] * (tolerance < 2.5) / (1 + tolerance)
        turns = np.arange(45) * math.pi / 90
        agreement = np.exp(5 * (np.cos(4 * (heading[..., None] + turns).astype(np.float32)) - 1))
        strength = np.einsum("tn,tna->ta", weights, agreement)
        is_peak = (strength >= np.roll(strength, 1, 1)) & (strength > np.roll(strength, -1, 1))
        is_peak &= strength > 0.6 * strength.max(axis=1, keepdims=True)
        tilt, turn = np.nonzero(is_peak)
        tilt, yaws = np.repeat(tilt, len(quarters)), (turns[turn, None] + quarters).ravel()
        turned = ground[tilt] * np.exp(1j * yaws)[:, None] / self._cell
        bins = np.rint((heading[tilt] + yaws[:, None]) * _DIRECTIONS / math.pi) % _DIRECTIONS
        corner = self._half - self._stand
        offsets = np.rint(np.dstack([bins, turned.real + corner[0], turned.imag + corner[1]]))
        peaks = _best_places(
            self._distances,
            offsets.astype(np.int64),
            weights[tilt].astype(np.float32),
            (1 / tolerance[tilt]).astype(np.float32),
            *(2 * self._stand + 1),
        ).reshape(-1, 3)
        best = np.argsort(-peaks[:, 2])[:_ROUGH_FITS]
        trial = best // _PEAKS
        places = (peaks[best, :2] - self._stand) * self._cell
        return np.column_stack(
            [places, np.full(len(best), height), yaws[trial], tilts[tilt[trial]]]
        )


def log_posterior(hypothesis: Hypothesis, prior: Constraint) -> float:
    """The log posterior, counted in line points."""
    return hypothesis.score - POINTS_PER_NAT * float(prior.cost(hypothesis.pose))


def _around(center: float, reach: float, step: float) -> tuple[Array, float]:
    count = min(round(reach / step), 7)
    step = max(step, reach / 7)
    return center + step * np.arange(-count, count + 1), step


def _thin_out(points: Array) -> Array:
    """At most `_VOTERS` points, spread evenly by weight."""
    running = np.cumsum(points[:, WEIGHT])
    marks = (np.arange(_VOTERS) + 0.5) * running[-1] / _VOTERS
    return points[np.unique(np.searchsorted(running, marks))]


@compiled
def _best_places(
    distances: Array, offsets: Array, weights: Array, slopes: Array, columns: int, rows: int
) -> Array:
    """For each trial, the column, row and vote of its best few places."""
    peaks = np.zeros((len(offsets), _PEAKS, 3))
    votes = np.empty((rows, columns), np.float32)
    zero, one = np.float32(0), np.float32(1)
    for trial in range(len(offsets)):
        votes.fill(0)
        for i in range(offsets.shape[1]):
            direction, left, top = offsets[trial, i, 0], offsets[trial, i, 1], offsets[trial, i, 2]
            weight, slope = weights[trial, i], slopes[trial, i]
            fits = (
                0 <= left <= distances.shape[2] - columns and 0 <= top <= distances.shape[1] - rows
            )
            if weight == 0 or not fits:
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
