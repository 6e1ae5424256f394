"""Tracks a camera from frame to frame, and relocalizes it when it is lost."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.localization.core.belief import Belief, Constraint, Step
from realitysim_server.localization.core.features import FrameFeatures
from realitysim_server.localization.core.global_search import GlobalSearch, log_posterior
from realitysim_server.localization.core.measurement_model import Hypothesis, MeasurementModel
from realitysim_server.localization.core.observation import Observation
from realitysim_server.localization.core.particle_filter import ParticleFilter
from realitysim_server.localization.parameters.tracking import DEFAULT_TRACKING, TrackerParameters

FIELD_WIDE = np.diag(np.square([10.0, 10.0, 10.0, 3.0, 3.0, 3.0]))
"""The covariance of a pose about which nothing is known."""

# Without a line fit, the particles restart with this covariance around a pose from the search.
_RESTART_COVARIANCE = np.diag(np.square([0.05, 0.05, 0.01, 0.02, 0.01, 0.01]))


def start_covariance(parameters: TrackerParameters = DEFAULT_TRACKING.tracker) -> Array:
    """Return the covariance (6, 6) of a rough start that the user gave."""
    return np.diag(np.square([*parameters.start_position_sigmas, *parameters.start_angle_sigmas]))


@dataclass(frozen=True, slots=True)
class TrackerOutput:
    """The tracker's result for one frame.

    `belief` is None while the camera is lost. `fit` is the hypothesis that the image confirmed, if
    any. `is_fresh` means that a global search found the pose, so its side of the field is unknown.
    """

    belief: Belief | None = None
    fit: Hypothesis | None = None
    is_fresh: bool = False


def margin(score: float, parameters: TrackerParameters = DEFAULT_TRACKING.tracker) -> float:
    """Return the lead in line points that a hypothesis needs to count as the better one."""
    return max(parameters.min_margin, parameters.relative_margin * abs(score))


def unambiguous_best(
    ranked: list[Hypothesis], mount_prior: Constraint, parameters: TrackerParameters
) -> Hypothesis | None:
    """Return the first hypothesis if it is well supported and clearly ahead of the second."""
    if not ranked or not ranked[0].agrees or ranked[0].explained < parameters.min_search_points:
        return None
    best = log_posterior(ranked[0], mount_prior)
    second = log_posterior(ranked[1], mount_prior) if len(ranked) > 1 else -np.inf
    return None if best <= 0 or second > best - margin(best, parameters) else ranked[0]


def belief_from(fit: Hypothesis, mount_prior: Constraint) -> Belief:
    """Return the belief from one frame alone: its lines, and its constraint on height and tilt."""
    return Belief(
        fit.pose, Belief(fit.pose, FIELD_WIDE).updated(fit.lines).updated(mount_prior).covariance
    )


class Tracker:
    """Estimates each frame's pose from the previous pose, the step and the lines.

    With `refine`, a line fit improves the best particle, and the filter continues from that fit. A
    `lean` tracker skips the particles when a fit from the prediction is already good. The tuning
    values are those of the measurement model.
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
        self._parameters = measurement_model.parameters.tracker
        self._belief: Belief | None = None
        self._pause = self._wait = 0

    @cached_property
    def _search(self) -> GlobalSearch:
        return GlobalSearch(self.measurement_model)

    def reset(self, belief: Belief | None) -> None:
        """Start again from a belief, or from None if the pose is unknown."""
        self._pause = self._wait = 0
        self._set_belief(belief)

    def _set_belief(self, belief: Belief | None) -> None:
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
        """Process the next frame. Without a step, the current belief is already about this frame.

        `mount_prior` is the constraint on this frame's height and tilt.
        """
        observation = self.measurement_model.observe(features)
        predicted = self._predict(mount_prior, step)
        fit = self._track(observation, predicted) if predicted else None
        is_fresh = False
        if may_search and self._should_search(observation, predicted, fit):
            tracked = fit
            fit, is_fresh = self._relocalize(observation, mount_prior, predicted, fit)
            if fit and fit is not tracked:
                predicted = (
                    Belief(fit.pose, FIELD_WIDE).updated(mount_prior) if is_fresh else predicted
                )
                fit = self._adopt(observation, fit)
        if predicted and fit and fit.agrees:
            belief = Belief(fit.pose, predicted.updated(fit.lines).covariance)
            self._belief = belief
            return TrackerOutput(belief, fit, is_fresh)
        self._set_belief(predicted)
        return TrackerOutput(predicted)

    def _predict(self, mount_prior: Constraint, step: Step | None) -> Belief | None:
        if self._belief is None:
            return None
        belief = self._belief.moved(step) if step else self._belief
        if _exceeds(belief, self._parameters.lost_position_sigma, self._parameters.lost_yaw_sigma):
            return None
        if step and not self._refine:
            self._filter.move(step)
        return belief.updated(mount_prior)

    def _track(self, observation: Observation, predicted: Belief) -> Hypothesis | None:
        """Return the best hypothesis near the prediction, or None if there are too few lines."""
        measurement = self.measurement_model.parameters.measurement
        if observation.features.amount < measurement.min_line_points:
            return None
        prior, parameters = predicted.as_constraint(), self._parameters
        is_rough = _exceeds(predicted, parameters.rough_position_sigma, parameters.rough_yaw_sigma)
        if not self._refine:
            levels = (
                parameters.unrefined_rough_levels
                if is_rough
                else parameters.unrefined_precise_levels
            )
            return self._best_particle(observation, prior, levels)
        if self._lean and not is_rough:
            fit = self._fit_lines(observation, predicted.pose, prior, parameters.prediction_scales)
            if fit.quality > parameters.good_quality:
                return fit
        self._filter.scatter(predicted)
        levels = parameters.rough_levels if is_rough else parameters.precise_levels
        best = self._filter.update(observation, prior, levels)
        fit = self._fit_lines(observation, best, prior, parameters.particle_scales)
        if not is_rough and fit.quality > parameters.good_quality:
            return fit
        retries = [
            self._fit_lines(observation, start, prior, parameters.retry_scales)
            for start in (best, predicted.pose)
        ]
        return max(fit, *retries, key=lambda each: log_posterior(each, prior))

    def _best_particle(
        self, observation: Observation, prior: Constraint, levels: tuple[int, ...]
    ) -> Hypothesis:
        best = self._filter.update(observation, prior, levels)
        scale = self._parameters.unrefined_scale
        return self.measurement_model.evaluate(observation, best[None], scale)[0]

    def _fit_lines(
        self, observation: Observation, start: Array, prior: Constraint, scales: tuple[float, ...]
    ) -> Hypothesis:
        model, points = self.measurement_model.model, observation.features.points
        poses = model.fit(points, start[None], prior, model.with_final_scale(scales))[0]
        return self.measurement_model.evaluate(observation, poses)[0]

    def _should_search(
        self, observation: Observation, predicted: Belief | None, fit: Hypothesis | None
    ) -> bool:
        parameters = self._parameters
        if observation.features.amount < parameters.min_search_points:
            return False
        if predicted and fit:
            is_vague = _exceeds(
                predicted, parameters.vague_position_sigma, parameters.vague_yaw_sigma
            )
            if fit.agrees and is_vague:
                return True
            if fit.quality >= parameters.poor_quality:
                # One blurred frame after a good one is no reason to search.
                self._pause, self._wait = 0, int(not is_vague)
                return False
        # A search takes as long as several frames, so the pause grows while searches do not help.
        self._wait -= 1
        if self._wait >= 0:
            return False
        self._wait, self._pause = self._pause, min(2 * self._pause + 1, parameters.max_search_pause)
        return True

    def _relocalize(
        self,
        observation: Observation,
        mount_prior: Constraint,
        predicted: Belief | None,
        tracked: Hypothesis | None,
    ) -> tuple[Hypothesis | None, bool]:
        """Compare the tracked pose with the results of a global search.

        Return the best hypothesis, and whether it starts a new track.
        """
        ranked = self._search.run(observation, mount_prior)
        best = unambiguous_best(ranked, mount_prior, self._parameters)
        if predicted is None:
            return best, best is not None
        prior = predicted.as_constraint()
        mirrored = [h.mirrored() for h in ranked if self.measurement_model.field.is_symmetric]
        max_cost = self._parameters.max_prior_cost
        candidates = [h for h in ranked + mirrored if h.agrees and prior.cost(h.pose) < max_cost]
        if tracked and tracked.agrees:
            candidates.append(tracked)
        near = max(candidates, key=lambda h: log_posterior(h, prior), default=None)
        if best is None or (near and self._search.is_same(near.pose, best.pose)):
            return near, False
        lead = margin(best.score, self._parameters)
        if (
            near is None
            or log_posterior(best, mount_prior) > log_posterior(near, mount_prior) + lead
        ):
            return best, True
        return near, False

    def _adopt(self, observation: Observation, fit: Hypothesis) -> Hypothesis:
        """Return the search's fit, or without `refine` the best particle after a restart there."""
        if self._refine:
            return fit
        around = Belief(fit.pose, _RESTART_COVARIANCE)
        self._filter.scatter(around)
        levels = self._parameters.unrefined_restart_levels
        return self._best_particle(observation, around.as_constraint(), levels)


def _exceeds(belief: Belief, position_sigma: float, yaw_sigma: float) -> bool:
    return belief.position_sigma > position_sigma or belief.yaw_sigma > yaw_sigma
