"""Combines a particle filter and a Kalman filter for the pose (Laue et al., §3.2).

The particles hold the poses that the robot may have. Once they agree, the Kalman filter that the
tagger also uses takes over, and fits all six coordinates to the line points. It is restarted when
the particles find a better pose, and hands back when it loses track.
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
    Hypothesis,
    MeasurementModel,
)
from realitysim_server.localization.core.mount_prior import MOUNT_AXES
from realitysim_server.localization.core.particle_filter import ParticleFilter
from realitysim_server.localization.core.tracker import (
    FIELD_WIDE,
    Tracker,
    margin,
    start_covariance,
)
from realitysim_server.localization.online.landmarks import Sightings
from realitysim_server.localization.online.monte_carlo import NO_POSES, MonteCarlo, on_side_of
from realitysim_server.localization.online.options import Filters, LocalizerOptions
from realitysim_server.localization.options import ObservationModel, Setup

_PLANAR = np.ix_(PLANAR_AXES, PLANAR_AXES)


class PoseFilter:
    """Estimates the camera's pose. For each frame, call `follow` and then `sense`.

    The setup's lens must be the working lens, in whose pixels the features are given.
    """

    def __init__(self, setup: Setup, options: LocalizerOptions) -> None:
        random = np.random.default_rng(options.seed)
        self._parameters = parameters = options.parameters.pose_filter
        self._tracking = options.parameters.tracking
        self._handover_covariance = np.diag(np.square(parameters.handover_sigmas))
        self._is_full = options.filters == Filters.FULL
        self._measurement_model = MeasurementModel(setup.field, setup.lens, self._tracking)
        fitting = ParticleFilter(
            self._measurement_model.sampler,
            ObservationModel.GAUSS,
            parameters.fitting_particles,
            random,
            self._tracking,
        )
        self._kalman, self._trial_kalman = (
            Tracker(self._measurement_model, fitting, True, True) for _ in range(2)
        )
        self._search = GlobalSearch(self._measurement_model)
        self._particles = MonteCarlo(setup.field, options.particles, random, options.parameters)
        self._search_results: list[Hypothesis] = []
        self._unconfirmed = self._wait = self._pause = self._skipped_frames = 0
        self._mount, self._is_starting = setup.mount, False
        # The last confirmed pose, moved on by the measured steps. It decides the side of the field.
        self._reference_pose = setup.mount.at(*(setup.start or (0, 0, 0))).as_array()
        self.belief = Belief(self._reference_pose, start_covariance(self._tracking.tracker))
        self.fit: Hypothesis | None = None
        self.is_tracking = self.has_jumped = self._filters_agree = False
        self.side_is_guess = setup.start is None and setup.field.is_symmetric
        self._has_reference = setup.start is not None
        self.restart()

    def restart(self) -> None:
        """Start again from roughly the last confirmed pose, as after a fall."""
        self.fit, self.has_jumped = None, True
        if self._has_reference:
            place = self._reference_pose[PLANAR_AXES]
            self.belief = Belief(
                self._mount.at(*place.tolist()).as_array(), start_covariance(self._tracking.tracker)
            )
            self._particles.scatter(place, np.array(self._parameters.restart_sigmas))
            self._kalman.reset(self.belief)
            self.is_tracking = self._is_starting = self._is_full
            self._unconfirmed = 0

    def mirror(self) -> None:
        """Move both filters to the other side of a symmetric field."""
        self._reference_pose, self.belief = (
            mirror_poses(self._reference_pose),
            self.belief.mirrored(),
        )
        self._particles.mirror()
        self._kalman.reset(self.belief)

    @property
    def validity(self) -> float:
        """1 while the Kalman filter tracks, and else the largest cluster's share of the weight."""
        return 1.0 if self.is_tracking else self._particles.cluster.share

    def follow(self, features: FrameFeatures, mount_prior: Constraint, step: Step | None) -> Belief:
        """Predict the pose, and fit it to the lines or search for it.

        Return the belief whose height and tilt are used to project the percepts onto the ground.
        """
        parameters = self._parameters
        self.fit, self.has_jumped, self._search_results = None, False, []
        if step:
            self._particles.move(step)
            self._reference_pose = (
                step.applied_to(self._reference_pose) if step.is_measured else self._reference_pose
            )
        moved = self.belief.moved(step) if step else self.belief
        self.belief = moved.updated(mount_prior)
        has_enough_lines = features.amount >= self._tracking.tracker.min_search_points
        if self.is_tracking:
            # A start pose is too rough for one fit, so the search checks it until it is confirmed.
            estimate = self._kalman.advance(
                features, mount_prior, step, may_search=self._is_starting
            )
            self.fit, self.belief = estimate.fit, estimate.belief or self.belief
            self._unconfirmed = 0 if self.fit else self._unconfirmed + has_enough_lines
            may_continue = self._unconfirmed < parameters.max_unconfirmed_frames
            self.is_tracking = estimate.belief is not None and may_continue
            if self.fit and self._is_starting:
                self._start_tracking(self.belief, self.fit)
        if self.fit and self.fit.quality >= parameters.good_fit_quality:
            self._wait, self._pause, self._reference_pose = 1, 0, self.belief.pose
        elif self._is_full and has_enough_lines and self._is_time_to_search():
            ranked = self._search.run(self._measurement_model.observe(features), mount_prior)
            self._search_results = [
                each for each in ranked[: parameters.max_proposals] if each.agrees
            ]
            if self._search_results and not self.fit:
                tilt = np.diag([0, 0, 1e4, 0, 1e4, 1e4])
                return Belief(self._search_results[0].pose, FIELD_WIDE).updated(
                    Constraint(self._search_results[0].pose, tilt)
                )
        return self.belief

    def sense(
        self, sightings: Sightings, features: FrameFeatures, mount_prior: Constraint, tilt: Belief
    ) -> None:
        """Update the particles, and choose the filter that gives the pose.

        `tilt` is the belief that `follow` returned.
        """
        parameters, interval = self._parameters, self._parameters.particle_update_interval
        fits_well = (
            self.is_tracking and self.fit and self.fit.quality >= parameters.good_fit_quality
        )
        # While the Kalman filter fits well, the particles only need to detect a kidnapping.
        self._skipped_frames = (
            self._skipped_frames + 1 if fits_well and self._filters_agree else interval
        )
        if self._skipped_frames < interval:
            return
        self._skipped_frames, proposals = 0, [each.pose for each in self._search_results]
        if self.fit and not self._filters_agree:
            proposals.append(self.fit.pose)
        cluster = self._particles.sense(
            sightings, np.array(proposals)[:, PLANAR_AXES] if proposals else NO_POSES
        )
        suggested = _with_planar(tilt, cluster.pose, cluster.covariance)
        self._filters_agree = bool(
            is_same_pose(suggested.pose, self.belief.pose, self._tracking.global_search)
        )
        if self.is_tracking and self._filters_agree:
            return
        if (
            self._is_full
            and cluster.share >= parameters.unimodal_share
            and self._try_handover(suggested, features, mount_prior)
        ):
            return
        if not self.is_tracking:
            self.belief, self.has_jumped = suggested, True
            if cluster.share >= parameters.unimodal_share:
                self._check_for_jump()
                if not self._is_full:
                    self._reference_pose, self._has_reference = suggested.pose, True

    def _check_for_jump(self) -> None:
        """Mark the side as a guess if the pose is far from the reference on a symmetric field."""
        offset = pose_difference(self.belief.pose, self._reference_pose)[PLANAR_AXES]
        is_far = bool(np.abs(offset).max() > self._parameters.max_jump)
        self.side_is_guess |= is_far and self._measurement_model.field.is_symmetric

    def _try_handover(
        self, suggested: Belief, features: FrameFeatures, mount_prior: Constraint
    ) -> bool:
        """Track from the particles' pose if its line fit clearly beats all others.

        Return whether the Kalman filter was restarted there.
        """
        covariance = suggested.covariance.copy()
        covariance[_PLANAR] += self._handover_covariance
        self._trial_kalman.reset(Belief(suggested.pose, covariance))
        estimate = self._trial_kalman.advance(features, mount_prior, None, may_search=False)
        fit, belief = estimate.fit, estimate.belief
        if not (fit and belief) or (
            self.is_tracking and not self.fit and fit.quality < self._parameters.good_fit_quality
        ):
            return False
        alternatives = [
            each
            for each in (self.fit, *self._search_results)
            if each and not self._search.is_same(each.pose, fit.pose)
        ]
        if self.fit and self._search.is_same(self.fit.pose, fit.pose):
            sigmas = np.array(self._parameters.realign_sigmas)
            self._particles.scatter(self.belief.pose[PLANAR_AXES], sigmas)
            return False
        if any(
            log_posterior(each, mount_prior)
            > log_posterior(fit, mount_prior) - margin(fit.score, self._tracking.tracker)
            for each in alternatives
        ):
            return False
        self._start_tracking(belief, fit)
        return True

    def _start_tracking(self, belief: Belief, fit: Hypothesis) -> None:
        """Restart both filters at the belief, on the reference pose's side of the field."""
        planar = belief.pose[None, PLANAR_AXES]
        if (
            self._measurement_model.field.is_symmetric
            and (on_side_of(self._reference_pose[PLANAR_AXES], planar) != planar).any()
        ):
            belief, fit = belief.mirrored(), fit.mirrored()
        self.belief, self.fit, self.has_jumped = belief, fit, True
        self.is_tracking, self._is_starting, self._unconfirmed = True, False, 0
        self._check_for_jump()
        self._reference_pose, self._has_reference = belief.pose, True
        self._kalman.reset(belief)
        sigmas = np.sqrt(np.diag(belief.covariance[_PLANAR] + self._handover_covariance / 4))
        self._particles.scatter(belief.pose[PLANAR_AXES], sigmas)

    def _is_time_to_search(self) -> bool:
        """Back off exponentially until a fit is good, since a search costs many frames' time."""
        self._wait -= 1
        if self._wait >= 0:
            return False
        self._wait = self._pause
        self._pause = min(2 * self._pause + 1, self._parameters.max_search_pause)
        return True


def _with_planar(tilt: Belief, pose: Array, covariance: Array) -> Belief:
    """Return `tilt` with its x, y and yaw replaced by `pose` (3,) and `covariance` (3, 3)."""
    belief = replace(tilt, pose=tilt.pose.copy(), covariance=np.zeros((6, 6)))
    mount_block = np.ix_(MOUNT_AXES, MOUNT_AXES)
    belief.pose[PLANAR_AXES] = pose
    belief.covariance[_PLANAR] = covariance
    belief.covariance[mount_block] = tilt.covariance[mount_block]
    return belief
