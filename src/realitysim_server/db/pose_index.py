"""Finds the stored poses nearest to a query, in position and orientation."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from realitysim_server.arrays import Array
from realitysim_server.db.box_tree import BoxTree
from realitysim_server.db.records import UsableFrames
from realitysim_server.geometry.pose import Pose, pose_difference, wrap_angle

TOLERANCE = np.array([0.01] * 3 + [math.radians(0.25)] * 3)
"""The largest difference (6,), in meters and radians, at which a stored frame matches a query."""

METERS_PER_UNIT = np.array([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])
"""The weights (6,) of the coordinates in the pose distance: 10° counts as much as 35 cm."""

_PLANAR = [0, 1, 3]
_PERIODS, _TOLERANCES = [math.inf] * 3 + [math.tau] * 3, TOLERANCE.tolist()
_MAX_ROWS_WITHOUT_NUMPY = 8
# Exactly 1 cm is within 1 cm, however the subtraction rounds.
_MAX_RELATIVE_ERROR = 1 + 1e-9


class Neighbor(NamedTuple):
    """A stored frame that a search found."""

    frame_id: int
    pose: Pose
    recording_id: int
    sharpness: float


class PoseIndex:
    """An immutable index of the poses of at least one frame."""

    def __init__(self, frames: UsableFrames) -> None:
        self.frames = frames
        self._poses = poses = frames.poses
        self._by_distance = BoxTree(poses * METERS_PER_UNIT, METERS_PER_UNIT * _PERIODS)
        # Every query names x, y and yaw. In units of the tolerance, its matches fill a cube.
        self._per_tolerance = scale = 1 / TOLERANCE[_PLANAR]
        self._by_tolerance = _tree(poses[:, _PLANAR] * scale, [0, 0, scale[2]])
        self.median_z = float(np.median(poses[:, 2]))
        self.median_pitch = _median_angle(poses[:, 4])
        self.median_roll = _median_angle(poses[:, 5])

    def match(self, query: Sequence[float | None]) -> Neighbor | None:
        """Return the closest frame within `TOLERANCE` of every coordinate that is not None.

        `query` is x, y, z, yaw, pitch, roll, and gives at least x, y and yaw.
        """
        x, y, _, yaw, _, _ = query
        center = np.array([x, y, yaw], float) * self._per_tolerance
        rows = self._by_tolerance.query_ball_point(center, 1.001, p=np.inf, return_sorted=True)
        if len(rows) > _MAX_ROWS_WITHOUT_NUMPY:
            rows = self._closest(rows, query)
        # This is plain Python, because a few NumPy calls take as long as serving a stored frame.
        best, minimum = None, math.inf
        for row in rows:
            errors = [
                abs(math.remainder(stored - named, period)) / tolerance
                for stored, named, period, tolerance in zip(
                    self._poses[row].tolist(), query, _PERIODS, _TOLERANCES, strict=True
                )
                if named is not None
            ]
            if max(errors) <= _MAX_RELATIVE_ERROR and (cost := math.hypot(*errors)) < minimum:
                best, minimum = row, cost
        return None if best is None else self._neighbor(best)

    def _closest(self, rows: list[int], query: Sequence[float | None]) -> list[int]:
        # fmax turns the NaN of a coordinate that is not named into 0.
        errors = pose_difference(self._poses[rows], np.array(query, float))
        errors = np.fmax(np.abs(errors) / TOLERANCE, 0)
        costs = np.where(
            errors.max(axis=1) <= _MAX_RELATIVE_ERROR, np.vecdot(errors, errors), np.inf
        )
        return [rows[int(costs.argmin())]]

    def nearest(self, pose: Pose) -> Neighbor:
        return self.neighbors(pose, 1)[0]

    def neighbors(self, pose: Pose, count: int) -> list[Neighbor]:
        """Return the at most `count` frames nearest to `pose`, nearest first."""
        rows = self._by_distance.nearest(pose.as_array() * METERS_PER_UNIT, count)
        return [self._neighbor(row) for row in rows.tolist()]

    def _neighbor(self, row: int) -> Neighbor:
        frames, pose = self.frames, Pose(*self._poses[row].tolist())
        ids = frames.ids.item(row), frames.recording_ids.item(row)
        return Neighbor(ids[0], pose, ids[1], frames.sharpness.item(row))


def _tree(points: Array, units_per_radian: Sequence[float]) -> cKDTree:
    """Return a tree that wraps around in the columns whose `units_per_radian` is not 0."""
    periods = np.array(units_per_radian) * math.tau
    for column in np.flatnonzero(periods):
        # Take the modulus twice, because a tiny negative number wraps to the period itself.
        points[:, column] = points[:, column] % periods[column] % periods[column]
    return cKDTree(points, leafsize=32, balanced_tree=False, boxsize=periods)


def _median_angle(angles: Array) -> float:
    """Return the median around the circular mean, since an upside-down camera's roll is near ±π."""
    center = math.atan2(np.sin(angles).sum(), np.cos(angles).sum())
    return float(np.median(wrap_angle(angles - center)) + center)
