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
from realitysim_server.localization.online.resetting import poses_from_landmarks

NO_POSES = np.empty((0, 3))
_CLUSTER_RADIUS, _CLUSTER_TURN, _CLUSTER_SEEDS = 0.5, 0.45, 32
_ROUGHENING = np.array([0.012, 0.012, 0.008])
_SLOW, _FAST, _MIN_USUAL, _CALM = 0.02, 0.5, 0.4, 0.85
# Sightings share the error of the tilt, so that many count as no more than this.
_INDEPENDENT_SIGHTINGS = 5
_MAX_RESET, _TRIED_PER_RESET = 0.5, 3
# A new pose was made to fit this frame, so it must fit better than the old ones to outweigh them.
_NEWCOMER = math.log(0.05)


@dataclass(frozen=True, slots=True)
class ParticleCluster:
    """The largest cluster's weighted mean (3,), covariance (3, 3) and share of the particles."""

    pose: Array
    covariance: Array
    share: float


class MonteCarlo:
    """Particles (count, 3) of x, y and yaw.

    A symmetric field cannot tell its two sides apart, so new particles go to the side of the
    estimate, and the belief can be unimodal.
    """

    def __init__(self, field: Field, count: int, random: np.random.Generator) -> None:
        self._field, self._random = field, random
        reach = np.array([*field.half_carpet, math.pi])
        self.particles = random.uniform(-reach, reach, (count, 3))
        self._usual = self._recent = 0.0
        self.cluster = largest_cluster(self.particles, np.full(count, 1 / count))

    @property
    def doubt(self) -> float:
        """From 0 to 1: how much worse than usual the last frames were explained."""
        return max(0.0, 1 - self._recent / (_CALM * max(self._usual, _MIN_USUAL)))

    def scatter(self, pose: Array, sigmas: Array) -> None:
        self.particles = pose + sigmas * self._random.standard_normal(self.particles.shape)
        self.cluster = ParticleCluster(pose, np.diag(sigmas**2), 1.0)
        self._usual = self._recent = _MIN_USUAL

    def mirror(self) -> None:
        self.particles = _mirrored(self.particles)
        self.cluster = replace(self.cluster, pose=_mirrored(self.cluster.pose))

    def move(self, step: Step) -> None:
        poses = np.zeros((len(self.particles), 6))
        poses[:, PLANAR_AXES] = self.particles
        noise = self._random.standard_normal(poses.shape) @ np.linalg.cholesky(step.covariance).T
        self.particles = step.applied_to(poses, noise)[:, PLANAR_AXES]
        self.particles += _ROUGHENING * self._random.standard_normal(self.particles.shape)
        edge = self._field.half_carpet + 1
        np.clip(self.particles[:, :2], -edge, edge, out=self.particles[:, :2])

    def sense(self, sightings: Sightings, proposals: Array = NO_POSES) -> ParticleCluster:
        """Weigh, reset and resample. `proposals` (n, 3) are poses that were found elsewhere."""
        count, particles = len(self.particles), self.particles
        weights = np.full(count, 1 / count)
        if len(sightings):
            scores = log_likelihoods(particles, sightings, self._field)
            fit = float(np.exp(scores).mean() ** (1 / len(sightings)))
            self._usual += _SLOW * (fit - self._usual)
            self._recent += _FAST * (fit - self._recent)
            sharpness = min(1.0, _INDEPENDENT_SIGHTINGS / len(sightings))
            fresh, fresh_scores = self._reset(sightings, proposals)
            particles = np.concatenate([particles, fresh])
            logs = np.concatenate([sharpness * scores, sharpness * fresh_scores + _NEWCOMER])
            weights = np.exp(logs - logs.max())
            weights /= weights.sum()
            self.particles = particles[residual_resample(weights, self._random, count)]
        self.cluster = largest_cluster(particles, weights)
        return self.cluster

    def _reset(self, sightings: Sightings, proposals: Array) -> tuple[Array, Array]:
        """New particles and their scores: the more of them, the greater the doubt."""
        fresh, scores, random = NO_POSES, np.empty(0), self._random
        if wanted := round(min(self.doubt, _MAX_RESET) * len(self.particles)):
            fresh = poses_from_landmarks(sightings, self._field, _TRIED_PER_RESET * wanted, random)
        if len(proposals):
            copies = np.repeat(proposals, max(len(self.particles) // 20, 1), axis=0)
            fresh = np.concatenate(
                [fresh, copies + _ROUGHENING * random.standard_normal(copies.shape)]
            )
            wanted += len(copies)
        if len(fresh):
            scores = log_likelihoods(fresh, sightings, self._field)
            best = np.argsort(-scores, kind="stable")[:wanted]
            fresh, scores = fresh[best], scores[best]
            if self._field.is_symmetric:
                fresh = on_side_of(self.cluster.pose, fresh)
        return fresh, scores


def _mirrored(poses: Array) -> Array:
    return poses * [-1, -1, 1] + [0, 0, math.pi]


def on_side_of(reference: Array, poses: Array) -> Array:
    """Of each pose (n, 3) and its mirror image, the one nearer to the reference (3,)."""
    is_mirrored = poses[:, :2] @ reference[:2] + np.cos(poses[:, 2] - reference[2]) < 0
    return np.where(is_mirrored[:, None], _mirrored(poses), poses)


def largest_cluster(particles: Array, weights: Array) -> ParticleCluster:
    """Yaw is averaged on the circle."""
    members = _members(np.ascontiguousarray(particles), weights)
    own, share = particles[members], float(weights[members].sum())
    weights = weights[members] / share
    yaw = math.atan2(weights @ np.sin(own[:, 2]), weights @ np.cos(own[:, 2]))
    mean = np.append(weights @ own[:, :2], yaw)
    offsets = own - mean
    offsets[:, 2] = wrap_angle(offsets[:, 2])
    covariance = offsets.T * weights @ offsets + np.diag(_ROUGHENING**2)
    return ParticleCluster(mean, covariance, min(share, 1.0))


@compiled
def _members(particles: Array, weights: Array) -> Array:
    """Which particles lie around the one, of a few drawn by weight, with most weight around it."""
    best, members = 0.0, np.zeros(len(particles), np.bool_)
    near = np.empty(len(particles), np.bool_)
    running, seeds = 0.0, 0
    for seed in range(len(particles)):
        running += weights[seed]
        if running * _CLUSTER_SEEDS < seeds + 0.5:
            continue
        seeds, total = int(running * _CLUSTER_SEEDS + 0.5), 0.0
        for i in range(len(particles)):
            dx, dy = particles[i, 0] - particles[seed, 0], particles[i, 1] - particles[seed, 1]
            turns = (particles[i, 2] - particles[seed, 2]) / math.tau
            is_aligned = abs(turns - math.floor(turns + 0.5)) < _CLUSTER_TURN / math.tau
            near[i] = is_aligned and dx * dx + dy * dy < _CLUSTER_RADIUS**2
            total += weights[i] * near[i]
        if total > best:
            best, members, near = total, near, members
    return members
