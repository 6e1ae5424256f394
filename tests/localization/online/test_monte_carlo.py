import math
from collections import Counter

import numpy as np
import pytest

from realitysim_server.geometry.planar import compose, outward, relative
from realitysim_server.geometry.pose import Pose, wrap_angle
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.tags import Sensors
from realitysim_server.geometry.virtual_base import camera_odometry
from realitysim_server.localization.calibration.odometry import fit_scales
from realitysim_server.localization.core.belief import Step
from realitysim_server.localization.online.landmarks import KINDS, Sightings, landmark_map
from realitysim_server.localization.online.likelihood import FALSE_SIGHTING, log_likelihoods
from realitysim_server.localization.online.monte_carlo import MonteCarlo, largest_cluster
from realitysim_server.localization.online.odometry import ScaledOdometry
from realitysim_server.localization.online.resetting import poses_from_landmarks

FIELD = PRESETS["spl"]
NO_LINES, NO_POINTS = np.empty((0, 6)), np.empty((0, 5))
STILL = Step(np.zeros(6), np.eye(6) * 1e-4, True)


def seen_from(pose, sigmas=(0.15, 0.04), reach=3.5):
    """Every landmark ahead and within reach, exactly."""
    landmarks = landmark_map(FIELD)
    around = (landmarks[:, 1] - pose[0] + 1j * (landmarks[:, 2] - pose[1])) * np.exp(-1j * pose[2])
    rows = np.column_stack([landmarks[:, 0], abs(around), np.angle(around), [sigmas] * len(around)])
    return Sightings(rows[(abs(around) < reach) & (abs(np.angle(around)) < 1.2)][:10], NO_LINES)


def off(found, true):
    """Meters plus radians, up to the field's symmetry."""
    mirrored = true * [-1, -1, 1] + [0, 0, math.pi]
    return min(np.abs(relative(each, found)).sum() for each in (true, mirrored))


@pytest.mark.parametrize("seed", range(5))
def test_planar_frames_compose_and_come_apart(seed):
    frame, inner = np.random.default_rng(seed).uniform(-3, 3, (2, 3))
    assert relative(frame, compose(frame, inner)) == pytest.approx(inner)
    assert outward(np.array([1, 2, math.pi / 2]), np.array([1.0, 0])) == pytest.approx([1, 3])


def test_the_map_has_the_rule_books_landmarks():
    counts = Counter(KINDS[int(kind)] for kind in landmark_map(FIELD)[:, 0])
    assert counts == {"L": 12, "T": 10, "X": 2, "circle": 1, "goal_post": 4, "penalty_mark": 2}


def test_one_deviation_in_distance_or_bearing_costs_a_half():
    circle = Sightings(np.array([[KINDS.index("circle"), 2, 0, 0.2, 0.05]]), NO_LINES)
    poses = np.array([[-2, 0, 0], [-2.2, 0, 0], [-2, 0, 0.05], [-2, 0, 2]])
    one_off = FALSE_SIGHTING + (1 - FALSE_SIGHTING) * math.exp(-0.5)
    likelihoods = np.exp(log_likelihoods(poses, circle, FIELD))
    assert likelihoods == pytest.approx([1, one_off, one_off, FALSE_SIGHTING], abs=1e-3)


def test_a_line_fixes_distance_and_heading_but_not_the_place_along_it():
    ahead = Sightings(NO_POINTS, np.array([[0.8, -0.5, 0.05, 0.8, 0.5, 0.05]]))
    poses = np.array([[-0.8, 0, 0], [-0.8, 1.5, 0], [-1.1, 0, 0], [-0.8, 0, 0.5]])
    assert np.exp(log_likelihoods(poses, ahead, FIELD)) == pytest.approx(
        [1, 1, 0.03, 0.03], abs=0.01
    )


@pytest.mark.parametrize("seed", range(6))
def test_two_exact_landmarks_give_the_pose_among_its_lookalikes(seed):
    random = np.random.default_rng(seed)
    pose = random.uniform([1.5, -1.5, -0.6], [3, 1.5, 0.6])
    poses = poses_from_landmarks(seen_from(pose, (1e-5, 1e-6)), FIELD, 1000, random)
    assert np.abs(poses - pose).sum(axis=1).min() < 1e-3


def test_the_mean_heading_of_a_cluster_around_pi_is_pi_and_its_share_is_the_validity():
    particles = np.array([[1, 1, 3.1], [1.2, 1, -3.1], [1.1, 1, math.pi], [-3, 0, 0]])
    cluster = largest_cluster(particles, np.full(4, 0.25))
    assert (*cluster.pose[:2], wrap_angle(cluster.pose[2] - math.pi)) == pytest.approx((1.1, 1, 0))
    assert cluster.share == 0.75 and cluster.covariance[2, 2] < 0.01


@pytest.mark.parametrize("seed", range(6))
def test_sensor_resetting_follows_a_kidnapping_and_leaves_a_right_belief_alone(seed):
    random = np.random.default_rng(seed)
    particles, home = MonteCarlo(FIELD, 300, random), np.array([-1.5, 0.3, 0.0])
    particles.scatter(home, np.array([0.3, 0.3, 0.2]))
    for pose in (home, random.uniform([2, -1.5, -0.5], [3, 1.5, 0.5])):
        for _ in range(10):
            particles.move(STILL)
            cluster = particles.sense(seen_from(pose))
        assert off(cluster.pose, pose) < 0.2 and cluster.share > 0.9 and particles.doubt == 0


def walk(random, scales, count=120):
    """Camera poses with a turning head, and odometry whose steps are 1/scales of the truth."""
    base, reported, frames = np.zeros(3), random.uniform(-3, 3, 3), []
    for number in range(count):
        step = np.array([0.04, 0.02, 0.08]) * np.sin(number / np.array([23, 7, 11]) + 1)
        base, reported = compose(base, step), compose(reported, step / scales)
        head = Pose(0.05, 0, 0.5, math.sin(number / 3))
        x, y, yaw = camera_odometry(tuple(base), head)
        frames.append(
            (
                Pose(x, y, 0.5, yaw),
                Sensors(odometry=camera_odometry(tuple(reported), head), in_base=head),
            )
        )
    return frames


@pytest.mark.parametrize("seed", range(4))
def test_the_fitted_scales_undo_slipping_feet_despite_noise_and_a_kidnapping(seed):
    random = np.random.default_rng(seed)
    scales = random.uniform(0.7, 1.3, 3)
    frames = walk(random, scales)
    noisy = [
        (
            Pose.from_array(
                pose.as_array() + random.normal(0, 0.004, 6) + [2 * (n > 60), 0, 0, 0, 0, 0]
            ),
            own,
        )
        for n, (pose, own) in enumerate(frames)
    ]
    assert [fit.scale for fit in fit_scales(noisy).values()] == pytest.approx(scales, abs=0.06)
    odometry = ScaledOdometry(scales)
    first, *_, last = (np.array(odometry.corrected(own).odometry) for _, own in frames)
    start, end = (np.array([pose.x, pose.y, pose.yaw]) for pose, _ in (frames[0], frames[-1]))
    assert relative(first, last) == pytest.approx(relative(start, end), abs=1e-6)


def test_a_channel_without_motion_keeps_its_scale():
    frames = [(Pose(0.1 * n, 0, 0.5, 0), Sensors(odometry=(0.125 * n, 0, 0))) for n in range(40)]
    fits = fit_scales(frames)
    assert fits["forward"].scale == pytest.approx(0.8)
    assert (fits["turn"].scale, fits["turn"].deviation) == (1, None)
