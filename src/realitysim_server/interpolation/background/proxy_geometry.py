"""Approximates a venue's shape by the ground and a depth map of the surroundings, or by walls."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.field import Field

BACKDROP_SIZE = 1408
"""The side in pixels of the backdrop, a square panorama of the venue's surroundings.

It is seen from above the center mark, with the zenith in its middle. It has no seam and no pole,
and turning the field by 180° turns the backdrop by 180°.
"""

BACKDROP_STEP = 8  # backdrop pixels between two nodes of its mesh
_MARCHING_STEPS, _BISECTIONS = 12, 5
_MAX_ZENITH_ANGLE = math.radians(125)  # at the middle of the backdrop's edge
_MIN_CLEARANCE = 0.5  # meters from a camera to the walls and the ceiling
# Between these two heights in meters, a low wall leans back to the outer wall.
LOW_WALL_HEIGHT = 1.7
_OUTER_WALL_START = 2.4


@dataclass(frozen=True, slots=True)
class ProxyGeometry:
    """The simple shape onto which frames are projected.

    `inverse_ranges` are the inverse distances from the `eye` to the surroundings at the backdrop's
    nodes, as if there were no floor. Frames from a single place give none, and walls are used.

    `gaps` (5,) are the meters from the carpet to the low walls at −x, +x, −y and +y, and then from
    the low walls to the outer walls. The low walls represent boards and spectators.
    """

    field: Field
    gaps: Array
    inverse_ranges: Array | None = None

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
        """Return the points (n, 3) where rays (n, 3) from `origin` (3,) meet the geometry."""
        if self.inverse_ranges is not None:
            rays = np.ascontiguousarray(rays, dtype=float)
            return _march(self.inverse_ranges, self.eye, self.field.half_carpet, origin, rays)
        return _hit(self.bounds(origin), 0.0, origin, np.ascontiguousarray(rays, dtype=float))

    def hit_behind(self, origin: Array, rays: Array) -> Array:
        """Return points as `hit` does, but let rays above the low walls reach the outer walls.

        That is more accurate between nearby cameras. Between distant cameras, it would bend objects
        that stand between the two walls.
        """
        if self.inverse_ranges is not None:
            return self.hit(origin, rays)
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
        directions = backdrop_directions(pixels)
        if self.inverse_ranges is None:
            return self.hit(self.eye, directions)
        nodes = ((pixels[:, None] + 0.5) / BACKDROP_STEP + 0.5).astype(np.float32)
        inverse = cv2.remap(
            self.inverse_ranges, nodes, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
        )
        return self.eye + directions / np.maximum(inverse, -directions[:, 2:] / self.eye[2])


def backdrop_directions(pixels: Array) -> Array:
    """Return the unit rays (..., 3) from the eye to the backdrop's pixels (..., 2)."""
    angles = (pixels - (BACKDROP_SIZE / 2 - 0.5)) * (2 * _MAX_ZENITH_ANGLE / BACKDROP_SIZE)
    angle = np.linalg.norm(angles, axis=-1, keepdims=True)
    limited = np.minimum(angle, 3)
    return np.concatenate([angles / (angle + 1e-12) * np.sin(limited), np.cos(limited)], axis=-1)


@compiled
def _is_inside(inverse_ranges: Array, x: float, y: float, z: float) -> bool:
    """Return whether a point, given relative to the eye, lies in front of the surroundings."""
    level = math.sqrt(x * x + y * y) + 1e-9
    scale = math.atan2(level, z) / level * (BACKDROP_SIZE / 2 / _MAX_ZENITH_ANGLE / BACKDROP_STEP)
    middle, last = (len(inverse_ranges) - 1) / 2, len(inverse_ranges) - 1.001
    u, v = min(max(middle + x * scale, 0.0), last), min(max(middle + y * scale, 0.0), last)
    i, j = int(u), int(v)
    upper = inverse_ranges[j, i] + (u - i) * (inverse_ranges[j, i + 1] - inverse_ranges[j, i])
    lower = inverse_ranges[j + 1, i] * (i + 1 - u) + inverse_ranges[j + 1, i + 1] * (u - i)
    return bool((upper + (v - j) * (lower - upper)) ** 2 * (level * level + z * z) < 1)


@compiled
def _march(inverse_ranges: Array, eye: Array, half: Array, origin: Array, rays: Array) -> Array:
    """Step along each ray from the carpet's edge, in inverse distance, until it is outside."""
    points = np.empty_like(rays)
    x, y, z = origin[0] - eye[0], origin[1] - eye[1], origin[2] - eye[2]
    for n in range(len(rays)):
        dx, dy, dz = rays[n, 0], rays[n, 1], rays[n, 2]
        inner = max(dz / max(eye[2] + 1 - origin[2], 1e-3), 1e-3)
        for axis in range(2):
            edge = half[axis] - math.copysign(1.0, rays[n, axis]) * origin[axis]
            inner = max(inner, abs(rays[n, axis]) / max(edge, 1e-3))
        length = math.sqrt(dx * dx + dy * dy + dz * dz)
        inner, outer = min(inner, length / _MIN_CLEARANCE), max(-dz / origin[2], length / 100)
        if inner > outer:
            step = (inner - outer) / _MARCHING_STEPS
            for _ in range(_MARCHING_STEPS):
                t = 1 / (inner - step)
                if not _is_inside(inverse_ranges, x + t * dx, y + t * dy, z + t * dz):
                    for _ in range(_BISECTIONS):
                        step /= 2
                        t = 1 / (inner - step)
                        inner -= step * _is_inside(
                            inverse_ranges, x + t * dx, y + t * dy, z + t * dz
                        )
                    outer = inner - step / 2
                    break
                inner -= step
        for axis in range(3):
            points[n, axis] = origin[axis] + rays[n, axis] / outer
    return points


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
