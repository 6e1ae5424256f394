"""Projects the same points into many posed cameras at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose

NOWHERE = -30_000.0
"""The pixel coordinate of a point that a lens cannot map."""

_TABLE_SIZE = 512


@dataclass(frozen=True, slots=True)
class Cameras:
    """A batch of k cameras as arrays.

    `poses` (k, 4, 3) hold `field_from_camera` and then the position. The rows of `lenses` come from
    `_packed_lens`.
    """

    poses: Array
    lenses: Array

    @classmethod
    def of(cls, posed: Sequence[tuple[Lens, Pose]]) -> "Cameras":
        poses = np.array([_packed_pose(pose) for _, pose in posed]).reshape(len(posed), 4, 3)
        lenses = np.array([_packed_lens(lens) for lens, _ in posed]).reshape(
            len(posed), 10 + _TABLE_SIZE
        )
        return cls(poses, lenses)

    def __getitem__(self, chosen: Array | slice) -> "Cameras":
        return Cameras(self.poses[chosen], self.lenses[chosen])

    @property
    def positions(self) -> Array:
        return self.poses[:, 3]

    @property
    def focals(self) -> Array:
        return self.lenses[:, 0]

    @property
    def sizes(self) -> Array:
        return self.lenses[:, 6:8]

    def project(self, points: Array) -> tuple[Array, Array]:
        """Return the pixels (k, n, 2) of field points (n, 3), and their insets (k, n).

        An inset is the distance from the image's edge as a share of the image's long side. It is
        negative outside the image.
        """
        return _project(self.poses, self.lenses, points)


@lru_cache(maxsize=4096)
def _packed_pose(pose: Pose) -> Array:
    return np.vstack([pose.field_from_camera, pose.position])


@lru_cache(maxsize=256)
def _packed_lens(lens: Lens) -> Array:
    """Return ten intrinsics, and then a table of the radial gain by tan(angle off axis / 2)."""
    widest = math.tan(lens.max_angle / 2)
    halves = np.maximum(np.linspace(0, widest, _TABLE_SIZE), 1e-9) * (1 - 1e-12)
    gains = lens.radius_at(2 * np.arctan(halves)) / halves
    tangential = (0.0, 0.0) if lens.is_fisheye else lens.distortion[2:4]
    sizes = lens.width, lens.height, (_TABLE_SIZE - 1) / widest, 1 / max(lens.width, lens.height)
    return np.r_[lens.fx, lens.fy, lens.cx, lens.cy, tangential, sizes, gains]


@compiled
def _project(poses: Array, lenses: Array, points: Array) -> tuple[Array, Array]:
    pixels = np.empty((len(poses), len(points), 2), np.float32)
    insets = np.empty((len(poses), len(points)), np.float32)
    for k in range(len(poses)):
        r, lens = poses[k], lenses[k]
        fx, fy, cx, cy, p1, p2, width, height, per_tangent, per_side = lens[:10]
        for i in range(len(points)):
            x, y, z = points[i, 0] - r[3, 0], points[i, 1] - r[3, 1], points[i, 2] - r[3, 2]
            forward = x * r[0, 0] + y * r[1, 0] + z * r[2, 0]
            right = -(x * r[0, 1] + y * r[1, 1] + z * r[2, 1])
            down = -(x * r[0, 2] + y * r[1, 2] + z * r[2, 2])
            scale = 1 / (math.sqrt(x * x + y * y + z * z) + forward)
            index = math.sqrt(right * right + down * down) * scale * per_tangent
            u = v = NOWHERE
            if forward > 0 and index < _TABLE_SIZE - 1:
                row = int(index)
                gain = (lens[10 + row] + (index - row) * (lens[11 + row] - lens[10 + row])) * scale
                u, v = right * gain, down * gain
                if p1 != 0 or p2 != 0:
                    a, b = right / forward, down / forward
                    u += 2 * p1 * a * b + p2 * (3 * a * a + b * b)
                    v += 2 * p2 * a * b + p1 * (a * a + 3 * b * b)
                u = min(max(fx * u + cx, NOWHERE), -NOWHERE)
                v = min(max(fy * v + cy, NOWHERE), -NOWHERE)
            pixels[k, i, 0], pixels[k, i, 1] = u, v
            insets[k, i] = min(min(u, v) + 0.5, min(width - u, height - v) - 0.5) * per_side
    return pixels, insets
