"""Projects pixels onto the ground, and gives the uncertainty of the result."""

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

# The sigmas of a walking robot's camera: its tilt in radians, and its height as a share.
TILT_SIGMA, HEIGHT_SIGMA = math.radians(1.0), 0.02
_MAX_RAY_LENGTH = 100.0


@dataclass(frozen=True)
class PosedCamera:
    """A lens with a pose, whose tilt has the sigma `tilt_sigma` in radians.

    With a `field`, the pose is on that field. Without one, it is in any level frame.
    """

    lens: Lens
    pose: Pose
    field: Field | None = None
    tilt_sigma: float = TILT_SIGMA

    def resized(self, width: int, height: int) -> "PosedCamera":
        """Return the same camera for images of another size."""
        if (width, height) == (self.lens.width, self.lens.height):
            return self
        return replace(self, lens=self.lens.resized(width, height))

    def rays(self, pixels: Array) -> Array:
        """Return the unit rays (..., 3) through pixels (..., 2), in the frame of the pose."""
        return self.lens.unproject(pixels) @ self.pose.field_from_camera.T

    def locate(
        self, pixels: Array, sigmas: Array, heights: Array | float = 0.0
    ) -> list[GroundPoint | None]:
        """Return the ground points below the points that appear at pixels (n, 2).

        Those points are `heights` meters above the ground, and `sigmas` (n,) are in pixels. A
        result is None if its ray does not descend to that height within 100 m.
        """
        rays = self.rays(pixels).tolist()
        heights = np.broadcast_to(heights, len(rays)).tolist()
        return list(map(self.below, rays, np.asarray(sigmas).tolist(), heights))

    def below(self, ray: Sequence[float], sigma: float, height: float = 0.0) -> GroundPoint | None:
        """Return the ground point for one of the `rays`, as `locate` does for a pixel."""
        (x, y, z), pose = ray, self.pose
        drop, angle = pose.z - height, sigma / self.lens.focal
        if not 0 < drop < -z * _MAX_RAY_LENGTH:
            return None
        ray_length, heading = drop / -z, math.atan2(y, x)
        distance = ray_length * math.hypot(x, y)
        along = (ray_length**2 / drop) ** 2 * (angle**2 + self.tilt_sigma**2)
        along += (distance * HEIGHT_SIGMA * pose.z / drop) ** 2
        across = (ray_length * angle) ** 2 + (drop * self.tilt_sigma) ** 2
        cos, sin = math.cos(heading), math.sin(heading)
        cross = (along - across) * cos * sin
        covariance = (
            (along * cos**2 + across * sin**2, cross),
            (cross, along * sin**2 + across * cos**2),
        )
        place = pose.x + distance * cos, pose.y + distance * sin
        return GroundPoint(*place, covariance, distance, wrap_angle(heading - pose.yaw))


@dataclass(frozen=True)
class MeshCamera:
    """A camera that maps pixels to the ground with a Delaunay mesh.

    Its images are `scale` times as large as those that the mesh was made for.
    """

    mesh: GroundMesh
    scale: float = 1.0

    def resized(self, width: int, height: int) -> "MeshCamera":
        """Return the same camera for images of another size."""
        return replace(self, scale=width / self.mesh.width)

    def locate(
        self, pixels: Array, sigmas: Array, heights: Array | float = 0.0
    ) -> list[GroundPoint | None]:
        """Return the ground points of pixels (n, 2), as `PosedCamera.locate` does.

        A mesh ignores `heights`, and gives None outside the area of its samples.
        """
        steps = np.array([[0, 0], [0.01, 0], [0, 0.01]])
        mesh_pixels = (np.reshape(pixels, (-1, 1, 2)) + 0.5) / self.scale - 0.5 + steps
        mapped = self.mesh.to_ground(mesh_pixels.reshape(-1, 2)).reshape(-1, 3, 2)
        *viewpoint, yaw = self.mesh.viewpoint
        points: list[GroundPoint | None] = []
        for (place, *others), sigma in zip(mapped, sigmas, strict=True):
            if np.isnan(place).any():
                points.append(None)
                continue
            offset = place - viewpoint
            jacobian = np.nan_to_num(others - place) * sigma / (0.01 * self.scale)
            (a, b), (c, d) = (
                jacobian.T @ jacobian + np.outer(offset, offset) * self.mesh.error**2
            ).tolist()
            bearing = wrap_angle(math.atan2(offset[1], offset[0]) - yaw)
            x, y = place.tolist()
            points.append(GroundPoint(x, y, ((a, b), (c, d)), math.hypot(*offset), bearing))
        return points


GroundCamera = PosedCamera | MeshCamera
