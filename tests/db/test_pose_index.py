import math

import numpy as np
import pytest

from realitysim_server.db.pose_index import METERS_PER_UNIT, TOLERANCE, PoseIndex
from realitysim_server.db.records import UsableFrames
from realitysim_server.geometry.pose import Pose, pose_difference, wrap_angle


def index_of(*poses):
    ones = np.ones(len(poses), int)
    return PoseIndex(UsableFrames(np.arange(len(poses)) + 100, ones, np.array(poses, float), ones))


def test_yaw_wraps_at_half_a_turn():
    index = index_of((0, 0, 0.5, 2.9, 0, 0), (0, 0, 0.5, -3.141, 0, 0), (0, 0, 0.5, -1e-20, 0, 0))
    assert index.nearest(Pose(0, 0, 0.5, 3.1)).frame_id == 101
    assert index.match((0, 0, None, 3.141, None, None))[:2] == (101, Pose(0, 0, 0.5, -3.141))
    assert index.match((0, 0, None, 2 * math.tau, None, None)).frame_id == 102


@pytest.mark.parametrize("coordinate", range(6))
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_match_reaches_exactly_one_centimeter_and_a_quarter_degree(coordinate, sign):
    stored = np.array([2.3, -1.7, 0.5, 3.14, 0.4, 0.0])
    step = np.eye(6)[coordinate] * sign * (0.01 if coordinate < 3 else math.radians(0.25))
    assert index_of(stored).match(stored + step).frame_id == 100
    assert index_of(stored).match(stored + 1.0001 * step) is None


def test_medians_of_a_camera_that_hangs_upside_down():
    index = index_of((0, 0, 0.4, 0, 0.1, 3.0), (0, 0, 0.5, 0, 0.2, 3.1), (0, 0, 0.9, 0, 0.9, -3.1))
    medians = index.median_z, index.median_pitch, wrap_angle(index.median_roll)
    assert medians == pytest.approx((0.5, 0.2, 3.1))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("count", [1, 33, 1000])
def test_the_nearest_frames_are_those_of_brute_force(seed, count):
    rng = np.random.default_rng(seed)
    poses, queries = rng.uniform(-4, 4, (count, 6)), rng.uniform(-9, 9, (60, 6))
    index = index_of(*poses)
    for query in queries:
        distances = np.linalg.norm(pose_difference(poses, query) * METERS_PER_UNIT, axis=1)
        assert index.nearest(Pose(*query)).frame_id == 100 + distances.argmin()
        found = [each.frame_id - 100 for each in index.neighbors(Pose(*query), 24)]
        assert found == distances.argsort()[:24].tolist()


@pytest.mark.parametrize("seed", range(3))
def test_a_match_is_that_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    # A robot that stands still, facing the seam of yaw.
    poses, queries = [1, 2, 0.5, math.pi, 0.4, 0] + rng.uniform(-5, 5, (2, 400, 6)) * TOLERANCE
    poses[:, 3] = wrap_angle(poses[:, 3])
    index, matches = index_of(*poses), 0
    for query in queries:
        named = (rng.random(6) < 0.5) | np.array([1, 1, 0, 1, 0, 0], dtype=bool)
        errors = np.abs(pose_difference(poses, query) / TOLERANCE)[:, named]
        within = np.flatnonzero((errors <= 1).all(axis=1))
        expected = min(within, key=lambda row: (errors[row] ** 2).sum(), default=None)
        found = index.match([q if given else None for q, given in zip(query, named, strict=True)])
        assert (found and found.frame_id - 100) == expected
        matches += expected is not None
    assert 50 < matches < 350
