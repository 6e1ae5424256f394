"""Approximates a venue's shape by the ground, four low walls, and outer walls behind them."""

import math
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.field import Field

BACKDROP_SIZE = 1408
"""The side in pixels of the backdrop, a square panorama of the venue's surroundings.

It is seen from above the center mark, with the zenith in its middle. It has no seam and no pole,
and turning the field by 180° turns the backdrop by 180°.
"""

_MAX_ZENITH_ANGLE = math.radians(125)  # at the middle of the backdrop's edge
_MIN_CLEARANCE = 0.5  # meters from a camera to the walls and the ceiling
# Between these two heights in meters, a low wall leans back to the outer wall.
LOW_WALL_HEIGHT = 1.7
_OUTER_WALL_START = 2.4


@dataclass(frozen=True, slots=True)
class ProxyGeometry:
    """The simple shape onto which frames are projected.

    `gaps` (5,) are the meters from the carpet to the low walls at −x, +x, −y and +y, and then from
    the low walls to the outer walls. The low walls represent boards and spectators.
    """

    field: Field
    gaps: Array

    @property
    def eye(self) -> Array:
        """The position (3,) from which the backdrop is seen."""
        return np.array([0, 0, 0.35 * self.field.half_carpet.min()])

    def bounds(self, origin: Array) -> Array:
        """Return the box (3, 2) of the low walls, enlarged to keep `origin` (3,) well inside."""
        (x, y), (back, front, right, left, behind) = self.field.half_carpet, self.gaps
        return np.array(
            [
                [
                    min(-x - back, origin[0] - _MIN_CLEARANCE),
                    max(x + front, origin[0] + _MIN_CLEARANCE),
                ],
                [
                    min(-y - right, origin[1] - _MIN_CLEARANCE),
                    max(y + left, origin[1] + _MIN_CLEARANCE),
                ],
                [0.0, max(3 + behind / 3, origin[2] + _MIN_CLEARANCE)],
            ]
        )

    def hit(self, origin: Array, rays: Array) -> Array:
        """Return the points (n, 3) where rays (n, 3) from `origin` (3,) meet the `bounds`."""
        return _hit(self.bounds(origin), 0.0, origin, np.ascontiguousarray(rays, dtype=float))

    def hit_behind(self, origin: Array, rays: Array) -> Array:
        """Return points as `hit` does, but let rays above the low walls reach the outer walls.

        That is more accurate between nearby cameras. Between distant cameras, it would bend objects
        that stand between the two walls.
        """
        rays = np.ascontiguousarray(rays, dtype=float)
        return _hit(self.bounds(origin), float(self.gaps[4]), origin, rays)

    def to_backdrop(self, points: Array) -> Array:
        """Return the backdrop's pixels (n, 2) float32 of points (n, 3)."""
        x, y, z = (points - self.eye).astype(np.float32).T
        horizontal = np.sqrt(x * x + y * y) + np.float32(1e-9)
        scale = (
            np.arctan2(horizontal, z)
            / horizontal
            * np.float32(BACKDROP_SIZE / 2 / _MAX_ZENITH_ANGLE)
        )
        return np.array([x * scale, y * scale]).T.copy() + np.float32(BACKDROP_SIZE / 2 - 0.5)

    def from_backdrop(self, pixels: Array) -> Array:
        """Return the points (n, 3) on the proxy that the backdrop's pixels (n, 2) show."""
        angles = (pixels - (BACKDROP_SIZE / 2 - 0.5)) * (2 * _MAX_ZENITH_ANGLE / BACKDROP_SIZE)
        angle = np.hypot(*angles.T)
        horizontal = angles * np.sinc(np.minimum(angle, 3) / np.pi)[:, None]
        return self.hit(self.eye, np.column_stack([horizontal, np.cos(np.minimum(angle, 3))]))


@compiled
def _hit(bounds: Array, behind: float, origin: Array, rays: Array) -> Array:
    points = np.empty_like(rays)
    for i in range(len(rays)):
        # These are the inverse distances to the low wall and to the outer wall.
        near = far = 1e-6
        for axis in range(3):
            component = abs(rays[i, axis])
            distance = abs(bounds[axis, 1 if rays[i, axis] > 0 else 0] - origin[axis])
            near, far = (
                max(near, component / distance),
                max(far, component / (distance + behind * (axis < 2))),
            )
        lean = min(
            max(
                (origin[2] + rays[i, 2] / near - LOW_WALL_HEIGHT)
                / (_OUTER_WALL_START - LOW_WALL_HEIGHT),
                0.0,
            ),
            1.0,
        )
        for axis in range(3):
            points[i, axis] = origin[axis] + rays[i, axis] / (near + lean * (far - near))
    return points
