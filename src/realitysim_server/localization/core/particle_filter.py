"""The particle filter of Fu et al., §2, with height and tilt in the state as well."""

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import pose_difference, wrap_angle
from realitysim_server.localization.core.belief import Belief, Constraint, Step, invert
from realitysim_server.localization.core.observation import Observation
from realitysim_server.localization.core.resampling import residual_resample, tempered_weights
from realitysim_server.localization.core.scoring import LineSampler, score_poses
from realitysim_server.localization.options import ObservationModel

POINTS_PER_NAT = 3.0
"""Neighbors on a line err alike, so it takes several to make one unit of log likelihood."""

_SURVIVING_SHARE = 0.1
_JITTER = 0.6
_MIN_SPREAD = np.diag(np.square([0.003, 0.003, 0.002, 0.001, 0.001, 0.001]))


class ParticleFilter:
    """Particles (count, 6) that are moved, weighted and resampled several times a frame."""

    def __init__(
        self, sampler: LineSampler, model: ObservationModel, count: int, rng: np.random.Generator
    ) -> None:
        self._sampler, self._model, self._rng = sampler, model, rng
        self.particles = np.zeros((count, 6))

    def scatter(self, belief: Belief) -> None:
        """Start again from a belief."""
        self.particles = belief.pose + self._noise(belief.covariance)
        self.particles[0] = belief.pose

    def move(self, step: Step) -> None:
        self.particles = step.applied_to(self.particles, self._noise(step.covariance))

    def update(self, observation: Observation, prior: Constraint, levels: tuple[int, ...]) -> Array:
        """One iteration for each level, coarse to sharp. Returns the best particle (6,)."""
        reach = np.sqrt(np.diag(invert(prior.information)))
        samples = self._sampler.around(prior.pose, 0.05 + 2 * float(reach[[0, 1, 3, 4]].max()))
        likelihood_fields = {
            level: observation.likelihood(self._model, level) for level in set(levels)
        }
        best = prior.pose
        for iteration, level in enumerate(levels):
            if iteration:
                spread = pose_difference(self.particles, best)
                spread -= spread.mean(axis=0)
                covariance = spread.T @ spread / len(spread)
                self.particles += self._noise(_JITTER**2 * covariance + _MIN_SPREAD)
            # The best so far always competes, so that an iteration cannot lose it.
            self.particles[0] = best
            scores = score_poses(self.particles, samples, likelihood_fields[level])
            log_weights = scores / POINTS_PER_NAT - prior.cost(self.particles)
            best = self.particles[np.argmax(log_weights)].copy()
            weights = tempered_weights(log_weights, _SURVIVING_SHARE)
            self.particles = self.particles.take(residual_resample(weights, self._rng), axis=0)
        best[3] = wrap_angle(best[3])
        return best

    def _noise(self, covariance: Array) -> Array:
        return self._rng.standard_normal(self.particles.shape) @ np.linalg.cholesky(covariance).T
