"""Tracks corners from one frame to the next, even through large turns of the head."""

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
from realitysim_server.localization.parameters.motion import OpticalFlowParameters
from realitysim_server.localization.parameters.tracking import DEFAULT_TRACKING

_STOP_CRITERIA = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS


@dataclass(frozen=True, slots=True)
class FlowFrame:
    """A frame that is prepared for optical flow.

    `gray` and `half` are gray images of two sizes. `strip` is a small panorama of the local
    contrast, on a grid of azimuth and elevation.
    """

    gray: Array
    half: Array
    strip: Array


@dataclass(frozen=True, slots=True)
class Matches:
    """The unit rays (n, 3) of the same corners `before` and `after`, each in its camera's frame.

    `ground_rays` (n, 3) is the ray to the ground under each corner. It is the corner's own ray if
    the corner lies `on_ground`, and otherwise the ray to the field boundary below it.
    """

    before: Array
    after: Array
    ground_rays: Array
    on_ground: Array


class OpticalFlow:
    """Finds the coarse rotation by correlation, and then tracks corners with Lucas-Kanade."""

    def __init__(
        self,
        lens: Lens,
        mount: Mount,
        parameters: OpticalFlowParameters = DEFAULT_TRACKING.optical_flow,
    ) -> None:
        self._parameters = parameters
        columns = min(parameters.image_width, lens.width)
        self.lens = lens.resized(columns, max(2, round(lens.height * columns / lens.width)))
        # On a grid of azimuth and elevation a turn of the head is a plain shift.
        level_from_camera = rotation_from_angles(0, mount.pitch, mount.roll)
        rays = self.lens.sample_rays() @ level_from_camera.T
        max_azimuth = min(np.nanmax(np.abs(np.arctan2(rays[:, 1], rays[:, 0]))), 1.6)
        lowest, highest = np.arcsin([np.nanmin(rays[:, 2]), np.nanmax(rays[:, 2])]).clip(-1.2, 1.2)
        self._cell_angle = 2 * max_azimuth / parameters.panorama_columns
        rows = max(4, round((highest - lowest) / self._cell_angle))
        azimuth, elevation = np.meshgrid(
            max_azimuth - self._cell_angle * np.arange(parameters.panorama_columns),
            highest - self._cell_angle * np.arange(rows),
        )
        level = np.dstack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)])
        pixels = self.lens.project(level @ level_from_camera)
        self._in_view = self.lens.contains(pixels, -3).astype(np.float32)
        self._strip_pixels = np.nan_to_num((pixels + 0.5) / 4 - 0.5).astype(np.float32)
        self._padding = (
            min(round(parameters.max_pitch_change / self._cell_angle), rows // 2),
            min(
                round(parameters.max_yaw_change / self._cell_angle),
                round(0.65 * parameters.panorama_columns),
            ),
        )
        self._overlap = np.sqrt(np.maximum(self._correlate(self._in_view, self._in_view), 20))

    def flow_frame(self, image: Image) -> FlowFrame:
        """Prepare an image for the other methods."""
        gray = shrink(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), (self.lens.width, self.lens.height))
        half = cv2.pyrDown(gray)
        quarter = cv2.pyrDown(half).astype(np.float32)
        strip = cv2.remap(
            quarter, self._strip_pixels, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
        )
        detail = (strip - cv2.blur(strip, (5, 5))) * self._in_view
        return FlowFrame(gray, half, detail / np.sqrt(cv2.blur(detail * detail, (7, 7)) + 16))

    def coarse_turn(self, before: FlowFrame, after: FlowFrame) -> tuple[float, float]:
        """Return the rough changes of yaw and pitch in radians."""
        scores = self._correlate(before.strip, after.strip) / self._overlap
        if not scores.max() > 0:
            return 0.0, 0.0
        row, column = np.unravel_index(np.argmax(scores), scores.shape)
        return (self._padding[1] - column) * self._cell_angle, (
            row - self._padding[0]
        ) * self._cell_angle

    def corners(self, flow_frame: FlowFrame, features: FrameFeatures) -> Matches:
        """Return the corners to track, with `after` equal to `before`.

        Corners of objects on the field are left out, because those objects may move.
        """
        pixels = 2.0 * _strongest_corners(flow_frame.half, self._parameters)
        ground = features.ground
        rows, columns = cells_at(pixels, ground.shape, self.lens)
        inside = ground >= CellClass.HIDDEN
        tops = np.where(inside.any(axis=0), np.argmax(inside, axis=0), len(ground) - 1)[columns]
        mostly_bare = cv2.blur((ground == CellClass.BARE).view(np.uint8) * 255, (7, 7)) > 150
        on_ground = mostly_bare[rows, columns]
        kept = np.flatnonzero(on_ground | (rows <= tops + 2))[: self._parameters.max_corners]
        below = cell_centers(np.column_stack([columns, tops]), ground.shape, self.lens)
        ground_pixels = np.where(on_ground[:, None], pixels, below)
        rays, ground_rays = self.lens.unproject(np.array([pixels[kept], ground_pixels[kept]]))
        valid = np.isfinite(rays[:, 0] + ground_rays[:, 0])
        return Matches(rays[valid], rays[valid], ground_rays[valid], on_ground[kept][valid])

    def follow(
        self, before: FlowFrame, after: FlowFrame, corners: Matches, guess: Array
    ) -> Matches:
        """Return the corners that are found again in `after`, near the rays `guess` (n, 3)."""
        origins, starts = self.lens.project(np.array([corners.before, guess])).astype(np.float32)
        kept = np.flatnonzero(self.lens.contains(starts, -2))
        rays, parameters = np.empty((0, 3)), self._parameters
        if len(kept):
            found, status, _ = cv2.calcOpticalFlowPyrLK(
                before.gray,
                after.gray,
                origins[kept],
                starts[kept],
                winSize=(parameters.window_size, parameters.window_size),
                maxLevel=parameters.pyramid_levels,
                criteria=(_STOP_CRITERIA, parameters.max_iterations, parameters.min_update),
                flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
            )
            found = found.reshape(-1, 2)
            rays = self.lens.unproject(found)
            good = (status.ravel() > 0) & np.isfinite(rays[:, 0]) & self.lens.contains(found)
            # Lucas-Kanade reports success even in a covered frame, so the patches are compared.
            correlations = _patch_correlations(before.gray, origins[kept], after.gray, found)
            good &= correlations > parameters.min_correlation
            kept, rays = kept[good], rays[good]
        return Matches(
            corners.before[kept], rays, corners.ground_rays[kept], corners.on_ground[kept]
        )

    def _correlate(self, before: Array, after: Array) -> Array:
        rows, columns = self._padding
        padded = cv2.copyMakeBorder(before, rows, rows, columns, columns, cv2.BORDER_CONSTANT)
        return cv2.matchTemplate(padded, after, cv2.TM_CCORR)


_PATCH = np.mgrid[-6:7:2, -6:7:2].reshape(2, -1).T.astype(np.float32, order="C")
_CENTERING = np.eye(len(_PATCH), dtype=np.float32) - np.float32(1 / len(_PATCH))


def _patch_correlations(before: Array, origins: Array, after: Array, found: Array) -> Array:
    """Return the normalized correlations (n,) of the patches around two sets of pixels (n, 2)."""
    a, b = (
        cv2.remap(image, at[:, None] + _PATCH, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        @ _CENTERING
        for image, at in ((before, origins), (after, found))
    )
    return np.vecdot(a, b) / np.sqrt(np.vecdot(a, a) * np.vecdot(b, b) + 1e3)


def _strongest_corners(gray: Array, parameters: OpticalFlowParameters) -> Array:
    """Return the pixel (n, 2) of the best corner in each cell of a grid, strongest first."""
    size = parameters.corner_spacing
    strength = cv2.cornerMinEigenVal(gray, 3)[2:-2, 2:-2]
    rows, columns = strength.shape[0] // size, strength.shape[1] // size
    blocks = strength[: rows * size, : columns * size].reshape(rows, size, columns, size)
    cells = blocks.transpose(0, 2, 1, 3).reshape(rows * columns, size * size)
    best, peaks = cells.argmax(axis=1), cells.max(axis=1)
    order = np.argsort(-peaks)[: np.count_nonzero(peaks > parameters.min_corner_strength)]
    u = order % max(columns, 1) * size + best[order] % size
    v = order // max(columns, 1) * size + best[order] // size
    return np.column_stack([u, v]) + 2
