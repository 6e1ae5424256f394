"""Follows a camera from frame to frame, and finds it again when it is lost."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.localization.core.belief import Belief, Constraint, Step
from realitysim_server.localization.core.features import FrameFeatures
from realitysim_server.localization.core.global_search import GlobalSearch, log_posterior
from realitysim_server.localization.core.measurement_model import (
    MIN_LINE_POINTS,
    SHARP,
    Hypothesis,
    MeasurementModel,
)
from realitysim_server.localization.core.observation import Observation
from realitysim_server.localization.core.particle_filter import ParticleFilter

FIELD_WIDE = np.diag(np.square([10.0, 10.0, 10.0, 3.0, 3.0, 3.0]))
"""The covariance of a pose about which nothing is known."""

START_SPREAD = np.diag(np.square([0.5, 0.5, 0.2, 0.35, 0.3, 0.2]))
"""That of a user's rough start."""

_VAGUE_POSITION, _VAGUE_YAW = 0.3, 0.2
_USELESS_POSITION, _USELESS_YAW = 1.2, 0.9
_DOUBTFUL_QUALITY, _CLEAN_QUALITY = 0.7, 0.8
_LONGEST_PAUSE = 8
# A best particle is near the optimum, not on it.
_UNREFINED_SCALE = 2 * SHARP


@dataclass(frozen=True, slots=True)
class TrackerOutput:
    """One frame's outcome.

    `belief` is None while the camera is lost. `fit` is the hypothesis that the image bore out.
    `is_fresh` tells that the pose was found anew, so that its side of the field is still open.
    """

    belief: Belief | None = None
    fit: Hypothesis | None = None
    is_fresh: bool = False


def margin(score: float) -> float:
    """By how many line points a hypothesis must lead to count as the better one."""
    return max(8.0, 0.1 * abs(score))


def _unrivalled(ranked: list[Hypothesis], mount_prior: Constraint) -> Hypothesis | None:
    if not ranked or not ranked[0].agrees or ranked[0].explained < 2.5 * MIN_LINE_POINTS:
        return None
    best = log_posterior(ranked[0], mount_prior)
    if best <= 0 or (
        len(ranked) > 1 and log_posterior(ranked[1], mount_prior) > best - margin(best)
    ):
        return None
    return ranked[0]


def belief_from(fit: Hypothesis, mount_prior: Constraint) -> Belief:
    """What one frame alone says."""
    return Belief(
        fit.pose, Belief(fit.pose, FIELD_WIDE).updated(fit.lines).updated(mount_prior).covariance
    )


class Tracker:
    """With `refine`, least squares polish the filter's estimate, and the filter goes on from it.

    One that is `lean` does without the particles where the prediction alone leads to a clean fit.
    """

    def __init__(
        self,
        measurement_model: MeasurementModel,
        particles: ParticleFilter,
        refine: bool,
        lean: bool = False,
    ) -> None:
        self.measurement_model, self._lean = measurement_model, lean
        self._filter, self._refine = particles, refine
        self._belief: Belief | None = None
        self._pause = self._wait = 0

    @cached_property
    def _search(self) -> GlobalSearch:
        return GlobalSearch(self.measurement_model)

    def reset(self, belief: Belief | None) -> None:
        self._pause = self._wait = 0
        self._hold(belief)

    def _hold(self, belief: Belief | None) -> None:
        self._belief = belief
        if belief and not self._refine:
            self._filter.scatter(belief)

    def advance(
        self,
        features: FrameFeatures,
        mount_prior: Constraint,
        step: Step | None,
        may_search: bool = True,
    ) -> TrackerOutput:
        """The next frame. Without a step, the belief is about this very frame."""
        observation = self.measurement_model.observe(features)
        predicted = self._predict(mount_prior, step)
        fit = self._follow(observation, predicted) if predicted else None
        is_fresh = False
        if may_search and self._should_search(observation, predicted, fit):
            followed = fit
            fit, is_fresh = self._reconsider(observation, mount_prior, predicted, fit)
            if fit and fit is not followed:
                predicted = (
                    Belief(fit.pose, FIELD_WIDE).updated(mount_prior) if is_fresh else predicted
                )
                fit = self._adopt(observation, mount_prior, fit)
        if predicted and fit and fit.agrees:
            belief = Belief(fit.pose, predicted.updated(fit.lines).covariance)
            self._belief = belief
            return TrackerOutput(belief, fit, is_fresh)
        self._hold(predicted)
        return TrackerOutput(predicted)

    def _predict(self, mount_prior: Constraint, step: Step | None) -> Belief | None:
        if self._belief is None:
            return None
        belief = self._belief.moved(step) if step else self._belief
        if belief.position_sigma > _USELESS_POSITION or belief.yaw_sigma > _USELESS_YAW:
            return None
        if step and not self._refine:
            self._filter.move(step)
        return belief.updated(mount_prior)

    def _follow(self, observation: Observation, predicted: Belief) -> Hypothesis | None:
        if observation.features.amount < MIN_LINE_POINTS:
            return None
        prior = predicted.as_constraint()
        is_rough = predicted.yaw_sigma > 0.04 or predicted.position_sigma > 0.08
        if not self._refine:
            levels = (2, 2, 2, 1, 1, 0, 0, 0) if is_rough else (2, 1, 1, 0, 0, 0)
            best = self._filter.update(observation, prior, levels)
            return self.measurement_model.weigh(observation, best[None], _UNREFINED_SCALE)[0]
        if self._lean and not is_rough:
            fit = self._polish(observation, predicted.pose, prior, (8, 4, SHARP, SHARP))
            if fit.quality > _CLEAN_QUALITY:
                return fit
        self._filter.scatter(predicted)
        best = self._filter.update(observation, prior, (2, 2, 1, 1) if is_rough else (1,))
        fit = self._polish(observation, best, prior, (7, 3, SHARP, SHARP))
        if not is_rough and fit.quality > _CLEAN_QUALITY:
            return fit
        scales = (12, 7, 4, 3, SHARP, SHARP)
        fits = [self._polish(observation, start, prior, scales) for start in (best, predicted.pose)]
        return max(fit, *fits, key=lambda each: log_posterior(each, prior))

    def _polish(
        self, observation: Observation, start: Array, prior: Constraint, scales: tuple[float, ...]
    ) -> Hypothesis:
        poses = self.measurement_model.model.fit(
            observation.features.points, start[None], prior, scales
        )[0]
        return self.measurement_model.weigh(observation, poses)[0]

    def _should_search(
        self, observation: Observation, predicted: Belief | None, fit: Hypothesis | None
    ) -> bool:
        if observation.features.amount < 2.5 * MIN_LINE_POINTS:
            return False
        if predicted and fit:
            if fit.agrees and _is_vague(predicted):
                return True
            if fit.quality >= _DOUBTFUL_QUALITY:
                # One blurred frame after a good one is no reason to search.
                self._pause, self._wait = 0, int(not _is_vague(predicted))
                return False
        # A search costs several frames' time, so one that keeps changing nothing comes less often.
        self._wait -= 1
        if self._wait >= 0:
            return False
        self._wait, self._pause = self._pause, min(2 * self._pause + 1, _LONGEST_PAUSE)
        return True

    def _reconsider(
        self,
        observation: Observation,
        mount_prior: Constraint,
        predicted: Belief | None,
        followed: Hypothesis | None,
    ) -> tuple[Hypothesis | None, bool]:
        """Hold the followed pose against the whole field. Returns the winner, and if it is new."""
        ranked = self._search.run(observation, mount_prior)
        best = _unrivalled(ranked, mount_prior)
        if predicted is None:
            return best, best is not None
        prior = predicted.as_constraint()
        pool = ranked + [h.mirrored() for h in ranked if self.measurement_model.field.is_symmetric]
        pool = [h for h in pool if h.agrees and prior.cost(h.pose) < 8]
        if followed and followed.agrees:
            pool.append(followed)
        near = max(pool, key=lambda h: log_posterior(h, prior), default=None)
        if best is None or (near and self._search.is_same(near.pose, best.pose)):
            return near, False
        if near is None or log_posterior(best, mount_prior) > log_posterior(
            near, mount_prior
        ) + margin(best.score):
            return best, True
        return near, False

    def _adopt(
        self, observation: Observation, mount_prior: Constraint, fit: Hypothesis
    ) -> Hypothesis:
        """Move the filter to a pose from the search. Unrefined, the answer is still its own."""
        if self._refine:
            return fit
        around = Belief(fit.pose, np.diag(np.square([0.05, 0.05, 0.01, 0.02, 0.01, 0.01])))
        self._filter.scatter(around)
        best = self._filter.update(observation, around.as_constraint(), (1, 1, 0, 0, 0, 0))
        return self.measurement_model.weigh(observation, best[None], _UNREFINED_SCALE)[0]


def _is_vague(belief: Belief) -> bool:
    return belief.position_sigma > _VAGUE_POSITION or belief.yaw_sigma > _VAGUE_YAW
