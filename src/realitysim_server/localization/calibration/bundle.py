"""One Gauss-Newton step of a bundle adjustment, with the Schur complement of the poses."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import pose_difference
from realitysim_server.localization.core.belief import Constraint
from realitysim_server.localization.parameters.measurement import LineFitParameters


class Linearized(NamedTuple):
    """One frame's measurements at its `pose` (6,), with the `prior` on its height and tilt.

    The `jacobian` (n, 6 + m) has the pose's columns first, and then the m shared unknowns.
    """

    pose: Array
    prior: Constraint
    jacobian: Array
    residuals: Array
    precisions: Array


class ReducedSystem(NamedTuple):
    """The `information` (m, m) and `gradient` (m,) of the shared unknowns."""

    information: Array
    gradient: Array
    eliminated: Array

    def pose_steps(self, step: Array) -> Array:
        """Return the change (k, 6) of each pose that goes with a `step` (m,) of the unknowns."""
        return -self.eliminated @ np.append(step, 1.0)


def reduced_system(
    frames: Iterable[Linearized], weight: float, parameters: LineFitParameters
) -> ReducedSystem:
    """Eliminate the poses. `weight` scales each frame's part, since frames share their errors."""
    damping = np.diag([parameters.position_damping] * 3 + [parameters.angle_damping] * 3)
    parts, eliminated = [], []
    for pose, prior, jacobian, residuals, precisions in frames:
        normal = jacobian.T * precisions @ np.column_stack([jacobian, residuals])
        normal[:6, -1] += prior.information @ pose_difference(pose, prior.pose)
        solved = np.linalg.solve(normal[:6, :6] + prior.information + damping, normal[:6, 6:])
        parts.append(normal[6:, 6:] - normal[6:, :6] @ solved)
        eliminated.append(solved)
    total = weight * np.sum(parts, axis=0)
    return ReducedSystem(total[:, :-1], total[:, -1], np.array(eliminated))
