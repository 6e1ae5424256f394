"""Samples the mosaic for a view: the carpet with its texture and grain, and the backdrop."""

from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.background.carpet_texture import MIP_RATIO, TEXTURE_MEAN
from realitysim_server.interpolation.background.grain import NOISE_MEAN
from realitysim_server.interpolation.background.model import TEXELS_PER_CELL, carpet_cell
from realitysim_server.interpolation.background.mosaic import GRAIN_MEAN, Mosaic
from realitysim_server.interpolation.background.proxy_geometry import BACKDROP_STEP
from realitysim_server.interpolation.warp.canvas import Canvas
from realitysim_server.interpolation.warp.mesh import NEIGHBORS, Mesh, node_pixels
from realitysim_server.interpolation.warp.mixing import ramp

_MAX_GAIN = 1.7  # The canvas's sums overflow at twice the brightest color.


@dataclass(frozen=True, slots=True)
class MosaicView:
    """The mosaic as a view sees it, in float32 arrays (rows, columns, ...) at the mesh's nodes.

    `carpet` is the carpet's color, and `shown` is the color that the view shows. The fourth channel
    of both is 1 where a frame saw the place. `is_carpet` is 1 where the view shows the carpet, and
    0 where it shows the backdrop, at the backdrop's `wall_pixels`.
    """

    mosaic: Mosaic
    points: Array
    carpet: Array
    shown: Array
    wall_pixels: Array
    is_carpet: Array

    @classmethod
    def at(cls, mosaic: Mosaic, mesh: Mesh, points: Array) -> "MosaicView":
        """Sample the mosaic for nodes whose rays meet the proxy geometry at `points` (n, 3)."""
        field, grid = mosaic.proxy.field, mesh.grid(points.astype(np.float32))
        scale, (rows, columns) = 1 / carpet_cell(field), mosaic.carpet.shape[:2]
        to_cells = np.array([[scale, 0, 0, (columns - 1) / 2], [0, scale, 0, (rows - 1) / 2]])
        wall_pixels = mesh.grid(mosaic.proxy.to_backdrop(points))
        nodes = (wall_pixels + 0.5) / BACKDROP_STEP + 0.5
        carpet, visible = (
            cv2.remap(values, where, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
            for values, where in (
                (mosaic.carpet, cv2.transform(grid, to_cells)),
                (mosaic.coarse_backdrop, nodes),
            )
        )
        x, y = field.half_carpet.tolist()
        # The carpet's edge is sharp only in the backdrop, so cells on the edge use the backdrop.
        on_carpet = cv2.erode(cv2.inRange(grid, (-x, -y, -1), (x, y, 1e-4)), NEIGHBORS)
        cv2.copyTo(carpet, on_carpet, visible)
        return cls(mosaic, grid, carpet, visible, wall_pixels, on_carpet * np.float32(1 / 255))

    def add_to(
        self, canvas: Canvas, pose: Pose, focal: float, weights: Array, tints: Array
    ) -> Array:
        """Add the mosaic's detail to the canvas, and return the colors for `Canvas.shift`.

        `weights` (rows, columns) are the mosaic's share of the view, and `tints` (rows, columns, 3)
        multiply its colors.
        """
        mosaic, on_carpet = self.mosaic, weights * self.is_carpet
        on_wall = (weights - on_carpet) * np.minimum(tints[..., 1], _MAX_GAIN)
        canvas.add(mosaic.backdrop, self.wall_pixels, on_wall)
        squared = (self.points[..., 0] - pose.x) ** 2 + (self.points[..., 1] - pose.y) ** 2
        range_squared = squared + pose.z**2
        texels_per_pixel = range_squared / (pose.z * focal * mosaic.texel)
        # Seen from afar, the blades of a carpet still show some grain.
        grain_weights = on_carpet / np.sqrt(np.maximum(0.5 * texels_per_pixel, 1))
        canvas.add_tiled(mosaic.grain, self.points[..., :2] / mosaic.texel, grain_weights)
        means = GRAIN_MEAN * grain_weights
        # This is the mean of the two sides of a pixel's footprint.
        footprints = range_squared**0.75 / (pose.z**0.5 * focal)
        texel, remaining = carpet_cell(mosaic.proxy.field) / TEXELS_PER_CELL, on_carpet
        for level in mosaic.texture:
            own = remaining * ramp(footprints / texel, 3.0, 2.0)
            middle = (np.array(level.shape[1::-1], np.float32) - 1) / 2
            canvas.add(level, self.points[..., :2] / texel + middle, own)
            means, remaining, texel = means + TEXTURE_MEAN * own, remaining - own, texel * MIP_RATIO
        if mosaic.noise is not None:
            # The noise moves with the pose, so that it is new in each frame but can be repeated.
            shift = np.rint(np.array([pose.x + pose.yaw, pose.y + pose.pitch]) * 9973) % 512
            pixels = node_pixels(canvas.sums.shape[2], canvas.sums.shape[1], canvas.step)
            canvas.add_tiled(mosaic.noise, pixels + shift, weights)
            means = means + NOISE_MEAN * weights
        colors = self.shown[..., :3] * (tints * weights[..., None] - on_wall[..., None])
        return colors - means[..., None]
