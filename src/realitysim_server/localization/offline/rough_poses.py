"""Fits rough poses to their frames' lines, and measures how far that moves them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import Pose, pose_difference
from realitysim_server.localization.core.belief import Constraint
from realitysim_server.localization.core.measurement_model import Hypothesis, MeasurementModel
from realitysim_server.localization.core.observation import Observation
from realitysim_server.localization.parameters.given_poses import GivenPoseParameters

# Files round their angles, and a nominal tilt varies by no more than that.
_ROUNDING = 2e-3


@dataclass(frozen=True, slots=True)
class PoseCorrection:
    """The `pose` that the lines confirm, and its `offset` (6,) from the given pose.

    `markings` counts the markings that support it.
    """

    pose: Pose
    offset: Array
    markings: int

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.offset[:3]))

    @property
    def angle(self) -> float:
        return float(np.linalg.norm(self.offset[3:]))


def has_nominal_tilt(poses: Iterable[Pose]) -> bool:
    """Return whether all poses have the same pitch and roll, so that nothing measured them."""
    tilts = [(pose.pitch, pose.roll) for pose in poses]
    return bool(tilts and np.ptp(tilts, axis=0).max() < _ROUNDING)


class RoughPoseFitter:
    """Searches near a given pose for the one that explains a frame's lines."""

    def __init__(self, model: MeasurementModel, parameters: GivenPoseParameters) -> None:
        self._model, self._parameters = model, parameters
        self._noise = np.random.default_rng(0).normal(size=(parameters.starts, 6))
        self._noise[0] = 0

    def correct(
        self,
        observation: Observation,
        pose: Pose,
        nominal_tilt: bool,
        *,
        search_around: bool = True,
    ) -> PoseCorrection | None:
        """Return the correction of the pose, or None if no pose near it explains the lines.

        Without `search_around`, the fit begins only at the pose itself, which is much faster.
        """
        parameters, tracking, lines = self._parameters, self._model.parameters, self._model.model
        position, angle = parameters.position_sigma, parameters.angle_sigma
        tilt = parameters.nominal_tilt_sigmas if nominal_tilt else (angle, angle)
        sigmas = np.array([position, position, parameters.height_sigma * pose.z, angle, *tilt])
        prior, points = (
            Constraint(pose.as_array(), np.diag(sigmas**-2)),
            observation.features.points,
        )
        search, per_nat = tracking.global_search, tracking.measurement.points_per_nat

        def best_fit(starts: Array) -> Hypothesis:
            poses = lines.fit(points, starts, prior, lines.with_final_scale(search.full_scales))[0]
            found = self._model.evaluate(observation, poses)
            return max(found, key=lambda each: each.score / per_nat - float(prior.cost(each.pose)))

        def deviation(found: Hypothesis) -> float:
            return math.sqrt(2 * prior.cost(found.pose))

        best = best_fit(prior.pose[None])
        if search_around and not (best.agrees and deviation(best) < parameters.exact_deviation):
            step = len(points) // search.max_voters + 1
            starts = prior.pose + self._noise * sigmas
            poses, explained = lines.fit(points[::step], starts, prior, search.coarse_scales)
            order = np.argsort(prior.cost(poses) - step * explained / per_nat)
            best = best_fit(np.vstack([best.pose, poses[order[: search.full_fits]]]))
        if not (best.agrees and deviation(best) < parameters.max_deviation):
            return None
        offset = pose_difference(best.pose, prior.pose)
        return PoseCorrection(Pose.from_array(best.pose), offset, best.markings)
