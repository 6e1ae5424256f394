"""Corners followed from one frame to the next, through head turns of up to 45°."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, rotation_from_angles
from realitysim_server.imaging.resizing import shrink
from realitysim_server.localization.core.features import (
    CellClass,
    FrameFeatures,
    cell_centers,
    cells_at,
)

_COLUMNS = 320
_CELL = 14
_MAX_CORNERS = 70
_STRIP_COLUMNS = 48
_LARGEST_TURN, _LARGEST_NOD = math.radians(45), math.radians(16)
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.05)


@dataclass(frozen=True, slots=True)
class FlowFrame:
    """A frame as the flow needs it: gray at two sizes, and a level strip of its contrast."""

    gray: Array
    half: Array
    strip: Array


@dataclass(frozen=True, slots=True)
class Matches:
    """Unit rays (n, 3) of the same corners `before` and `after`, in their own camera frames.

    `footing` (n, 3) is the ray to the ground under each corner: the corner's own where it lies
    `on_ground`, and else the ray to the field boundary below it.
    """

    before: Array
    after: Array
    footing: Array
    on_ground: Array


class OpticalFlow:
    def __init__(self, lens: Lens, mount: Mount) -> None:
        columns = min(_COLUMNS, lens.width)
        self.lens = lens.resized(columns, max(2, round(lens.height * columns / lens.width)))
        # On a grid of azimuth and elevation a turn of the head is a plain shift.
        level_from_camera = rotation_from_angles(0, mount.pitch, mount.roll)
        rays = self.lens.sample_rays() @ level_from_camera.T
        reach = min(np.nanmax(np.abs(np.arctan2(rays[:, 1], rays[:, 0]))), 1.6)
        lowest, highest = np.arcsin([np.nanmin(rays[:, 2]), np.nanmax(rays[:, 2])]).clip(-1.2, 1.2)
        self._pace = 2 * reach / _STRIP_COLUMNS
        rows = max(4, round((highest - lowest) / self._pace))
        azimuth, elevation = np.meshgrid(
            reach - self._pace * np.arange(_STRIP_COLUMNS), highest - self._pace * np.arange(rows)
        )
        level = np.dstack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)])
        pixels = self.lens.project(level @ level_from_camera)
        self._seen = self.lens.contains(pixels, -3).astype(np.float32)
        self._strip_pixels = np.nan_to_num((pixels + 0.5) / 4 - 0.5).astype(np.float32)
        self._padding = (
            min(round(_LARGEST_NOD / self._pace), rows // 2),
            min(round(_LARGEST_TURN / self._pace), round(0.65 * _STRIP_COLUMNS)),
        )
        self._overlap = np.sqrt(np.maximum(self._correlate(self._seen, self._seen), 20))

    def flow_frame(self, image: Image) -> FlowFrame:
        gray = shrink(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), (self.lens.width, self.lens.height))
        half = cv2.pyrDown(gray)
        quarter = cv2.pyrDown(half).astype(np.float32)
        strip = cv2.remap(
            quarter, self._strip_pixels, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
        )
        detail = (strip - cv2.blur(strip, (5, 5))) * self._seen
        return FlowFrame(gray, half, detail / np.sqrt(cv2.blur(detail * detail, (7, 7)) + 16))

    def coarse_turn(self, before: FlowFrame, after: FlowFrame) -> tuple[float, float]:
        """The rough change of yaw and pitch."""
        scores = self._correlate(before.strip, after.strip) / self._overlap
        if not scores.max() > 0:
            return 0.0, 0.0
        row, column = np.unravel_index(np.argmax(scores), scores.shape)
        return (self._padding[1] - column) * self._pace, (row - self._padding[0]) * self._pace

    def corners(self, flow_frame: FlowFrame, features: FrameFeatures) -> Matches:
        """Corners worth following, not yet moved. What stands on the field moves, and is left."""
        pixels = 2.0 * _strongest_corners(flow_frame.half)
        ground = features.ground
        rows, columns = cells_at(pixels, ground.shape, self.lens)
        inside = ground >= CellClass.HIDDEN
        tops = np.where(inside.any(axis=0), np.argmax(inside, axis=0), len(ground) - 1)[columns]
        mostly_bare = cv2.blur((ground == CellClass.BARE).view(np.uint8) * 255, (7, 7)) > 150
        on_ground = mostly_bare[rows, columns]
        kept = np.flatnonzero(on_ground | (rows <= tops + 2))[:_MAX_CORNERS]
        below = cell_centers(np.column_stack([columns, tops]), ground.shape, self.lens)
        feet = np.where(on_ground[:, None], pixels, below)
        rays, footing = self.lens.unproject(np.array([pixels[kept], feet[kept]]))
        valid = np.isfinite(rays[:, 0] + footing[:, 0])
        return Matches(rays[valid], rays[valid], footing[valid], on_ground[kept][valid])

    def follow(
        self, before: FlowFrame, after: FlowFrame, corners: Matches, guess: Array
    ) -> Matches:
        """Find the corners again, starting from the rays `guess` (n, 3)."""
        origins, starts = self.lens.project(np.array([corners.before, guess])).astype(np.float32)
        kept = np.flatnonzero(self.lens.contains(starts, -2))
        rays = np.empty((0, 3))
        if len(kept):
            found, status, _ = cv2.calcOpticalFlowPyrLK(
                before.gray,
                after.gray,
                origins[kept],
                starts[kept],
                winSize=(16, 16),
                maxLevel=2,
                criteria=_STOP,
                flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
            )
            found = found.reshape(-1, 2)
            rays = self.lens.unproject(found)
            good = (status.ravel() > 0) & np.isfinite(rays[:, 0]) & self.lens.contains(found)
            good &= _likeness(before.gray, origins[kept], after.gray, found) > 0.6
            kept, rays = kept[good], rays[good]
        return Matches(corners.before[kept], rays, corners.footing[kept], corners.on_ground[kept])

    def _correlate(self, before: Array, after: Array) -> Array:
        rows, columns = self._padding
        padded = cv2.copyMakeBorder(before, rows, rows, columns, columns, cv2.BORDER_CONSTANT)
        return cv2.matchTemplate(padded, after, cv2.TM_CCORR)


_PATCH = np.mgrid[-6:7:2, -6:7:2].reshape(2, -1).T.astype(np.float32, order="C")
_CENTERING = np.eye(len(_PATCH), dtype=np.float32) - np.float32(1 / len(_PATCH))


def _likeness(before: Array, origins: Array, after: Array, found: Array) -> Array:
    """The correlation (n,) of the patches: the flow also "finds" corners in a covered frame."""
    a, b = (
        cv2.remap(image, at[:, None] + _PATCH, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        @ _CENTERING
        for image, at in ((before, origins), (after, found))
    )
    return np.vecdot(a, b) / np.sqrt(np.vecdot(a, a) * np.vecdot(b, b) + 1e3)


def _strongest_corners(gray: Array) -> Array:
    """The best corner (n, 2) of each cell of a grid, strongest first."""
    strength = cv2.cornerMinEigenVal(gray, 3)[2:-2, 2:-2]
    rows, columns = strength.shape[0] // _CELL, strength.shape[1] // _CELL
    blocks = strength[: rows * _CELL, : columns * _CELL].reshape(rows, _CELL, columns, _CELL)
    cells = blocks.transpose(0, 2, 1, 3).reshape(rows * columns, _CELL * _CELL)
    best, peaks = cells.argmax(axis=1), cells.max(axis=1)
    order = np.argsort(-peaks)[: np.count_nonzero(peaks > 2e-5)]
    u = order % max(columns, 1) * _CELL + best[order] % _CELL
    v = order // max(columns, 1) * _CELL + best[order] // _CELL
    return np.column_stack([u, v]) + 2
