"""Maps pixels to the ground without a camera model (Weigel et al., §3.2)."""

import math
from functools import cached_property

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.ground.point_pairs import check_pairs, distance_and_bearing

_MAX_LEFT_OUT = 300
_ERROR_IF_UNTESTED = 0.2


class GroundMesh:
    """An image-to-ground mapping that is linear within each Delaunay triangle of the pixels.

    The `pixels` (n, 2) show the ground `points` (n, 2). `viewpoint` is the camera's x, y and yaw in
    the frame of the points, and distances are measured from there.
    """

    def __init__(
        self,
        width: int,
        height: int,
        pixels: Array,
        points: Array,
        viewpoint: tuple[float, float, float] = (0.0, 0.0, 0.0),
    ) -> None:
        from scipy.interpolate import LinearNDInterpolator

        self.width, self.height, self.viewpoint = width, height, viewpoint
        self.pixels, self.points = np.array(pixels, float), np.array(points, float)
        check_pairs(width, height, self.pixels, self.points, minimum=3)
        # A pixel that was measured twice gets the mean of its points, so that the order of the
        # pairs does not matter.
        corners, corner_of_pair, counts = np.unique(
            self.pixels, axis=0, return_inverse=True, return_counts=True
        )
        sums = np.zeros_like(corners)
        np.add.at(sums, corner_of_pair.ravel(), self.points)
        self._mesh = LinearNDInterpolator(corners, sums / counts[:, None])

    def to_ground(self, pixels: Array) -> Array:
        """Return the ground points (n, 2) of pixels (n, 2), or NaN outside the triangles."""
        return self._mesh(np.asarray(pixels, float))

    @cached_property
    def error(self) -> float:
        """The leave-one-out RMS error of the distance, as a fraction of the distance.

        Corners on the convex hull cannot be tested. If there are no others, the error is taken as
        20%.
        """
        from scipy.interpolate import LinearNDInterpolator
        from scipy.spatial import QhullError

        corners, points = self._mesh.points, self._mesh.values
        starts, neighbors = self._mesh.tri.vertex_neighbor_vertices
        fitted = np.full_like(points, np.nan)
        for index in range(0, len(corners), math.ceil(len(corners) / _MAX_LEFT_OUT)):
            # Removing a corner changes only the triangles between its neighbors.
            ring = neighbors[starts[index] : starts[index + 1]]
            try:
                fitted[index] = LinearNDInterpolator(corners[ring], points[ring])(*corners[index])
            except (QhullError, ValueError):
                continue
        true, predicted = (distance_and_bearing(p, self.viewpoint)[:, 0] for p in (points, fitted))
        # The divisor has a lower limit, since a point right under the camera has a distance near 0.
        errors = (predicted - true) / np.maximum(true, np.median(true) / 4)
        errors = errors[np.isfinite(errors)]
        return float(np.sqrt(np.mean(errors**2))) if len(errors) else _ERROR_IF_UNTESTED
