"""The look of what stands around a field. It tells the two sides apart, which the lines cannot."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.localization.core.features import CellClass, FrameFeatures, cell_centers

# The real walls' distance is unknown, so colors are laid on several, meters beyond the carpet.
_WALLS = np.array([0.2, 1.2, 3.5])
_COLUMNS, _ROWS = 96, 8
_TOP = 0.5
_CHROMA_GAIN = 2.0
_MIN_CELLS = 12
# Two different walls correlate by less than this, and two views of one wall by more.
_NEUTRAL_CORRELATION = 0.32
_CELLS_PER_NAT, _MAX_CELLS = 4.0, 120


@dataclass(frozen=True, slots=True)
class Surroundings:
    """Sums (walls, rows, columns, 4) of brightness, two chromas and weight, once around a field."""

    sums: Array

    @classmethod
    def unseen(cls) -> "Surroundings":
        return cls(np.zeros((len(_WALLS), _ROWS, _COLUMNS, 4), np.float32))

    def __add__(self, other: "Surroundings") -> "Surroundings":
        return Surroundings(self.sums + other.sums)

    @property
    def extent(self) -> int:
        """The number of cells that were seen."""
        return int(np.count_nonzero(self.sums[..., 3]))

    def mirrored(self) -> "Surroundings":
        return Surroundings(np.roll(self.sums, _COLUMNS // 2, axis=2))

    def same_side(self, other: "Surroundings") -> float:
        """The log odds that `other` lies as it is, and not mirrored. 0 is no evidence."""
        odds = self._likeness(other), self._likeness(other.mirrored())
        # With nothing to compare it to, a likeness is less sure.
        return (odds[0] - odds[1]) * (1.0 if all(odds) else 0.6)

    def _likeness(self, other: "Surroundings") -> float:
        correlations, cells = self._correlations(other)
        odds = (correlations - _NEUTRAL_CORRELATION) * np.minimum(cells, _MAX_CELLS)
        odds = odds[cells >= _MIN_CELLS] / _CELLS_PER_NAT
        return float(odds.max()) if len(odds) else 0.0

    def _correlations(self, other: "Surroundings") -> tuple[Array, Array]:
        """For each wall, the correlation of the cells that both saw, and their number."""
        shared = (self.sums[..., 3:] >= 2) & (other.sums[..., 3:] >= 2)
        per_row = shared.sum(axis=2, keepdims=True)
        details = []
        for sums in (self.sums, other.sums):
            colors = sums[..., :3] / np.maximum(sums[..., 3:], 1) * shared
            # Boards below and a ceiling above are the same on both sides, and say nothing.
            details.append(colors - shared * colors.sum(axis=2, keepdims=True) / per_row.clip(1))
        a, b = (detail.reshape(len(_WALLS), -1) for detail in details)
        spread = np.sqrt(np.sum(a * a, axis=1) * np.sum(b * b, axis=1)) + 1e-6
        return np.sum(a * b, axis=1) / spread, per_row.sum(axis=(1, 2, 3))


def look_around(features: FrameFeatures, lens: Lens, pose: Pose, field: Field) -> Surroundings:
    """What one frame shows of the surroundings."""
    rows, columns = features.thumbnail.shape[:2]
    ground = cv2.resize(features.ground, (columns, rows), interpolation=cv2.INTER_NEAREST)
    colors = np.log(features.thumbnail + np.float32(12))
    bare, outside = ground == CellClass.BARE, ground == CellClass.OUTSIDE
    seen = Surroundings.unseen()
    if not bare.any():
        return seen
    # Against the carpet, colors depend on neither exposure nor white balance.
    blue, green, red = (colors[outside] - cv2.mean(colors, bare.view(np.uint8))[:3]).T
    chromas = _CHROMA_GAIN * (blue - green), _CHROMA_GAIN * (red - green)
    values = np.column_stack([(blue + green + red) / 3, *chromas, np.ones_like(red)])
    pixels = cell_centers(np.argwhere(outside)[:, ::-1], ground.shape, lens)
    rays = lens.unproject(pixels) @ pose.field_from_camera.T
    kept = np.isfinite(rays[:, 0]) & ~_meets_goal(pose, rays, field)
    rays, values = rays[kept], values[kept]
    for sums, wall in zip(seen.sums, _WALLS, strict=True):
        half = field.half_carpet + wall
        reach = np.minimum(*_reach(pose, rays[:, :2], half).T)
        x, y, z = (pose.position + reach[:, None] * rays).T
        row = np.floor(z / half.mean() / _TOP * _ROWS)
        column = np.floor(np.arctan2(y, x) / math.tau * _COLUMNS) % _COLUMNS
        on_wall = (reach > 0) & (row >= 0) & (row < _ROWS)
        cells = (row * _COLUMNS + column)[on_wall].astype(np.intp)
        for channel, own in enumerate(values[on_wall].T):
            sums[..., channel] = np.bincount(cells, own, _ROWS * _COLUMNS).reshape(_ROWS, _COLUMNS)
    return seen


def _reach(pose: Pose, rays: Array, half: Array) -> Array:
    """How far level rays (n, 2) go until x and y reach ±`half` (2,)."""
    rays = np.where(np.abs(rays) < 1e-9, 1e-9, rays)
    return (np.copysign(half, rays) - pose.position[:2]) / rays


def _meets_goal(pose: Pose, rays: Array, field: Field) -> Array:
    """Which rays (n, 3) pass close to a post or a crossbar: those look the same at both ends."""
    if field.goal is None:
        return np.zeros(len(rays), bool)
    reach = _reach(pose, rays[:, :2], np.array([field.length, field.width]) / 2)[:, :1]
    _, y, z = (pose.position + reach * rays).T
    beyond = np.maximum(np.abs(y) - field.goal.width / 2, z - field.goal.height)
    return np.abs(beyond - field.goal.post_diameter / 2) < 1.5 * field.goal.post_diameter
