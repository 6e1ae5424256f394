"""Projects between the field and the image of a posed camera. What cannot be mapped is NaN."""

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose


def field_to_pixel(lens: Lens, pose: Pose, points: Array) -> Array:
    """Return the pixels (..., 2) of field points (..., 3) or of ground points (..., 2)."""
    points = np.asarray(points, dtype=float)
    if points.shape[-1] == 2:
        points = np.concatenate([points, np.zeros((*points.shape[:-1], 1))], axis=-1)
    return lens.project(pose.to_camera(points))


def ray_to_ground(pose: Pose, rays_in_camera: Array) -> Array:
    """Return the points (..., 2) at which camera-frame rays (..., 3) meet the ground.

    Rays at and above the horizon give NaN.
    """
    rays = rays_in_camera @ pose.field_from_camera.T
    down = np.where(rays[..., 2:] < -1e-9, -rays[..., 2:], np.nan)
    return pose.position[:2] + rays[..., :2] * (pose.z / down)


def pixel_to_ground(lens: Lens, pose: Pose, pixels: Array) -> Array:
    """Return the ground points (..., 2) that pixels (..., 2) show."""
    return ray_to_ground(pose, lens.unproject(pixels))
