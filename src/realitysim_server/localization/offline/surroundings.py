"""Maps the colors around a field. They tell its two sides apart, which the lines cannot do."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.localization.core.features import CellClass, FrameFeatures, cell_centers
from realitysim_server.localization.parameters.tagging import (
    DEFAULT_TAGGING,
    SurroundingsParameters,
)

_WALLS = len(DEFAULT_TAGGING.surroundings.wall_distances)
_COLUMNS, _ROWS = 96, 8


@dataclass(frozen=True, slots=True)
class Surroundings:
    """Color panoramas of what stands around a field, one for each assumed wall distance.

    `sums` (walls, rows, columns, 4) holds each cell's summed brightness, two summed chromas, and
    its number of pixels.
    """

    sums: Array

    @classmethod
    def unseen(cls) -> "Surroundings":
        """Return empty panoramas."""
        return cls(np.zeros((_WALLS, _ROWS, _COLUMNS, 4), np.float32))

    def __add__(self, other: "Surroundings") -> "Surroundings":
        return Surroundings(self.sums + other.sums)

    @property
    def extent(self) -> int:
        """The number of cells that were seen."""
        return int(np.count_nonzero(self.sums[..., 3]))

    def mirrored(self) -> "Surroundings":
        return Surroundings(np.roll(self.sums, _COLUMNS // 2, axis=2))

    def same_side(
        self,
        other: "Surroundings",
        parameters: SurroundingsParameters = DEFAULT_TAGGING.surroundings,
    ) -> float:
        """Return the log odds that `other` fits as it is rather than mirrored, or 0 if unknown."""
        odds = (
            self._match_log_odds(other, parameters),
            self._match_log_odds(other.mirrored(), parameters),
        )
        # A match is less certain if the other side cannot be compared at all.
        return (odds[0] - odds[1]) * (1.0 if all(odds) else parameters.one_sided_weight)

    def _match_log_odds(self, other: "Surroundings", parameters: SurroundingsParameters) -> float:
        """Return the log odds that both show the same walls, at the distance that fits best."""
        correlations, cells = self._correlations(other)
        counted = np.minimum(cells, parameters.max_cells)
        odds = (correlations - parameters.neutral_correlation) * counted
        odds = odds[cells >= parameters.min_cells] / parameters.cells_per_nat
        return float(odds.max()) if len(odds) else 0.0

    def _correlations(self, other: "Surroundings") -> tuple[Array, Array]:
        """Return for each wall the correlation of the cells that both saw, and their number."""
        shared = (self.sums[..., 3:] >= 2) & (other.sums[..., 3:] >= 2)
        per_row = shared.sum(axis=2, keepdims=True)
        details = []
        for sums in (self.sums, other.sums):
            colors = sums[..., :3] / np.maximum(sums[..., 3:], 1) * shared
            # Each row's mean is removed, as boards and a ceiling look the same on both sides.
            details.append(colors - shared * colors.sum(axis=2, keepdims=True) / per_row.clip(1))
        a, b = (detail.reshape(_WALLS, -1) for detail in details)
        norms = np.sqrt(np.sum(a * a, axis=1) * np.sum(b * b, axis=1)) + 1e-6
        return np.sum(a * b, axis=1) / norms, per_row.sum(axis=(1, 2, 3))


def observe_surroundings(
    features: FrameFeatures,
    lens: Lens,
    pose: Pose,
    field: Field,
    parameters: SurroundingsParameters = DEFAULT_TAGGING.surroundings,
) -> Surroundings:
    """Return the surroundings that one frame shows from a pose."""
    rows, columns = features.thumbnail.shape[:2]
    ground = cv2.resize(features.ground, (columns, rows), interpolation=cv2.INTER_NEAREST)
    colors = np.log(features.thumbnail + np.float32(12))
    bare, outside = ground == CellClass.BARE, ground == CellClass.OUTSIDE
    seen = Surroundings.unseen()
    if not bare.any():
        return seen
    # Relative to the carpet, the colors depend on neither exposure nor white balance.
    blue, green, red = (colors[outside] - cv2.mean(colors, bare.view(np.uint8))[:3]).T
    chromas = parameters.chroma_gain * (blue - green), parameters.chroma_gain * (red - green)
    values = np.column_stack([(blue + green + red) / 3, *chromas, np.ones_like(red)])
    pixels = cell_centers(np.argwhere(outside)[:, ::-1], ground.shape, lens)
    rays = lens.unproject(pixels) @ pose.field_from_camera.T
    kept = np.isfinite(rays[:, 0]) & ~_meets_goal(pose, rays, field)
    rays, values = rays[kept], values[kept]
    for sums, wall in zip(seen.sums, parameters.wall_distances, strict=True):
        half = field.half_carpet + wall
        distance = np.minimum(*_distances_to_walls(pose, rays[:, :2], half).T)
        x, y, z = (pose.position + distance[:, None] * rays).T
        row = np.floor(z / half.mean() / parameters.wall_height * _ROWS)
        column = np.floor(np.arctan2(y, x) / math.tau * _COLUMNS) % _COLUMNS
        on_wall = (distance > 0) & (row >= 0) & (row < _ROWS)
        cells = (row * _COLUMNS + column)[on_wall].astype(np.intp)
        for channel, channel_values in enumerate(values[on_wall].T):
            sums[..., channel] = np.bincount(cells, channel_values, _ROWS * _COLUMNS).reshape(
                _ROWS, _COLUMNS
            )
    return seen


def _distances_to_walls(pose: Pose, rays: Array, half: Array) -> Array:
    """Return the factors (n, 2) at which the rays' x and y (n, 2) reach ±`half` (2,)."""
    rays = np.where(np.abs(rays) < 1e-9, 1e-9, rays)
    return (np.copysign(half, rays) - pose.position[:2]) / rays


def _meets_goal(pose: Pose, rays: Array, field: Field) -> Array:
    """Return which rays (n, 3) pass near a post or a crossbar. Both goals look the same."""
    if field.goal is None:
        return np.zeros(len(rays), bool)
    distance = _distances_to_walls(pose, rays[:, :2], np.array([field.length, field.width]) / 2)[
        :, :1
    ]
    _, y, z = (pose.position + distance * rays).T
    beyond = np.maximum(np.abs(y) - field.goal.width / 2, z - field.goal.height)
    return np.abs(beyond - field.goal.post_diameter / 2) < 1.5 * field.goal.post_diameter
