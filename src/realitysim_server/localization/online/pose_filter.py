"""The two filters of the pose, and which one is in charge (Laue et al., §3.2).

Particles hold what a robot could be. Once they agree, the tagger's Kalman filter takes over: it
fits all six coordinates to the line points. It hands back when the particles know better.
"""

from dataclasses import replace

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.planar import PLANAR_AXES
from realitysim_server.geometry.pose import mirror_poses, pose_difference
from realitysim_server.localization.core.belief import Belief, Constraint, Step
from realitysim_server.localization.core.features import FrameFeatures
from realitysim_server.localization.core.global_search import (
    GlobalSearch,
    is_same_pose,
    log_posterior,
)
from realitysim_server.localization.core.measurement_model import (
    MIN_LINE_POINTS,
    Hypothesis,
    MeasurementModel,
)
from realitysim_server.localization.core.mount_prior import MOUNT_AXES
from realitysim_server.localization.core.particle_filter import ParticleFilter
from realitysim_server.localization.core.tracker import FIELD_WIDE, START_SPREAD, Tracker, margin
from realitysim_server.localization.online.landmarks import Sightings
from realitysim_server.localization.online.monte_carlo import NO_POSES, MonteCarlo, on_side_of
from realitysim_server.localization.online.options import Filters, LocalizerOptions
from realitysim_server.localization.options import ObservationModel, Setup

_UNIMODAL = 0.7
# In meters and in radians: a pose that jumps by more was found anew.
_FAR = 1.0
_FITTING_PARTICLES = 150
_CONVINCING = 0.72
_PATIENCE, _LONGEST_PAUSE, _PROPOSALS, _WATCH_EVERY = 4, 8, 4, 3
_PLANAR = np.ix_(PLANAR_AXES, PLANAR_AXES)
_HAND_OVER_SPREAD = np.diag(np.square([0.1, 0.1, 0.05]))


class PoseFilter:
    """For each frame, call `follow` and then `sense`. The setup's lens is the working one."""

    def __init__(self, setup: Setup, options: LocalizerOptions) -> None:
        random = np.random.default_rng(options.seed)
        self._is_full, self._measurement_model = (
            options.filters == Filters.FULL,
            MeasurementModel(setup.field, setup.lens),
        )
        fitting = ParticleFilter(
            self._measurement_model.sampler, ObservationModel.GAUSS, _FITTING_PARTICLES, random
        )
        self._kalman, self._challenger = (
            Tracker(self._measurement_model, fitting, True, True) for _ in range(2)
        )
        self._search = GlobalSearch(self._measurement_model)
        self._particles = MonteCarlo(setup.field, options.particles, random)
        self._found: list[Hypothesis] = []
        self._unconfirmed = self._wait = self._pause = self._rested = 0
        self._mount, self._is_starting = setup.mount, False
        # The last place that was borne out, carried on by the steps. It decides the side.
        self._anchor = setup.mount.at(*(setup.start or (0, 0, 0))).as_array()
        self.belief = Belief(self._anchor, START_SPREAD)
        self.fit: Hypothesis | None = None
        self.is_tracking = self.has_jumped = self._agrees = False
        self.side_is_guess = setup.start is None and setup.field.is_symmetric
        self._has_anchor = setup.start is not None
        self.restart()

    def restart(self) -> None:
        """From roughly where it last was, as after a fall."""
        self.fit, self.has_jumped = None, True
        if self._has_anchor:
            place = self._anchor[PLANAR_AXES]
            self.belief = Belief(self._mount.at(*place.tolist()).as_array(), START_SPREAD)
            self._particles.scatter(place, np.array([0.3, 0.3, 0.2]))
            self._kalman.reset(self.belief)
            self.is_tracking = self._is_starting = self._is_full
            self._unconfirmed = 0

    def mirror(self) -> None:
        self._anchor, self.belief = mirror_poses(self._anchor), self.belief.mirrored()
        self._particles.mirror()
        self._kalman.reset(self.belief)

    @property
    def validity(self) -> float:
        return 1.0 if self.is_tracking else self._particles.cluster.share

    def follow(self, features: FrameFeatures, mount_prior: Constraint, step: Step | None) -> Belief:
        """Move on. Gives the belief whose height and tilt put the percepts on the ground."""
        self.fit, self.has_jumped, self._found = None, False, []
        if step:
            self._particles.move(step)
            self._anchor = step.applied_to(self._anchor) if step.is_measured else self._anchor
        moved = self.belief.moved(step) if step else self.belief
        self.belief = moved.updated(mount_prior)
        is_rich = features.amount >= 2.5 * MIN_LINE_POINTS
        if self.is_tracking:
            # A start is too rough for one fit, so until it is borne out, the search checks it.
            estimate = self._kalman.advance(
                features, mount_prior, step, may_search=self._is_starting
            )
            self.fit, self.belief = estimate.fit, estimate.belief or self.belief
            self._unconfirmed = 0 if self.fit else self._unconfirmed + is_rich
            self.is_tracking = estimate.belief is not None and self._unconfirmed < _PATIENCE
            if self.fit and self._is_starting:
                self._take_over(self.belief, self.fit)
        if self.fit and self.fit.quality >= _CONVINCING:
            self._wait, self._pause, self._anchor = 1, 0, self.belief.pose
        elif self._is_full and is_rich and self._is_time_to_search():
            ranked = self._search.run(self._measurement_model.observe(features), mount_prior)
            self._found = [each for each in ranked[:_PROPOSALS] if each.agrees]
            if self._found and not self.fit:
                tilt = np.diag([0, 0, 1e4, 0, 1e4, 1e4])
                return Belief(self._found[0].pose, FIELD_WIDE).updated(
                    Constraint(self._found[0].pose, tilt)
                )
        return self.belief

    def sense(
        self, sightings: Sightings, features: FrameFeatures, mount_prior: Constraint, tilt: Belief
    ) -> None:
        """`tilt` is what `follow` gave."""
        is_sure = self.is_tracking and self.fit and self.fit.quality >= _CONVINCING
        # While the Kalman filter is borne out, the particles only keep watch.
        self._rested = self._rested + 1 if is_sure and self._agrees else _WATCH_EVERY
        if self._rested < _WATCH_EVERY:
            return
        self._rested, proposals = 0, [each.pose for each in self._found]
        if self.fit and not self._agrees:
            proposals.append(self.fit.pose)
        cluster = self._particles.sense(
            sightings, np.array(proposals)[:, PLANAR_AXES] if proposals else NO_POSES
        )
        suggested = _with_planar(tilt, cluster.pose, cluster.covariance)
        self._agrees = bool(is_same_pose(suggested.pose, self.belief.pose))
        if self.is_tracking and self._agrees:
            return
        if (
            self._is_full
            and cluster.share >= _UNIMODAL
            and self._challenge(suggested, features, mount_prior)
        ):
            return
        if not self.is_tracking:
            self.belief, self.has_jumped = suggested, True
            if cluster.share >= _UNIMODAL:
                self._note_distance()
                if not self._is_full:
                    self._anchor, self._has_anchor = suggested.pose, True

    def _note_distance(self) -> None:
        off = pose_difference(self.belief.pose, self._anchor)[PLANAR_AXES]
        self.side_is_guess |= (
            bool(np.abs(off).max() > _FAR) and self._measurement_model.field.is_symmetric
        )

    def _challenge(
        self, suggested: Belief, features: FrameFeatures, mount_prior: Constraint
    ) -> bool:
        """Whether the lines bear the particles' pose out, and better than the Kalman filter's."""
        covariance = suggested.covariance.copy()
        covariance[_PLANAR] += _HAND_OVER_SPREAD
        self._challenger.reset(Belief(suggested.pose, covariance))
        estimate = self._challenger.advance(features, mount_prior, None, may_search=False)
        fit, belief = estimate.fit, estimate.belief
        if not (fit and belief) or (
            self.is_tracking and not self.fit and fit.quality < _CONVINCING
        ):
            return False
        rivals = [
            each
            for each in (self.fit, *self._found)
            if each and not self._search.is_same(each.pose, fit.pose)
        ]
        if self.fit and self._search.is_same(self.fit.pose, fit.pose):
            self._particles.scatter(self.belief.pose[PLANAR_AXES], np.array([0.05, 0.05, 0.02]))
            return False
        if any(
            log_posterior(each, mount_prior) > log_posterior(fit, mount_prior) - margin(fit.score)
            for each in rivals
        ):
            return False
        self._take_over(belief, fit)
        return True

    def _take_over(self, belief: Belief, fit: Hypothesis) -> None:
        own = belief.pose[None, PLANAR_AXES]
        if (
            self._measurement_model.field.is_symmetric
            and (on_side_of(self._anchor[PLANAR_AXES], own) != own).any()
        ):
            belief, fit = belief.mirrored(), fit.mirrored()
        self.belief, self.fit, self.has_jumped = belief, fit, True
        self.is_tracking, self._is_starting, self._unconfirmed = True, False, 0
        self._note_distance()
        self._anchor, self._has_anchor = belief.pose, True
        self._kalman.reset(belief)
        spread = np.sqrt(np.diag(belief.covariance[_PLANAR] + _HAND_OVER_SPREAD / 4))
        self._particles.scatter(belief.pose[PLANAR_AXES], spread)

    def _is_time_to_search(self) -> bool:
        """A search costs many frames' time, so one that keeps changing nothing comes less often."""
        self._wait -= 1
        if self._wait >= 0:
            return False
        self._wait, self._pause = self._pause, min(2 * self._pause + 1, _LONGEST_PAUSE)
        return True


def _with_planar(tilt: Belief, pose: Array, covariance: Array) -> Belief:
    whole, mount_prior = (
        replace(tilt, pose=tilt.pose.copy(), covariance=np.zeros((6, 6))),
        np.ix_(MOUNT_AXES, MOUNT_AXES),
    )
    whole.pose[PLANAR_AXES] = pose
    whole.covariance[_PLANAR], whole.covariance[mount_prior] = (
        covariance,
        tilt.covariance[mount_prior],
    )
    return whole
