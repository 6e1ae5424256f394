"""The mosaic as a view sees it: the carpet with its grain, and the backdrop."""

from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.background.model import BACKDROP_STEP, carpet_cell
from realitysim_server.interpolation.background.mosaic import GRAIN_MEAN, Mosaic
from realitysim_server.interpolation.warp.canvas import Canvas
from realitysim_server.interpolation.warp.mesh import NEIGHBORS, Mesh


@dataclass(frozen=True, slots=True)
class MosaicView:
    """Arrays (rows, columns, ...) float32 at a mesh's nodes.

    `carpet` and `shown` hold a color, and then whether a frame saw it. `is_carpet` is 1 where the
    first is shown, and 0 where the backdrop is.
    """

    mosaic: Mosaic
    points: Array
    carpet: Array
    shown: Array
    wall_pixels: Array
    is_carpet: Array

    @classmethod
    def at(cls, mosaic: Mosaic, mesh: Mesh, points: Array) -> "MosaicView":
        """For nodes that meet the hall at `points` (n, 3)."""
        field, grid = mosaic.proxy.field, mesh.grid(points.astype(np.float32))
        scale, (rows, columns) = 1 / carpet_cell(field), mosaic.carpet.shape[:2]
        to_cells = np.array([[scale, 0, 0, (columns - 1) / 2], [0, scale, 0, (rows - 1) / 2]])
        wall_pixels = mesh.grid(mosaic.proxy.to_backdrop(points))
        nodes = (wall_pixels + 0.5) / BACKDROP_STEP + 0.5
        carpet, shown = (
            cv2.remap(values, where, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
            for values, where in (
                (mosaic.carpet, cv2.transform(grid, to_cells)),
                (mosaic.coarse_backdrop, nodes),
            )
        )
        x, y = field.half_carpet.tolist()
        # The carpet's edge is sharp only in the backdrop, so the cells that it crosses show that.
        on_carpet = cv2.erode(cv2.inRange(grid, (-x, -y, -1), (x, y, 1e-4)), NEIGHBORS)
        cv2.copyTo(carpet, on_carpet, shown)
        return cls(mosaic, grid, carpet, shown, wall_pixels, on_carpet * np.float32(1 / 255))

    def add_to(
        self, canvas: Canvas, pose: Pose, focal: float, weights: Array, tints: Array
    ) -> Array:
        """Add its detail with `weights` (rows, columns), and return the colors to shift by.

        `tints` (rows, columns, 3) multiply its colors.
        """
        mosaic, on_carpet = self.mosaic, weights * self.is_carpet
        on_wall = (weights - on_carpet) * tints[..., 1]
        canvas.add(mosaic.backdrop, self.wall_pixels, on_wall)
        squared = (self.points[..., 0] - pose.x) ** 2 + (self.points[..., 1] - pose.y) ** 2
        texels_a_pixel = (squared + pose.z**2) / (pose.z * focal * mosaic.texel)
        # Far away, what is left of the grain stands in for the sensor's noise.
        grainy = on_carpet / np.sqrt(np.maximum(0.5 * texels_a_pixel, 1))
        canvas.add_tiled(mosaic.grain, self.points[..., :2] / mosaic.texel, grainy)
        colors = self.shown[..., :3] * (tints * weights[..., None] - on_wall[..., None])
        return colors - (GRAIN_MEAN * grainy)[..., None]
