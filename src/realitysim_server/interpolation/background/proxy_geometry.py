"""The stand-in for a venue's shape: the ground, four low walls, and the hall behind them."""

import math
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.field import Field

BACKDROP_SIZE = 1408
"""The backdrop is a square picture of the hall, seen from above the center mark with the zenith
in its middle. It has neither a seam nor a pole, and half a turn of the field turns it likewise.
"""

_MAX_ZENITH_ANGLE = math.radians(125)  # at the middle of the backdrop's edge
_MIN_CLEARANCE = 0.5  # meters from a camera to the walls and the ceiling
# Between these two heights in meters, a low wall leans back to the outer wall.
LOW = 1.7
_OUTER_WALL_START = 2.4


@dataclass(frozen=True, slots=True)
class ProxyGeometry:
    """`gaps` (5,) are the meters from the carpet to the walls at −x, +x, −y and +y, and from
    those to the hall's own walls. The low ones are boards and spectators.
    """

    field: Field
    gaps: Array

    @property
    def eye(self) -> Array:
        """From where (3,) the backdrop is seen."""
        return np.array([0, 0, 0.35 * self.field.half_carpet.min()])

    def bounds(self, origin: Array) -> Array:
        """Of the low walls (3, 2), pushed out where `origin` (3,) would not be well inside."""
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
        """Where rays (n, 3) from `origin` (3,) meet a box as high as the hall: points (n, 3)."""
        return _hit(self.bounds(origin), 0.0, origin, np.ascontiguousarray(rays, dtype=float))

    def hit_behind(self, origin: Array, rays: Array) -> Array:
        """As `hit`, but a ray that clears the low walls goes on to the hall's.

        That is truer between close places. Between far ones it would bend what stands in between.
        """
        rays = np.ascontiguousarray(rays, dtype=float)
        return _hit(self.bounds(origin), float(self.gaps[4]), origin, rays)

    def to_backdrop(self, points: Array) -> Array:
        """The backdrop's pixels (n, 2) float32 of points (n, 3)."""
        x, y, z = (points - self.eye).astype(np.float32).T
        level = np.sqrt(x * x + y * y) + np.float32(1e-9)
        scale = np.arctan2(level, z) / level * np.float32(BACKDROP_SIZE / 2 / _MAX_ZENITH_ANGLE)
        return np.array([x * scale, y * scale]).T.copy() + np.float32(BACKDROP_SIZE / 2 - 0.5)

    def from_backdrop(self, pixels: Array) -> Array:
        """The points (n, 3) of the hall that the backdrop's pixels (n, 2) show."""
        flat = (pixels - (BACKDROP_SIZE / 2 - 0.5)) * (2 * _MAX_ZENITH_ANGLE / BACKDROP_SIZE)
        angle = np.hypot(*flat.T)
        level = flat * np.sinc(np.minimum(angle, 3) / np.pi)[:, None]
        return self.hit(self.eye, np.column_stack([level, np.cos(np.minimum(angle, 3))]))


@compiled
def _hit(bounds: Array, behind: float, origin: Array, rays: Array) -> Array:
    points = np.empty_like(rays)
    for i in range(len(rays)):
        # Inverse distances to the low wall and to the hall.
        near = far = 1e-6
        for axis in range(3):
            speed = abs(rays[i, axis])
            room = abs(bounds[axis, 1 if rays[i, axis] > 0 else 0] - origin[axis])
            near, far = max(near, speed / room), max(far, speed / (room + behind * (axis < 2)))
        lean = min(max((origin[2] + rays[i, 2] / near - LOW) / (_OUTER_WALL_START - LOW), 0.0), 1.0)
        for axis in range(3):
            points[i, axis] = origin[axis] + rays[i, axis] / (near + lean * (far - near))
    return points
