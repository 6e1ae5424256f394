"""The stereographic projection of a camera's view onto a grid.

A frame's features are drawn on the grid once, so that scoring a particle needs no lens model. The
camera-frame point (X, Y, Z) at range R lies at `center − scale · (Y, Z) / (R + X)`.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.lens import Lens
from realitysim_server.localization.core.features import (
    ALONG,
    IS_WHITE,
    RAY,
    WEIGHT,
    CellClass,
    FrameFeatures,
    cells_at,
)
from realitysim_server.localization.parameters.measurement import LikelihoodParameters
from realitysim_server.localization.parameters.tracking import DEFAULT_TRACKING
from realitysim_server.vision.field.lines import scan_spacing

_MARGIN = 8
_BOTH_WAYS = np.array([[-1.0], [1.0]])


@dataclass(frozen=True, slots=True)
class LikelihoodField:
    """Values (rows, columns) float32 on a stereographic grid. They are zero along its edge."""

    values: Array
    scale: float
    center_u: float
    center_v: float


class StereographicProjection:
    """The projection onto a grid that just covers the image of a lens."""

    def __init__(
        self, lens: Lens, parameters: LikelihoodParameters = DEFAULT_TRACKING.likelihood
    ) -> None:
        self.lens = lens
        plane = _project(lens.sample_rays())
        low, high = np.nanmin(plane, axis=0), np.nanmax(plane, axis=0)
        self.scale = float((parameters.grid_size - 2 * _MARGIN) / np.max(high - low))
        self.center = _MARGIN - low * self.scale
        # The sides are multiples of four, so that the grid can be halved twice.
        columns, rows = (np.ceil(((high - low) * self.scale + 2 * _MARGIN) / 4) * 4).astype(int)
        self.shape = int(rows), int(columns)
        plane = (np.stack(np.meshgrid(range(columns), range(rows)), -1) - self.center) / self.scale
        squared = np.sum(plane**2, axis=-1, keepdims=True)
        self._pixels = lens.project(np.concatenate([1 - squared, -2 * plane], axis=-1))
        self._ground_cells: Array | None = None

    def cells(self, rays: Array) -> Array:
        """Return the grid coordinates (..., 2) of rays (..., 3)."""
        return self.center + self.scale * _project(rays)

    def likelihood_field(self, values: Array) -> LikelihoodField:
        """Return `values` as a likelihood field, after setting their edge to zero in place.

        Their size is that of the grid, or a half or a quarter of it.
        """
        values[0] = values[-1] = values[:, 0] = values[:, -1] = 0
        ratio = values.shape[1] / self.shape[1]
        center_u, center_v = (self.center + 0.5) * ratio - 0.5
        return LikelihoodField(values, self.scale * ratio, center_u, center_v)

    def draw_ground(self, features: FrameFeatures) -> Array:
        """Return the `CellClass` (rows, columns) of each grid cell."""
        if self._ground_cells is None:
            rows, columns = cells_at(np.nan_to_num(self._pixels), features.ground.shape, self.lens)
            cells = np.where(
                self.lens.contains(self._pixels, -3)[..., None], np.dstack([columns, rows]), -1
            )
            self._ground_cells = cells.astype(np.int16)
        return cv2.remap(
            features.ground,
            self._ground_cells,
            None,
            cv2.INTER_NEAREST,
            borderValue=CellClass.UNSEEN,
        )

    def draw_lines(self, features: FrameFeatures) -> Array:
        """Return the white lines (rows, columns) uint8, one cell wide. Short lines are darker."""
        points = features.points[features.points[:, IS_WHITE] > 0]
        half_stroke = 0.6 * scan_spacing(self.lens.width, self.lens.height) * points[:, ALONG]
        ends = self.cells(points[:, None, RAY] + half_stroke[:, None] * _BOTH_WAYS)
        ends = np.rint(ends * 16).astype(np.int32)
        drawn = np.zeros(self.shape, np.uint8)
        is_long = points[:, WEIGHT] > 0.5
        for strokes, brightness in ((ends[~is_long], 128), (ends[is_long], 255)):
            cv2.polylines(drawn, tuple(strokes), False, brightness, shift=4)
        return drawn


def _project(rays: Array) -> Array:
    return -rays[..., 1:] / (np.sqrt(np.vecdot(rays, rays)) + rays[..., 0])[..., None]
