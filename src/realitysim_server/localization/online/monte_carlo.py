"""Landmark Monte Carlo localization (Muzio et al., §3), and its validity (Laue et al., §3.2)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.planar import PLANAR_AXES
from realitysim_server.geometry.pose import wrap_angle
from realitysim_server.localization.core.belief import Step
from realitysim_server.localization.core.resampling import residual_resample
from realitysim_server.localization.online.landmarks import Sightings
from realitysim_server.localization.online.likelihood import log_likelihoods
from realitysim_server.localization.online.parameters import (
    DEFAULT_ONLINE,
    MonteCarloParameters,
    OnlineParameters,
)
from realitysim_server.localization.online.resetting import poses_from_landmarks

NO_POSES = np.empty((0, 3))


@dataclass(frozen=True, slots=True)
class ParticleCluster:
    """A cluster of particles: its weighted mean (3,), covariance (3, 3) and share of the weight."""

    pose: Array
    covariance: Array
    share: float


class MonteCarlo:
    """A particle filter whose `particles` (count, 3) are x, y and yaw.

    The two sides of a symmetric field look the same. New particles are therefore put on the side of
    the current estimate, so that the belief can be unimodal.
    """

    def __init__(
        self,
        field: Field,
        count: int,
        random: np.random.Generator,
        parameters: OnlineParameters = DEFAULT_ONLINE,
    ) -> None:
        self._field, self._random, self._parameters = field, random, parameters
        self._roughening = np.array(parameters.monte_carlo.roughening_sigmas)
        bounds = np.array([*field.half_carpet, math.pi])
        self.particles = random.uniform(-bounds, bounds, (count, 3))
        self._long_term_fit = self._short_term_fit = 0.0
        self.cluster = largest_cluster(
            self.particles, np.full(count, 1 / count), parameters.monte_carlo
        )

    @property
    def doubt(self) -> float:
        """How far the short-term fit has fallen below the long-term fit, from 0 to 1."""
        resetting = self._parameters.resetting
        threshold = resetting.fit_ratio * max(self._long_term_fit, resetting.min_long_term_fit)
        return max(0.0, 1 - self._short_term_fit / threshold)

    def scatter(self, pose: Array, sigmas: Array) -> None:
        """Draw all particles anew from a Gaussian around `pose` (3,) with `sigmas` (3,)."""
        self.particles = pose + sigmas * self._random.standard_normal(self.particles.shape)
        self.cluster = ParticleCluster(pose, np.diag(sigmas**2), 1.0)
        self._long_term_fit = self._short_term_fit = self._parameters.resetting.min_long_term_fit

    def mirror(self) -> None:
        """Move all particles to the other side of a symmetric field."""
        self.particles = _mirrored(self.particles)
        self.cluster = replace(self.cluster, pose=_mirrored(self.cluster.pose))

    def move(self, step: Step) -> None:
        """Apply the step to each particle, with the step's noise and with roughening."""
        poses = np.zeros((len(self.particles), 6))
        poses[:, PLANAR_AXES] = self.particles
        noise = self._random.standard_normal(poses.shape) @ np.linalg.cholesky(step.covariance).T
        self.particles = step.applied_to(poses, noise)[:, PLANAR_AXES]
        self.particles += self._roughening * self._random.standard_normal(self.particles.shape)
        edge = self._field.half_carpet + self._parameters.monte_carlo.max_off_carpet
        np.clip(self.particles[:, :2], -edge, edge, out=self.particles[:, :2])

    def sense(self, sightings: Sightings, proposals: Array = NO_POSES) -> ParticleCluster:
        """Weight, reset and resample the particles, and return their largest cluster.

        `proposals` (n, 3) are poses that were found by other means.
        """
        count, particles = len(self.particles), self.particles
        parameters, resetting = self._parameters, self._parameters.resetting
        weights = np.full(count, 1 / count)
        if len(sightings):
            scores = log_likelihoods(particles, sightings, self._field, parameters.likelihood)
            fit = float(np.exp(scores).mean() ** (1 / len(sightings)))
            self._long_term_fit += resetting.slow_rate * (fit - self._long_term_fit)
            self._short_term_fit += resetting.fast_rate * (fit - self._short_term_fit)
            exponent = min(1.0, parameters.monte_carlo.independent_sightings / len(sightings))
            new, new_scores = self._reset(sightings, proposals)
            particles = np.concatenate([particles, new])
            new_logs = exponent * new_scores + math.log(resetting.new_particle_weight)
            log_weights = np.concatenate([exponent * scores, new_logs])
            weights = np.exp(log_weights - log_weights.max())
            weights /= weights.sum()
            self.particles = particles[residual_resample(weights, self._random, count)]
        self.cluster = largest_cluster(particles, weights, parameters.monte_carlo)
        return self.cluster

    def _reset(self, sightings: Sightings, proposals: Array) -> tuple[Array, Array]:
        """Return new particles (n, 3) and their log likelihoods (n,). A worse fit gives more."""
        new, scores, random = NO_POSES, np.empty(0), self._random
        parameters, resetting = self._parameters, self._parameters.resetting
        if wanted := round(min(self.doubt, resetting.max_reset_share) * len(self.particles)):
            candidates = resetting.candidates_per_particle * wanted
            new = poses_from_landmarks(sightings, self._field, candidates, random, parameters)
        if len(proposals):
            repeats = max(int(len(self.particles) * resetting.proposal_share), 1)
            copies = np.repeat(proposals, repeats, axis=0)
            new = np.concatenate(
                [new, copies + self._roughening * random.standard_normal(copies.shape)]
            )
            wanted += len(copies)
        if len(new):
            scores = log_likelihoods(new, sightings, self._field, parameters.likelihood)
            best = np.argsort(-scores, kind="stable")[:wanted]
            new, scores = new[best], scores[best]
            if self._field.is_symmetric:
                new = on_side_of(self.cluster.pose, new)
        return new, scores


def _mirrored(poses: Array) -> Array:
    return poses * [-1, -1, 1] + [0, 0, math.pi]


def on_side_of(reference: Array, poses: Array) -> Array:
    """Return each pose (n, 3) or its mirror image, whichever is nearer to the reference (3,)."""
    is_mirrored = poses[:, :2] @ reference[:2] + np.cos(poses[:, 2] - reference[2]) < 0
    return np.where(is_mirrored[:, None], _mirrored(poses), poses)


def largest_cluster(
    particles: Array, weights: Array, parameters: MonteCarloParameters = DEFAULT_ONLINE.monte_carlo
) -> ParticleCluster:
    """Return the cluster of particles (n, 3) with the most weight. Yaw is a circular mean."""
    limits = float(parameters.cluster_radius), float(parameters.cluster_yaw)
    members = _cluster_members(
        np.ascontiguousarray(particles), weights, *limits, parameters.cluster_seeds
    )
    clustered, share = particles[members], float(weights[members].sum())
    weights = weights[members] / share
    yaw = math.atan2(weights @ np.sin(clustered[:, 2]), weights @ np.cos(clustered[:, 2]))
    mean = np.append(weights @ clustered[:, :2], yaw)
    offsets = clustered - mean
    offsets[:, 2] = wrap_angle(offsets[:, 2])
    covariance = offsets.T * weights @ offsets + np.diag(np.square(parameters.roughening_sigmas))
    return ParticleCluster(mean, covariance, min(share, 1.0))


@compiled
def _cluster_members(
    particles: Array, weights: Array, radius: float, max_yaw: float, seed_count: int
) -> Array:
    """Return a mask (n,) of the particles near the seed that has the most weight around it.

    The seeds are particles, chosen by systematic sampling of the weights.
    """
    best, members = 0.0, np.zeros(len(particles), np.bool_)
    near = np.empty(len(particles), np.bool_)
    cumulative, seeds = 0.0, 0
    for seed in range(len(particles)):
        cumulative += weights[seed]
        if cumulative * seed_count < seeds + 0.5:
            continue
        seeds, total = int(cumulative * seed_count + 0.5), 0.0
        for i in range(len(particles)):
            dx, dy = particles[i, 0] - particles[seed, 0], particles[i, 1] - particles[seed, 1]
            turns = (particles[i, 2] - particles[seed, 2]) / math.tau
            is_aligned = abs(turns - math.floor(turns + 0.5)) < max_yaw / math.tau
            near[i] = is_aligned and dx * dx + dy * dy < radius**2
            total += weights[i] * near[i]
        if total > best:
            best, members, near = total, near, members
    return members
