"""Resamples a frame through a mesh, and fills in what the frame did not see."""

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import ray_to_ground
from realitysim_server.interpolation.frames import Interpolated, PosedImage
from realitysim_server.interpolation.parameters import DEFAULT_INTERPOLATION, LeastSquaresParameters
from realitysim_server.interpolation.warp.canvas import Canvas
from realitysim_server.interpolation.warp.mesh import NEIGHBORS, Mesh, mesh_of

_FAR_PIXEL = 30_000.0
_CARPET_IF_UNSEEN = (60.0, 120.0, 60.0)
_SURROUNDINGS_IF_UNSEEN = (128.0, 128.0, 128.0)


def shrink_to_match(
    source: PosedImage,
    lens: Lens,
    parameters: LeastSquaresParameters = DEFAULT_INTERPOLATION.least_squares,
) -> PosedImage:
    """Return the source, scaled down if it is so much finer than `lens` that it would alias."""
    scale = lens.focal / source.lens.focal
    if scale * parameters.max_decimation >= 1:
        return source
    return source.at_most(scale * max(source.lens.width, source.lens.height))


def warp(
    source: PosedImage,
    mesh: Mesh,
    pose: Pose,
    pixels: Array,
    field: Field,
    parameters: LeastSquaresParameters = DEFAULT_INTERPOLATION.least_squares,
) -> Interpolated:
    """Return the view at `pose` whose nodes show the source's `pixels` (n, 2). NaN is unseen."""
    lens, nodes = (
        source.lens,
        np.nan_to_num(np.clip(pixels, -_FAR_PIXEL, _FAR_PIXEL), nan=-_FAR_PIXEL),
    )
    u, v = nodes.T + 0.5
    insets = np.minimum(np.minimum(u, lens.width - u), np.minimum(v, lens.height - v)) / mesh.step
    # The source's edge is extended by up to a cell, and fades into the fill color.
    outside = np.maximum(-mesh.insets, 0) * max(mesh.lens.width, mesh.lens.height) / mesh.step
    weights = (insets + outside + 1.01).clip(0, 1).astype(np.float32).reshape(mesh.shape)
    weights *= cv2.erode(
        (insets > -_FAR_PIXEL / 2 / mesh.step).view(np.uint8).reshape(mesh.shape), NEIGHBORS
    )
    canvas = Canvas(mesh.lens.width, mesh.lens.height, mesh.step)
    canvas.add(cv2.cvtColor(source.image, cv2.COLOR_BGR2BGRA), mesh.grid(nodes), weights)
    if weights.min() < 1:
        filling = _filling(source, mesh, pose, pixels, field, parameters)
        canvas.shift(mesh.grid(filling) * (1 - weights[..., None]))
    probes = cv2.remap(mesh.grid(nodes), mesh.probes, None, cv2.INTER_LINEAR)
    seen = cv2.inRange(probes, (-0.5, -0.5), (lens.width - 0.5, lens.height - 0.5))
    return Interpolated(canvas.image(), cv2.countNonZero(seen) / seen.size)


def _filling(
    source: PosedImage,
    mesh: Mesh,
    pose: Pose,
    pixels: Array,
    field: Field,
    parameters: LeastSquaresParameters,
) -> Array:
    """Return fill colors (n, 3): the colors seen nearby, fading to the source's median colors.

    Mirroring or smearing the source's edge would paint lines where the field has none.
    """
    source_mesh = mesh_of(source.lens)
    sparse_nodes = source_mesh.every(3)
    sparse_nodes = sparse_nodes[
        source_mesh.inside[sparse_nodes] & np.isfinite(source_mesh.rays[sparse_nodes, 0])
    ]
    colors = _colors_at(source.image, source_mesh.pixels[sparse_nodes])
    carpet = _on_carpet(source_mesh.rays[sparse_nodes], source.pose, field)
    nominal = np.where(
        _on_carpet(mesh.rays, pose, field)[:, None],
        _median(colors[carpet], _CARPET_IF_UNSEEN),
        _median(colors[~carpet], _SURROUNDINGS_IF_UNSEEN),
    ).astype(np.float32)
    seen, limit = source.lens.contains(pixels), parameters.max_fill_shading
    # Without clipping, a line at the edge would leave a white blob that looks like a ball.
    shading = np.clip(_colors_at(source.image, pixels[seen]) - nominal[seen], -limit, limit)
    known = np.zeros((len(pixels), 4), np.float32)
    known[seen, :3], known[seen, 3] = shading, 1
    near = _blur(mesh, known)
    mixed = _blur(mesh, nominal) + near[:, :3] / (near[:, 3:] + parameters.fill_prior_weight)
    return np.clip(mixed, 0, 255)


def _blur(mesh: Mesh, values: Array) -> Array:
    return cv2.GaussianBlur(mesh.grid(values), (5, 5), 0).reshape(values.shape)


def _colors_at(image: Image, pixels: Array) -> Array:
    # Truncating keeps both edges, −0.5 and side − 0.5, on the image.
    u, v = pixels.astype(np.intp).T
    return image[v, u]


def _on_carpet(rays: Array, pose: Pose, field: Field) -> Array:
    within = np.abs(ray_to_ground(pose, rays)) <= field.half_carpet
    return within[:, 0] & within[:, 1]


def _median(colors: Array, otherwise: tuple[float, float, float]) -> Array:
    return np.sort(colors, axis=0)[len(colors) // 2] if len(colors) else np.array(otherwise)
