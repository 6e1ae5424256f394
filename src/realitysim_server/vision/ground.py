"""From pixels to places on the ground, with their uncertainty."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.ground.mesh import GroundMesh
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose, wrap_angle
from realitysim_server.vision.percepts import GroundPoint

# How well a walking robot knows its camera's tilt and height.
TILT_SIGMA, HEIGHT_SIGMA = math.radians(1.0), 0.02
_FARTHEST = 100.0


@dataclass(frozen=True)
class PosedCamera:
    """With a `field`, the pose is on that field. Without one it is in any level frame."""

    lens: Lens
    pose: Pose
    field: Field | None = None
    tilt_sigma: float = TILT_SIGMA

    def resized(self, width: int, height: int) -> "PosedCamera":
        if (width, height) == (self.lens.width, self.lens.height):
            return self
        return replace(self, lens=self.lens.resized(width, height))

    def rays(self, pixels: Array) -> Array:
        """Unit rays (..., 3) through pixels (..., 2), in the pose's frame."""
        return self.lens.unproject(pixels) @ self.pose.field_from_camera.T

    def locate(
        self, pixels: Array, sigmas: Array, heights: Array | float = 0.0
    ) -> list[GroundPoint | None]:
        """Below points at `heights` that show at pixels (n, 2), give or take `sigmas` (n,)."""
        rays = self.rays(pixels).tolist()
        heights = np.broadcast_to(heights, len(rays)).tolist()
        return list(map(self.below, rays, np.asarray(sigmas).tolist(), heights))

    def below(self, ray: Sequence[float], sigma: float, height: float = 0.0) -> GroundPoint | None:
        """The same for one of the `rays`."""
        (x, y, z), pose = ray, self.pose
        drop, angle = pose.z - height, sigma / self.lens.focal
        if not 0 < drop < -z * _FARTHEST:
            return None
        reach, heading = drop / -z, math.atan2(y, x)
        distance = reach * math.hypot(x, y)
        along = (reach**2 / drop) ** 2 * (angle**2 + self.tilt_sigma**2)
        along += (distance * HEIGHT_SIGMA * pose.z / drop) ** 2
        across = (reach * angle) ** 2 + (drop * self.tilt_sigma) ** 2
        cos, sin = math.cos(heading), math.sin(heading)
        skew = (along - across) * cos * sin
        covariance = (
            (along * cos**2 + across * sin**2, skew),
            (skew, along * sin**2 + across * cos**2),
        )
        place = pose.x + distance * cos, pose.y + distance * sin
        return GroundPoint(*place, covariance, distance, wrap_angle(heading - pose.yaw))


@dataclass(frozen=True)
class MeshCamera:
    """A Delaunay mapping, for images `scale` times as large as those it was made for."""

    mesh: GroundMesh
    scale: float = 1.0

    def resized(self, width: int, height: int) -> "MeshCamera":
        return replace(self, scale=width / self.mesh.width)

    def locate(
        self, pixels: Array, sigmas: Array, heights: Array | float = 0.0
    ) -> list[GroundPoint | None]:
        """As `PosedCamera.locate`; but a mesh knows no heights, and nothing beyond its samples."""
        steps = np.array([[0, 0], [0.01, 0], [0, 0.01]])
        own = (np.reshape(pixels, (-1, 1, 2)) + 0.5) / self.scale - 0.5 + steps
        mapped = self.mesh.to_ground(own.reshape(-1, 2)).reshape(-1, 3, 2)
        *eye, yaw = self.mesh.viewpoint
        points: list[GroundPoint | None] = []
        for (place, *others), sigma in zip(mapped, sigmas, strict=True):
            if np.isnan(place).any():
                points.append(None)
                continue
            away = place - eye
            slopes = np.nan_to_num(others - place) * sigma / (0.01 * self.scale)
            (a, b), (c, d) = (
                slopes.T @ slopes + np.outer(away, away) * self.mesh.error**2
            ).tolist()
            bearing = wrap_angle(math.atan2(away[1], away[0]) - yaw)
            x, y = place.tolist()
            points.append(GroundPoint(x, y, ((a, b), (c, d)), math.hypot(*away), bearing))
        return points


GroundCamera = PosedCamera | MeshCamera
