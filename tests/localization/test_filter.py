import numpy as np
import pytest

from realitysim_server.geometry.pose import pose_difference
from realitysim_server.localization.core.belief import Belief, Step, invert
from realitysim_server.localization.core.features import observe_image
from realitysim_server.localization.core.measurement_model import MeasurementModel
from realitysim_server.localization.core.motion_model import odometry_step
from realitysim_server.localization.core.particle_filter import ParticleFilter
from realitysim_server.localization.core.resampling import residual_resample, tempered_weights
from realitysim_server.localization.core.scoring import score_poses, score_poses_numpy
from realitysim_server.localization.options import ObservationModel
from tests.walks import FIELD, LENS, POSES, render

MEASUREMENT_MODEL, POSE = MeasurementModel(FIELD, LENS), POSES[0].as_array()
SPREAD = np.array([0.2, 0.2, 0.02, 0.08, 0.03, 0.03])


@pytest.fixture(scope="module")
def seen():
    return MEASUREMENT_MODEL.observe(observe_image(render(POSES[0]), LENS)[1])


@pytest.mark.parametrize("model", ObservationModel)
@pytest.mark.parametrize("level", [0, 2])
def test_the_kernel_scores_as_numpy_does(seen, model, level):
    poses = POSE + np.random.default_rng(level).normal(0, SPREAD * 3, (200, 6))
    arguments = poses, MEASUREMENT_MODEL.sampler.everything, seen.likelihood(model, level)
    expected = score_poses_numpy(*arguments)
    # Rounding may put a rare point in the next cell.
    assert np.percentile(np.abs(score_poses(*arguments) - expected), 95) < 1e-3 * np.ptp(expected)


@pytest.mark.parametrize("model", ObservationModel)
def test_seeing_no_line_or_many_wrong_ones_scores_below_the_truth(seen, model):
    sky, everything = POSE + np.array([[0, 0, 0, 0, -2, 0], [0, 0, 4, 0, 1, 0]])
    poses = np.array([POSE, sky, everything])
    true, *others = score_poses(
        poses, MEASUREMENT_MODEL.sampler.everything, seen.likelihood(model, 0)
    )
    assert true > 50 > 5 * max(others)


@pytest.mark.parametrize("model", ObservationModel)
@pytest.mark.parametrize("seed", range(3))
def test_the_best_particle_closes_in_on_the_truth(seen, model, seed):
    rng = np.random.default_rng(seed)
    rough = Belief(POSE + rng.choice([-1, 1], 6) * SPREAD, np.diag(SPREAD**2))
    particles = ParticleFilter(MEASUREMENT_MODEL.sampler, model, 800, rng)
    particles.scatter(rough)
    best = particles.update(seen, rough.as_constraint(), (2, 2, 2, 1, 1, 0, 0, 0))
    assert np.all(np.abs(pose_difference(best, POSE)) < 0.4 * SPREAD.clip(0.05))


@pytest.mark.parametrize("seed", range(10))
def test_residual_resampling_keeps_each_whole_share(seed):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.full(rng.integers(1, 300), 0.3))
    copies = np.bincount(residual_resample(weights, rng), minlength=len(weights))
    assert copies.sum() == len(weights)
    assert np.all(copies >= np.floor(weights * len(weights)))


def test_tempering_keeps_the_order_and_enough_particles():
    log_weights = np.random.default_rng(0).normal(-1e4, 50, 500)
    weights = tempered_weights(log_weights, 0.1)
    assert 50 <= 1 / (weights @ weights) < 250
    assert np.array_equal(np.argsort(weights), np.argsort(log_weights))


@pytest.mark.parametrize("seed", range(10))
def test_a_step_and_its_reverse_lead_home(seed):
    rng = np.random.default_rng(seed)
    step, poses = Step(rng.normal(size=6), np.eye(6), True), rng.normal(size=(5, 6))
    assert step.reversed().applied_to(step.applied_to(poses)) == pytest.approx(poses)
    root = rng.normal(size=(6, 6))
    assert invert(root @ root.T) == pytest.approx(np.linalg.inv(root @ root.T), rel=1e-5)


def test_odometry_counts_in_the_robot_s_own_heading():
    assumed = Step(np.zeros(6), np.eye(6), False)
    step = odometry_step((5, 5, np.pi / 2), (4.9, 5.3, -np.pi), assumed)
    assert step.mean == pytest.approx([0.3, 0.1, 0, np.pi / 2, 0, 0])
    assert odometry_step((50, 0, 0), (0, 0, 0), assumed) is assumed
