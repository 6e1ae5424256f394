"""Goes over a recording again, and places the frames that the forward pass left in doubt."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from realitysim_server.geometry.pose import pose_difference
from realitysim_server.localization.core.belief import Belief
from realitysim_server.localization.core.global_search import GlobalSearch, log_posterior
from realitysim_server.localization.core.measurement_model import Hypothesis
from realitysim_server.localization.core.mount_prior import MountPrior
from realitysim_server.localization.core.tracker import Tracker, margin, unambiguous_best
from realitysim_server.localization.offline.continuity import composed
from realitysim_server.localization.offline.feature_cache import FeatureCache
from realitysim_server.localization.offline.selection import select_poses
from realitysim_server.localization.offline.trajectory import FrameState
from realitysim_server.localization.parameters.tagging import TaggingParameters

_LONGEST_GAP = 50


class SecondPass:
    """Changes the `trajectory` in place. `mount_prior` is what it has learned of the mount."""

    def __init__(
        self,
        trajectory: Sequence[FrameState],
        cache: FeatureCache,
        tracker: Tracker,
        mount_prior: MountPrior,
        parameters: TaggingParameters,
    ) -> None:
        self.mount_prior, self._parameters = mount_prior, parameters
        self._trajectory, self._cache, self._tracker = trajectory, cache, tracker
        self._model = tracker.measurement_model
        self._search = GlobalSearch(self._model)

    def run(self, start: Belief | None) -> None:
        """Search the doubtful frames, choose among their poses, and track on from the chosen."""
        doubtful = self._doubtful_frames()
        self._learn_mount(doubtful)
        for index in doubtful:
            state = self._trajectory[index]
            state.candidates = []
            self._add_candidates(state, self._searched(index, self.mount_prior))
            self._add_candidates(state, [state.fit] if state.fit else [])
        self._select(start)
        self._learn_head_motion()
        # The neighbors lead to poses that the search missed, so the choice is made again.
        self.extend()
        self._search_between_fits()
        self._select(start)
        self.extend()
        self._assign_segments()

    def extend(self) -> None:
        """Track from each frame with a fit into the frames around it that have none."""
        self._extend(backward=False)
        self._extend(backward=True)

    def _select(self, start: Belief | None) -> None:
        select_poses(self._trajectory, self.mount_prior, start, self._model.field, self._parameters)

    def _doubtful_frames(self) -> list[int]:
        """Return all frames but the good fits of long, unbroken tracks."""
        passes, good = self._parameters.passes, self._parameters.tracking.tracker.poor_quality
        is_good = np.array([bool(s.fit and s.fit.quality >= good) for s in self._trajectory], bool)
        segments = np.array([state.segment for state in self._trajectory], int)
        is_long = np.bincount(segments, is_good)[segments] >= passes.min_run_length
        return np.flatnonzero(~(is_long & is_good)).tolist()

    def _searched(
        self, index: int, mount_prior: MountPrior, near: Belief | None = None
    ) -> list[Hypothesis]:
        state = self._trajectory[index]
        if state.amount < self._parameters.passes.min_search_points:
            return []
        observation = self._model.observe(self._cache[index])
        return self._search.run(observation, mount_prior.expect(state.sensors), near)

    def _learn_mount(self, doubtful: list[int]) -> None:
        """Learn height and tilt from the fits, and the range of tilt from some frames without."""
        tracking, states = self._parameters.tracking, self._trajectory
        fits = [(state.fit, state.sensors) for state in states if state.fit]
        rich = self._parameters.calibration.check.min_line_points
        missed = [n for n in doubtful if not states[n].fit and states[n].amount >= rich]
        wide = self.mount_prior.widened(tracking.mount_prior)
        for index in missed[:: len(missed) // self._parameters.passes.tilt_probes + 1]:
            sensors = states[index].sensors
            if sensors.pitch is None:
                ranked = self._searched(index, wide)
                best = unambiguous_best(ranked, wide.expect(sensors), tracking.tracker)
                fits += [(best, sensors)] if best else []
        learned = self.mount_prior.learned([(f.lines, s) for f, s in fits], tracking.mount_prior)
        good = [fit.lines for fit, _ in fits if fit.quality >= tracking.tracker.good_quality]
        self.mount_prior = learned.covering(good, tracking.mount_prior)

    def _learn_head_motion(self) -> None:
        """Widen the assumed steps to the turns that the head made where optical flow failed."""
        states = self._trajectory
        changes = [
            pose_difference(after.fit.pose, before.fit.pose)[3:]
            for before, after in pairwise(states)
            if before.fit and after.fit and after.step and not after.step.is_measured
        ]
        if len(changes) < self._parameters.passes.min_run_length:
            return
        # The sides are still open, so a yaw is only known up to half a turn.
        variances = np.mean(np.square((np.array(changes) + np.pi / 2) % np.pi - np.pi / 2), axis=0)
        for state in states:
            if state.step and not state.step.is_measured:
                extra = np.maximum(np.r_[0, 0, 0, variances] - np.diag(state.step.covariance), 0)
                state.step = replace(state.step, covariance=state.step.covariance + np.diag(extra))

    def _add_candidates(self, state: FrameState, found: list[Hypothesis]) -> None:
        """Keep the best of the frame's old and new candidates that differ from each other."""
        prior = self.mount_prior.expect(state.sensors)
        kept: list[Hypothesis] = []
        for each in sorted(
            [*(state.candidates or ()), *found], key=lambda h: -log_posterior(h, prior)
        ):
            if not (
                kept and self._search.is_same(np.array([h.pose for h in kept]), each.pose).any()
            ):
                kept.append(each)
        state.candidates = kept[: self._parameters.selection.max_candidates]

    def _extend(self, backward: bool) -> None:
        states, tracker = self._trajectory, self._parameters.tracking.tracker
        source: Belief | None = None
        is_tracking = False
        for index in range(len(states))[:: -1 if backward else 1]:
            state = states[index]
            step = source and states[index + backward].step
            # After an assumed step, the tracker would find any one of several poses.
            if state.fit or not (step and step.is_measured):
                source, is_tracking = state.belief if state.fit else None, False
                continue
            if not is_tracking:
                self._tracker.reset(source)
            prior = self.mount_prior.expect(state.sensors)
            found = self._tracker.advance(
                self._cache[index], prior, step.reversed() if backward else step, may_search=False
            )
            source, is_tracking = found.belief, True
            if found.fit:
                self._add_candidates(state, [found.fit])
                best = max(log_posterior(each, prior) for each in state.candidates or ())
                if log_posterior(found.fit, prior) > best - 2 * margin(best, tracker):
                    state.fit, state.belief = found.fit, found.belief

    def _search_between_fits(self) -> None:
        """Search the frames without a fit again, but only close to the nearest fit in time."""
        states, limit = self._trajectory, self._parameters.passes.max_local_search_sigma
        fitted = np.flatnonzero([state.fit is not None for state in states])
        for index in [n for n, state in enumerate(states) if len(fitted) and not state.fit]:
            nearest = int(fitted[np.argmin(np.abs(fitted - index))])
            between = states[min(index, nearest) + 1 : max(index, nearest) + 1]
            belief, steps = states[nearest].belief, [state.step for state in between if state.step]
            if belief and len(steps) == len(between) < _LONGEST_GAP:
                step = composed(steps)
                near = belief.moved(step if index > nearest else step.reversed())
                if near.position_sigma < limit:
                    self._add_candidates(
                        states[index], self._searched(index, self.mount_prior, near)
                    )

    def _assign_segments(self) -> None:
        """Number the runs that measured steps join, and put each run's frames on one side."""
        predicted: Belief | None = None
        segment = 0
        for state in self._trajectory:
            step = state.step if state.step and state.step.is_measured else None
            predicted = predicted.moved(step) if predicted and step else None
            if state.fit and state.belief:
                segment += not (predicted and self._joins(predicted, state, state.belief))
                predicted = state.belief
            state.segment = segment

    def _joins(self, predicted: Belief, state: FrameState, found: Belief) -> bool:
        """Return whether the frame continues the prediction, and mirror it if it then does."""
        expected = Belief(predicted.pose, predicted.covariance + found.covariance).as_constraint()
        cost, mirrored_cost = expected.cost(np.array([found.pose, found.mirrored().pose]))
        if not self._model.field.is_symmetric:
            mirrored_cost = np.inf
        if mirrored_cost < cost:
            state.mirror()
        limit = self._parameters.passes.max_continuation_cost
        return bool(min(cost, mirrored_cost) < limit < max(cost, mirrored_cost))
