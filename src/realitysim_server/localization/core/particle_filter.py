"""The particle filter of Fu et al., §2, with height and tilt added to the state."""

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import pose_difference, wrap_angle
from realitysim_server.localization.core.belief import Belief, Constraint, Step, invert
from realitysim_server.localization.core.observation import Observation
from realitysim_server.localization.core.resampling import residual_resample, tempered_weights
from realitysim_server.localization.core.scoring import LineSampler, score_poses
from realitysim_server.localization.options import ObservationModel
from realitysim_server.localization.parameters.tracking import DEFAULT_TRACKING, TrackingParameters


class ParticleFilter:
    """A set of particles (count, 6) that is weighted and resampled several times in each frame."""

    def __init__(
        self,
        sampler: LineSampler,
        model: ObservationModel,
        count: int,
        rng: np.random.Generator,
        parameters: TrackingParameters = DEFAULT_TRACKING,
    ) -> None:
        self._sampler, self._model, self._rng = sampler, model, rng
        self._parameters = own = parameters.particle_filter
        self._points_per_nat = parameters.measurement.points_per_nat
        self._min_jitter = np.diag(
            np.square([*own.min_position_jitter, *[own.min_angle_jitter] * 3])
        )
        self.particles = np.zeros((count, 6))

    def scatter(self, belief: Belief) -> None:
        """Draw all particles anew from a belief."""
        self.particles = belief.pose + self._noise(belief.covariance)
        self.particles[0] = belief.pose

    def move(self, step: Step) -> None:
        """Move each particle by the step, with noise from the step's covariance."""
        self.particles = step.applied_to(self.particles, self._noise(step.covariance))

    def update(self, observation: Observation, prior: Constraint, levels: tuple[int, ...]) -> Array:
        """Weight and resample once for each pyramid level, and return the best particle (6,).

        `levels` should run from coarse to fine.
        """
        sigmas = np.sqrt(np.diag(invert(prior.information)))
        samples = self._sampler.around(prior.pose, 0.05 + 2 * float(sigmas[[0, 1, 3, 4]].max()))
        likelihood_fields = {
            level: observation.likelihood(self._model, level) for level in set(levels)
        }
        best = prior.pose
        for iteration, level in enumerate(levels):
            if iteration:
                spread = pose_difference(self.particles, best)
                spread -= spread.mean(axis=0)
                covariance = spread.T @ spread / len(spread)
                self.particles += self._noise(
                    self._parameters.jitter**2 * covariance + self._min_jitter
                )
            # The best pose so far is always a particle, so that an iteration cannot lose it.
            self.particles[0] = best
            scores = score_poses(self.particles, samples, likelihood_fields[level])
            log_weights = scores / self._points_per_nat - prior.cost(self.particles)
            best = self.particles[np.argmax(log_weights)].copy()
            weights = tempered_weights(log_weights, self._parameters.min_effective_share)
            self.particles = self.particles.take(residual_resample(weights, self._rng), axis=0)
        best[3] = wrap_angle(best[3])
        return best

    def _noise(self, covariance: Array) -> Array:
        return self._rng.standard_normal(self.particles.shape) @ np.linalg.cholesky(covariance).T
