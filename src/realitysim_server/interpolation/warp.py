"""Resampling a frame through a mesh, and filling in what the frame did not see."""

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import ray_to_ground
from realitysim_server.interpolation.frames import Interpolated, PosedImage
from realitysim_server.interpolation.mesh import Mesh, mesh_of

_MOST_DECIMATION = 1.5
_FAR = 30_000.0
# So far out that no pixel of a cell with one such corner lands on the source.
_NOWHERE = -1e12
_SHADING = 25
_FILL_PRIOR_WEIGHT = 0.02
_CARPET_IF_UNSEEN = (60.0, 120.0, 60.0)
_SURROUNDINGS_IF_UNSEEN = (128.0, 128.0, 128.0)


def shrink_to_suit(source: PosedImage, lens: Lens) -> PosedImage:
    """The source, scaled down if it is so much finer than `lens` that sampling it would alias."""
    scale = lens.focal / source.lens.focal
    if scale * _MOST_DECIMATION >= 1:
        return source
    size = max(2, round(source.lens.width * scale)), max(2, round(source.lens.height * scale))
    image = cv2.resize(source.image, size, interpolation=cv2.INTER_AREA)
    return PosedImage(image, source.lens.resized(*size), source.pose)


def warp(source: PosedImage, mesh: Mesh, pose: Pose, pixels: Array, field: Field) -> Interpolated:
    """The view at `pose` whose nodes show the source's `pixels` (n, 2); NaN is unseen."""
    nodes = np.nan_to_num(np.clip(pixels, -_FAR, _FAR), nan=_NOWHERE).astype(np.float32)
    lookup = mesh.to_pixels(nodes)
    far_corner = source.lens.width - 0.5, source.lens.height - 0.5
    seen = cv2.inRange(lookup, (-0.5, -0.5), far_corner)
    coverage = cv2.countNonZero(seen) / seen.size
    image = cv2.remap(source.image, lookup, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    if coverage < 1:
        filling = mesh.to_pixels(_filling(source, mesh, pose, pixels, field))
        cv2.copyTo(filling, cv2.bitwise_not(seen), image)
    return Interpolated(image, coverage)


def _filling(source: PosedImage, mesh: Mesh, pose: Pose, pixels: Array, field: Field) -> Array:
    """Colors (n, 3) for the nodes: those seen nearby, fading to the source's usual ones.

    Mirroring or smearing the source's edge would paint lines where the field has none.
    """
    own = mesh_of(source.lens)
    sampled = own.inside & np.isfinite(own.rays[:, 0])
    colors = _colors_at(source.image, own.pixels[sampled])
    carpet = _on_carpet(own, source.pose, field)[sampled]
    usual = np.where(
        _on_carpet(mesh, pose, field)[:, None],
        _median(colors[carpet], _CARPET_IF_UNSEEN),
        _median(colors[~carpet], _SURROUNDINGS_IF_UNSEEN),
    ).astype(np.float32)
    seen = source.lens.contains(pixels)
    # Clipped, so that a line at the edge does not leave a white blob that passes for a ball.
    shading = np.clip(_colors_at(source.image, pixels[seen]) - usual[seen], -_SHADING, _SHADING)
    known = np.zeros((len(pixels), 4), np.float32)
    known[seen, :3], known[seen, 3] = shading, 1
    near = _blur(mesh, known)
    mixed = _blur(mesh, usual) + near[:, :3] / (near[:, 3:] + _FILL_PRIOR_WEIGHT)
    return np.clip(np.rint(mixed), 0, 255).astype(np.uint8)


def _blur(mesh: Mesh, values: Array) -> Array:
    return cv2.GaussianBlur(mesh.grid(values), (5, 5), 0).reshape(values.shape)


def _colors_at(image: Image, pixels: Array) -> Array:
    # Truncating keeps both edges, −0.5 and side − 0.5, on the image.
    u, v = pixels.astype(np.intp).T
    return image[v, u]


def _on_carpet(mesh: Mesh, pose: Pose, field: Field) -> Array:
    within = np.abs(ray_to_ground(pose, mesh.rays)) <= field.half_carpet
    return within[:, 0] & within[:, 1]


def _median(colors: Array, otherwise: tuple[float, float, float]) -> Array:
    return np.sort(colors, axis=0)[len(colors) // 2] if len(colors) else np.array(otherwise)
