"""Makes a new view from one neighboring frame, after Fu et al., §3.

The rotation between the two cameras and the difference of their lenses are known exactly, and a
quadratic models neither well. So both cameras are first replaced by ideal pinholes with the new
view's orientation. Equation (4) then has to model only the parallax of the translation between
them, which is a quadratic for a short step over flat ground.
"""

import math
from functools import lru_cache

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.frames import Interpolated, PosedImage
from realitysim_server.interpolation.methods.quadratic import Quadratic
from realitysim_server.interpolation.parameters import DEFAULT_INTERPOLATION, LeastSquaresParameters
from realitysim_server.interpolation.warp.cameras import NOWHERE, Cameras
from realitysim_server.interpolation.warp.mesh import Mesh, mesh_of
from realitysim_server.interpolation.warp.resampling import shrink_to_match, warp

# The cosine of 87°: further from its axis, a pinhole's coordinates grow without bound.
_MIN_FORWARD = 0.05


def least_squares_view(
    source: PosedImage,
    lens: Lens,
    pose: Pose,
    field: Field,
    parameters: LeastSquaresParameters = DEFAULT_INTERPOLATION.least_squares,
) -> Interpolated:
    """Return the view that `lens` would see at `pose`, made from `source`."""
    source = shrink_to_match(source, lens, parameters)
    mesh = mesh_of(lens)
    pixels = source_pixels(source, mesh, pose, field, parameters)
    return warp(source, mesh, pose, pixels, field, parameters)


def source_pixels(
    source: PosedImage,
    mesh: Mesh,
    pose: Pose,
    field: Field,
    parameters: LeastSquaresParameters = DEFAULT_INTERPOLATION.least_squares,
) -> Array:
    """Return the source pixels (n, 2) of the nodes of the view at `pose`, or NaN for none.

    The quadratic gives them, unless the cameras share too few points or the step is too long for
    it. In those cases they come from the geometry that the quadratic approximates: flat ground
    under an infinitely distant sky.
    """
    step = -pose.to_camera(source.pose.position)
    descent = np.maximum(-(mesh.rays @ pose.field_from_camera[2]), 0)
    camera = Cameras.of([(source.lens, source.pose)])

    def seen_along(rays: Array) -> Array:
        [pixels], _ = camera.project(source.pose.position + rays @ pose.field_from_camera.T)
        return np.where(pixels > NOWHERE, pixels, np.nan)

    exact = seen_along(mesh.rays + np.outer(descent / pose.z, step))
    points = pose.to_camera(shared_points(source, mesh.lens, pose, field, parameters))
    rays = _rays_by_quadratic(points, step, mesh.rays, parameters.min_points)
    if rays is None:
        return exact
    error = seen_along(rays) - exact
    error[np.isnan(error)] = 0
    # Field points do not constrain the sky, so the quadratic fades out toward the horizon.
    error *= np.minimum(descent / parameters.horizon_band, 1)[:, None]
    misfit = _in_view_pixels(error, mesh, exact)[mesh.inside & source.lens.contains(exact)]
    if not np.all(misfit <= parameters.max_misfit * max(mesh.lens.width, mesh.lens.height)):
        return exact
    return exact + error


def shared_points(
    source: PosedImage,
    lens: Lens,
    pose: Pose,
    field: Field,
    parameters: LeastSquaresParameters = DEFAULT_INTERPOLATION.least_squares,
) -> Array:
    """Return the points (n, 3) of a lattice on the carpet that both cameras see."""
    points = _lattice(field, parameters.point_spacing, parameters.point_range)
    insets = Cameras.of([(lens, pose), (source.lens, source.pose)]).project(points)[1]
    return points[np.minimum(*insets) >= 0]


@lru_cache(maxsize=8)
def _lattice(field: Field, point_spacing: float, point_range: float) -> Array:
    # A field far larger than a robot's would have more points than a fit can use.
    spacing = point_spacing * math.ceil(field.half_carpet.max() / point_range)
    x, y = (field.half_carpet // spacing).tolist()
    return np.ascontiguousarray(np.mgrid[-x : x + 1, -y : y + 1, 0:1].reshape(3, -1).T * spacing)


def _rays_by_quadratic(points: Array, step: Array, rays: Array, min_points: int) -> Array | None:
    """Return directions (n, 3) from the source to what the view's `rays` (n, 3) show.

    `points` (m, 3) are the shared points, and `step` (3,) leads from the source to the view. All
    are in the view's camera frame. The result is None if there are too few points.
    """
    old, new = _pinhole(points + step), _pinhole(points)
    valid = np.isfinite(old[:, 0] + new[:, 0])
    if np.count_nonzero(valid) < min_points:
        return None
    old, new, points = old[valid], new[valid], points[valid]
    # Far points are dense in the image, so each point is weighted by its solid angle. Off the axis
    # a pinhole magnifies errors by 1/cos², and the second factor cancels that.
    distance = np.linalg.norm(points, axis=1)
    weights = distance**-3 * (points[:, 0] / distance) ** 4
    forward, reverse = Quadratic.fit(old, new, weights), Quadratic.fit(new, old, weights)
    nodes = _pinhole(rays)
    by_reverse = reverse(nodes)
    by_forward = forward.invert(nodes, by_reverse)
    return np.column_stack(
        [np.ones(len(nodes)), np.where(np.isnan(by_forward), by_reverse, by_forward)]
    )


def _pinhole(points: Array) -> Array:
    """Project camera-frame points (n, 3) onto the plane x = 1, as (n, 2).

    A point beside or behind the camera gives NaN.
    """
    ahead = points[:, 0] > _MIN_FORWARD * np.sqrt(np.einsum("ij,ij->i", points, points))
    return points[:, 1:] / np.where(ahead, points[:, 0], np.nan)[:, None]


def _in_view_pixels(error: Array, mesh: Mesh, exact: Array) -> Array:
    """Return how many view pixels (n,) the content moves if `error` is added to `exact`.

    Both are (n, 2), in source pixels.
    """
    down, right = (slope.reshape(-1, 2) for slope in np.gradient(mesh.grid(exact), axis=(0, 1)))
    (a, c), (b, d), (du, dv) = right.T, down.T, error.T
    with np.errstate(all="ignore"):
        moved = mesh.step * np.hypot(d * du - b * dv, a * dv - c * du) / np.abs(a * d - b * c)
    # There is no slope beside a node that the source cannot map, so equal scales are assumed.
    return np.where(np.isnan(moved), np.hypot(du, dv), moved)
