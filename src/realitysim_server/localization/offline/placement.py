"""Places frames with few lines by matching their surroundings to frames with known poses.

The matches give a pose that is good in its angles and rough in its position. That picks one of the
frame's candidates, or lets a few lines fix the rest. It also exposes a fit with a wrong yaw.
"""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import Pose, angles_from_rotation, pose_difference
from realitysim_server.localization.core.belief import Belief, Constraint, Step
from realitysim_server.localization.core.global_search import log_posterior
from realitysim_server.localization.core.measurement_model import Hypothesis
from realitysim_server.localization.core.mount_prior import MOUNT_AXES, MountPrior
from realitysim_server.localization.core.optical_flow import Matches
from realitysim_server.localization.core.tracker import Tracker, belief_from, margin
from realitysim_server.localization.core.visual_odometry import solve_step
from realitysim_server.localization.offline.feature_cache import FeatureCache
from realitysim_server.localization.offline.frame_matcher import FrameMatcher
from realitysim_server.localization.offline.keypoints import (
    KeyView,
    count_inliers,
    match_keypoints,
    min_depths,
)
from realitysim_server.localization.offline.pose_estimate import is_fully_constrained
from realitysim_server.localization.offline.trajectory import FrameState
from realitysim_server.localization.parameters.tagging import TaggingParameters


class Placement:
    """Changes the states of frames in place. Their sides must have been settled."""

    def __init__(
        self,
        cache: FeatureCache,
        matcher: FrameMatcher,
        tracker: Tracker,
        mount_prior: MountPrior,
        parameters: TaggingParameters,
    ) -> None:
        self._cache, self._matcher, self._tracker = cache, matcher, tracker
        self._mount_prior, self._parameters = mount_prior, parameters

    def run(
        self, trajectory: Sequence[FrameState], guessed: Sequence[int], venue: Sequence[KeyView]
    ) -> list[int]:
        """Return the frames that were placed. Those in `guessed` do not serve as references."""
        limits, excluded = self._parameters.keypoints, set(guessed)
        fixed = {n: s.fit.pose for n, s in enumerate(trajectory) if s.fit and self._is_fixed(s)}
        lengths = np.bincount(
            [state.segment for state in trajectory], [n in fixed for n in range(len(trajectory))]
        )
        min_points = self._parameters.tracking.measurement.min_line_points
        usable = [
            index
            for index, state in enumerate(trajectory)
            if self._cache.has_surroundings(index) and state.amount >= min_points
        ]
        lone = [n for n in usable if n in fixed and lengths[trajectory[n].segment] == 1]
        # Keypoints take time, so a few open frames in a long track get only a few references.
        wanted = limits.references_per_frame * (
            len(lone) + len(set(usable) - fixed.keys()) + len(excluded)
        )

        def references(index: int) -> list[KeyView]:
            sure = sorted(fixed.keys() - excluded)
            spread = self._matcher.spread(sure, min(wanted, limits.references))
            place = bisect(sure, index)
            neighbors = sure[max(place - 1, 0) : place + 1] if trajectory[index].step else []
            spread = sorted({*spread, *neighbors})
            own = [KeyView(fixed[n], self._matcher.keypoints(n)) for n in spread if n != index]
            return [*venue, *own]

        # A wrong fit must be gone before it can serve as a reference.
        for index in [n for n in lone if n not in excluded]:
            if self._is_contradicted(index, fixed[index], references(index)):
                trajectory[index].fit = trajectory[index].belief = None
                del fixed[index]
        open_frames = [n for n in usable if n not in fixed or n in excluded]
        return [n for n in open_frames if self._place(n, trajectory[n], references(n))]

    def _is_fixed(self, state: FrameState) -> bool:
        prior, limits = self._mount_prior.expect(state.sensors), self._parameters.pose_estimate
        return bool(state.fit and is_fully_constrained(state.fit, prior, limits))

    def _matched(self, index: int, references: Sequence[KeyView]) -> list[tuple[KeyView, Array]]:
        """Return the references that have the most matches with a frame, and those matches."""
        limits, own = self._parameters.keypoints, self._matcher.keypoints(index)
        matched = [(view, match_keypoints(view.keypoints, own, limits)) for view in references]
        matched = sorted(matched, key=lambda each: -each[1].shape[1])[: limits.best_references]
        return [each for each in matched if each[1].shape[1] >= limits.min_inliers]

    def _is_contradicted(self, index: int, pose: Array, references: Sequence[KeyView]) -> bool:
        """Return whether more references place the frame elsewhere than at `pose`."""
        limits, field, votes = self._parameters.keypoints, self._matcher.field, 0
        for view, matches in self._matched(index, references):
            inliers = count_inliers(matches, view.pose, pose, field, limits)
            if inliers >= limits.min_inlier_share * matches.shape[1]:
                votes += 1
            elif belief := self._locate(view, matches):
                best = count_inliers(matches, view.pose, belief.pose, field, limits)
                if best >= limits.min_inliers:
                    votes += 1 if inliers >= limits.contradiction_share * best else -1
        return votes < 0

    def _place(self, index: int, state: FrameState, references: Sequence[KeyView]) -> bool:
        limits, field = self._parameters.keypoints, self._matcher.field
        matched = self._matched(index, references)

        def inliers(pose: Array) -> int:
            counts = [count_inliers(m, view.pose, pose, field, limits) for view, m in matched]
            return max(counts, default=0)

        located = [belief for each in matched if (belief := self._locate(*each))]
        belief = max(located, key=lambda each: inliers(each.pose), default=None)
        if belief is None or (needed := inliers(belief.pose)) < limits.min_inliers:
            return False
        needed = round(limits.min_inlier_share * needed)
        if state.fit and self._is_fixed(state) and inliers(state.fit.pose) >= needed:
            return True
        prior = self._mount_prior.expect(state.sensors)
        found = [*(state.candidates or ()), *filter(None, [state.fit])]
        found += [each.mirrored() for each in found if field.is_symmetric]
        self._tracker.reset(belief)
        tracked = self._tracker.advance(self._cache[index], prior, None, may_search=False).fit
        found += [tracked] if tracked else []
        fit = self._best(found, [inliers(each.pose) >= needed for each in found], belief, prior)
        if fit is None:
            return False
        state.fit = fit = replace(fit, lines=belief.updated(fit.lines).as_constraint())
        state.belief = belief_from(fit, prior)
        return True

    def _best(
        self, found: list[Hypothesis], is_consistent: list[bool], belief: Belief, prior: Constraint
    ) -> Hypothesis | None:
        """Return the best fit that the matches allow, unless the lines clearly prefer another."""
        allowed = [h for h, ok in zip(found, is_consistent, strict=True) if ok and h.agrees]
        near = belief.updated(prior).as_constraint()
        if (fit := max(allowed, key=lambda each: log_posterior(each, near), default=None)) is None:
            return None
        best = max(log_posterior(each, prior) for each in found)
        lead = 2 * margin(best, self._parameters.tracking.tracker)
        is_near = near.cost(fit.pose) < 3 * self._parameters.passes.max_continuation_cost
        return fit if is_near and log_posterior(fit, prior) > best - lead else None

    def _locate(self, view: KeyView, matches: Array) -> Belief | None:
        """Return the frame's pose from its matches (2, n, 3) with one reference, if they agree."""
        limits, pose = self._parameters.keypoints, Pose.from_array(view.pose)
        rotation, is_inlier = _ransac_rotation(matches, 2 * limits.angle_tolerance)
        if np.count_nonzero(is_inlier) < limits.min_inliers:
            return None
        guess = np.zeros(6)
        angles = np.r_[view.pose[:3], angles_from_rotation(pose.field_from_camera @ rotation)]
        guess[3:] = pose_difference(angles, view.pose)[3:]
        rays = matches[0] @ pose.field_from_camera.T
        feet = rays * min_depths(pose, rays, self._matcher.field)[:, None]
        feet[:, 2] = -pose.z
        ground_rays = feet / np.linalg.norm(feet, axis=1, keepdims=True) @ pose.field_from_camera
        corners = Matches(matches[0], matches[1], ground_rays, np.zeros(len(rays), bool))
        sigmas = [limits.max_baseline] * 2 + [0.05 * pose.z] + [0.3] * 3
        expected = Step(guess, np.diag(np.square(sigmas)), False)
        height_and_tilt = view.pose[MOUNT_AXES]
        step = solve_step(corners, height_and_tilt, guess, expected, limits.sigma, limits.solver)
        return Belief(view.pose, np.zeros((6, 6))).moved(step) if step else None


def _ransac_rotation(matches: Array, tolerance: float) -> tuple[Array, Array]:
    """Return `first_from_second` (3, 3) as if all keypoints were far, and its inliers (n,)."""
    first, second = matches
    pairs = np.random.default_rng(0).integers(len(first), size=(60, 2))
    # Two rays and their cross product span a frame, and Kabsch's method gives its rotation.
    a, b = (np.stack([*r[pairs.T], np.cross(*r[pairs.T])], axis=1) for r in (first, second))
    u, _, vt = np.linalg.svd(a.transpose(0, 2, 1) @ b)
    rotations = u @ vt
    are_inliers = np.einsum("ni,kij,nj->kn", first, rotations, second) > np.cos(tolerance)
    best = int(np.argmax(are_inliers.sum(axis=1) * (np.linalg.det(rotations) > 0)))
    return rotations[best], are_inliers[best]
