"""The two observation models of Fu et al., as sheets of log weight per piece of projected line.

A line that falls on bare carpet costs a constant, and one that falls on a seen line gains. That
offset corrects for the number of points a particle projects: seeing more is neither good nor bad.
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

_BLUR = 1.6
_FARTHEST = 4.0
_HIT_REACH = np.ones((5, 5), np.uint8)


def _by_ground(outside: float, bare: float) -> Array:
    table = np.zeros(256, np.float32)
    table[CellClass.OUTSIDE], table[CellClass.BARE] = outside, bare
    return table


_COST = _by_ground(outside=0.15, bare=0.3)
_MISS = _by_ground(outside=0.5, bare=1.0)


class Observation:
    """One frame's evidence on the chart."""

    def __init__(self, features: FrameFeatures, projection: StereographicProjection) -> None:
        self.features = features
        self._projection = projection
        self._lines = projection.draw_lines(features)
        self._ground = projection.draw_ground(features)

    def likelihood(self, model: ObservationModel, level: int) -> LikelihoodField:
        """Equation (2) for `gauss`, equation (1) for `distance`.

        Level 0 is sharp; each further one is half the size and twice as tolerant.
        """
        size = 2**level
        lines = self._lines
        for _ in range(level):
            lines = np.maximum(lines[::2], lines[1::2])
            lines = np.maximum(lines[:, ::2], lines[:, 1::2])
        if model == ObservationModel.GAUSS:
            peak = math.sqrt(math.tau) * _BLUR / 255
            blurred = cv2.GaussianBlur(lines.astype(np.float32), (9, 9), _BLUR)
            nearness = np.minimum(blurred * peak, 1)
        else:
            distance = cv2.distanceTransform((lines == 0).view(np.uint8), cv2.DIST_L2, 3)
            nearness = np.maximum(1 - distance / _FARTHEST, 0)
        ground = self._ground[size // 2 :: size, size // 2 :: size]
        return self._projection.likelihood_field(nearness - cv2.LUT(ground, _COST))

    @cached_property
    def hits(self) -> LikelihoodField:
        """1 close to a seen line."""
        return self._projection.likelihood_field((self._near_lines > 0).astype(np.float32))

    @cached_property
    def misses(self) -> LikelihoodField:
        """1 where a line would have been seen and was not; half of that outside the boundary."""
        return self._projection.likelihood_field(
            cv2.LUT(cv2.subtract(self._ground, self._near_lines), _MISS)
        )

    @cached_property
    def _near_lines(self) -> Array:
        return cv2.dilate(self._lines, _HIT_REACH)
