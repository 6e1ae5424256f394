"""From pixels to the ground without a camera model (Weigel et al., §3.2)."""

import math
from functools import cached_property

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.ground.point_pairs import check_pairs, distance_and_bearing

_MAX_LEFT_OUT = 300
_ERROR_IF_UNTESTED = 0.2


class GroundMesh:
    """Linear in each Delaunay triangle of the `pixels` (n, 2) that show ground `points` (n, 2).

    `viewpoint` is the camera's x, y and yaw in the points' frame: distances run from there.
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
        # A pixel that was measured twice gets the mean, whatever the order of the pairs.
        corners, owners, counts = np.unique(
            self.pixels, axis=0, return_inverse=True, return_counts=True
        )
        sums = np.zeros_like(corners)
        np.add.at(sums, owners.ravel(), self.points)
        self._mesh = LinearNDInterpolator(corners, sums / counts[:, None])

    def to_ground(self, pixels: Array) -> Array:
        """The ground points (n, 2) that pixels (n, 2) show; NaN outside the triangles."""
        return self._mesh(np.asarray(pixels, float))

    @cached_property
    def error(self) -> float:
        """The RMS error in distance, as a share of the distance, at corners that are left out.

        Corners on the hull cannot be tested. If there are no others, it is taken as 20%.
        """
        from scipy.interpolate import LinearNDInterpolator
        from scipy.spatial import QhullError

        corners, points = self._mesh.points, self._mesh.values
        starts, neighbors = self._mesh.tri.vertex_neighbor_vertices
        guesses = np.full_like(points, np.nan)
        for index in range(0, len(corners), math.ceil(len(corners) / _MAX_LEFT_OUT)):
            # Taking a corner away changes only the triangles between its neighbors.
            ring = neighbors[starts[index] : starts[index + 1]]
            try:
                guesses[index] = LinearNDInterpolator(corners[ring], points[ring])(*corners[index])
            except (QhullError, ValueError):
                continue
        true, guessed = (distance_and_bearing(p, self.viewpoint)[:, 0] for p in (points, guesses))
        # A point right under the camera has no distance to speak of.
        shares = (guessed - true) / np.maximum(true, np.median(true) / 4)
        shares = shares[np.isfinite(shares)]
        return float(np.sqrt(np.mean(shares**2))) if len(shares) else _ERROR_IF_UNTESTED
