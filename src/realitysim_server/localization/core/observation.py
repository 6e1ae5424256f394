"""The two observation models of Fu et al., as likelihood fields.

A field holds the log weight of a piece of projected line. A piece on bare carpet has a constant
cost, and a piece on a seen line has a gain. This offset corrects for the number of points that a
particle projects, so that seeing more lines is neither good nor bad in itself.
"""

import math
from functools import cached_property

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.localization.core.features import CellClass, FrameFeatures
from realitysim_server.localization.core.stereographic import (
    LikelihoodField,
    StereographicProjection,
)
from realitysim_server.localization.options import ObservationModel
from realitysim_server.localization.parameters.measurement import LikelihoodParameters
from realitysim_server.localization.parameters.tracking import DEFAULT_TRACKING


def _table_by_class(outside: float, bare: float) -> Array:
    table = np.zeros(256, np.float32)
    table[CellClass.OUTSIDE], table[CellClass.BARE] = outside, bare
    return table


class Observation:
    """One frame's features, drawn on the stereographic grid."""

    def __init__(
        self,
        features: FrameFeatures,
        projection: StereographicProjection,
        parameters: LikelihoodParameters = DEFAULT_TRACKING.likelihood,
    ) -> None:
        self.features = features
        self._projection, self._parameters = projection, parameters
        self._lines = projection.draw_lines(features)
        self._ground = projection.draw_ground(features)

    def likelihood(self, model: ObservationModel, level: int) -> LikelihoodField:
        """Return the likelihood field of equation (2) for `gauss`, or of (1) for `distance`.

        Level 0 has the full resolution. Each further level is half as large and twice as tolerant.
        """
        size, parameters = 2**level, self._parameters
        lines = self._lines
        for _ in range(level):
            lines = np.maximum(lines[::2], lines[1::2])
            lines = np.maximum(lines[:, ::2], lines[:, 1::2])
        if model == ObservationModel.GAUSS:
            peak = math.sqrt(math.tau) * parameters.blur_sigma / 255
            blurred = cv2.GaussianBlur(lines.astype(np.float32), (9, 9), parameters.blur_sigma)
            gain = np.minimum(blurred * peak, 1)
        else:
            distance = cv2.distanceTransform((lines == 0).view(np.uint8), cv2.DIST_L2, 3)
            gain = np.maximum(1 - distance / parameters.max_distance, 0)
        ground = self._ground[size // 2 :: size, size // 2 :: size]
        costs = _table_by_class(parameters.background_cost, parameters.carpet_cost)
        return self._projection.likelihood_field(gain - cv2.LUT(ground, costs))

    @cached_property
    def hits(self) -> LikelihoodField:
        """The field that is 1 close to a seen line, and 0 elsewhere."""
        return self._projection.likelihood_field((self._near_lines > 0).astype(np.float32))

    @cached_property
    def misses(self) -> LikelihoodField:
        """The field that is 1 on bare carpet far from any seen line.

        Beyond the field boundary it has a lower weight, and where a line could be hidden it is 0.
        """
        weights = _table_by_class(self._parameters.background_miss_weight, 1.0)
        return self._projection.likelihood_field(
            cv2.LUT(cv2.subtract(self._ground, self._near_lines), weights)
        )

    @cached_property
    def _near_lines(self) -> Array:
        size = 2 * self._parameters.hit_radius + 1
        return cv2.dilate(self._lines, np.ones((size, size), np.uint8))
