"""How likely a camera is to get from one pose to another, over one or more steps.

The motion model is a mixture with heavy tails. The steps are usually right, but a scanning head
may turn by any angle between two frames, frames may be missing, and a robot may be carried.
"""

import math
from collections.abc import Iterable

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.planar import PLANAR_AXES
from realitysim_server.geometry.pose import pose_difference
from realitysim_server.localization.core.belief import Belief, Step
from realitysim_server.localization.parameters.selection import ContinuityParameters

_PLANAR = np.ix_(PLANAR_AXES, PLANAR_AXES)
# A Gaussian on the circle with this yaw variance has about the density of a uniform yaw.
_MAX_YAW_VARIANCE = 2.2**2


def composed(steps: Iterable[Step]) -> Step:
    """Return the one step that does all the `steps` in turn."""
    belief, is_measured = Belief(np.zeros(6), np.zeros((6, 6))), True
    for step in steps:
        belief, is_measured = belief.moved(step), is_measured and step.is_measured
    return Step(belief.pose, belief.covariance, is_measured)


def likelihood_ratios(
    predicted: Belief, found: list[Belief], field: Field, parameters: ContinuityParameters
) -> Array:
    """Return the density (n,) of each pose under the prediction, over that of a random pose."""
    errors = pose_difference(np.array([each.pose for each in found]), predicted.pose)[
        :, PLANAR_AXES
    ]
    covariances = np.array([(each.covariance + predicted.covariance)[_PLANAR] for each in found])
    extra = np.square(
        [
            [parameters.position_sigma] * 2 + [parameters.yaw_sigma],
            [parameters.turned_position_sigma] * 2 + [parameters.turned_yaw_sigma],
            [parameters.nearby_position_sigma] * 2 + [parameters.nearby_yaw_sigma],
        ]
    )
    covariances = covariances[:, None] + extra[..., None] * np.eye(3)
    scales = np.ones(covariances.shape[:-1])
    scales[..., 2] = np.sqrt(np.minimum(_MAX_YAW_VARIANCE / covariances[..., 2, 2], 1))
    covariances *= scales[..., None] * scales[..., None, :]
    costs = np.einsum("ni,nkij,nj->nk", errors, np.linalg.inv(covariances), errors)
    densities = np.exp(-costs / 2) / np.sqrt(np.linalg.det(math.tau * covariances))
    *shares, anywhere = np.divide(parameters.probabilities, sum(parameters.probabilities))
    ratios: Array = anywhere + densities @ shares * 4 * np.prod(field.half_carpet) * math.tau
    return ratios
