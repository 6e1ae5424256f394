"""Cuts the robot's own body out of a recorded frame, and lays it over views.

The frames do not say how the head was turned on the body, so the body's most typical look is taken,
or with a seed one of its other looks. It keeps its place in the image, and sinks out of view if the
camera looks higher than it ever did.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.interpolation.warp.mesh import NEIGHBORS, fine_mesh_of, nodes_to_pixels

_MIN_AREA = 0.003  # as a share of the image
_MIN_FRAMES, _MIN_OVERLAP = 0.25, 0.3  # the share of frames with a body, and their masks' mean IoU
_MAX_OTHERS, _MIN_OTHER_OVERLAP, _MAX_GROWTH = 16, 0.5, 2.0  # the last two relative to the typical
_MAX_SIDE = 1280  # pixels
_DARK_LEVEL = 12.0  # gray levels; it keeps the chroma of dark pixels from being noise
_MIN_CARPET_CHROMA = 0.25
_CHROMA_RAMP = 0.35, 0.6  # from carpet to body, as shares of the carpet's distance from gray


@dataclass(frozen=True, slots=True, eq=False)
class OwnBody:
    """The body in one frame. `bgra` has its lens's size, and an alpha that marks the body.

    `min_pitch` is the smallest pitch at which any frame showed a body. `others` are the body in
    further frames, in the recorded order, where its hands and feet are elsewhere.
    """

    bgra: Array
    lens: Lens
    pose: Pose
    min_pitch: float
    others: tuple["OwnBody", ...] = ()

    @property
    def share(self) -> float:
        """The share of the image that the body hides."""
        return float(self.bgra[..., 3].mean()) / 255

    def drawn_by(self, seed: int | None) -> "OwnBody":
        """Return the typical look without a seed, and else each of the others in turn."""
        return self.others[seed % len(self.others)] if seed is not None and self.others else self

    def lay_over(self, image: Image, lens: Lens, pose: Pose) -> Array:
        """Draw the body into a view, and return the mask (height, width) of what it hides."""
        window, colors, alpha = _warped(self, lens, round(min(pose.pitch - self.min_pitch, 0), 2))
        hidden = np.zeros(image.shape[:2], bool)
        if alpha.size:
            image[window] = cv2.blendLinear(colors, image[window], alpha, 1 - alpha)
            hidden[window] = alpha >= 0.5
        return hidden


def find_own_body(
    masks: Sequence[Array], poses: Array, read: Callable[[int], PosedImage]
) -> OwnBody | None:
    """Return the body in the frame whose mask is most like the others, or None if few have one.

    `masks` are small boolean images of frames with the `poses` (n, 6), and `read` returns a frame.
    """
    rows = [row for row, mask in enumerate(masks) if mask.mean() > _MIN_AREA]
    if not rows or len(rows) < _MIN_FRAMES * len(masks):
        return None
    flat = np.array([masks[row].ravel() for row in rows], np.float32)
    shared, areas = flat @ flat.T, flat.sum(axis=1)
    overlaps = (shared / (areas + areas[:, None] - shared)).mean(axis=1)
    if overlaps.max() < _MIN_OVERLAP:
        return None

    def cut_out(row: int) -> OwnBody:
        frame = read(row).at_most(_MAX_SIDE)
        bgra = np.dstack([frame.image, _matte(frame.image, masks[row])])
        return OwnBody(bgra, frame.lens, frame.pose, float(poses[rows, 4].min()))

    typical = int(overlaps.argmax())
    # A much larger mask has merged with a ball or with another robot's foot.
    is_alike = (overlaps > _MIN_OTHER_OVERLAP * overlaps.max()) & (
        areas < _MAX_GROWTH * areas[typical]
    )
    alike = np.flatnonzero(is_alike)
    others = alike[:: len(alike) // (_MAX_OTHERS + 1) + 1]
    return replace(cut_out(rows[typical]), others=tuple(cut_out(rows[n]) for n in others))


def _matte(image: Image, mask: Array) -> Array:
    """Return the alpha (height, width) of what is not carpet within the coarse mask."""
    size, small = (image.shape[1], image.shape[0]), mask.view(np.uint8)
    inside = cv2.resize(small.astype(np.float32), size)
    around = cv2.resize(cv2.dilate(small, NEIGHBORS, iterations=6), size).astype(bool) & (
        inside == 0
    )
    logs = np.log(cv2.GaussianBlur(image, (3, 3), 0) + np.float32(_DARK_LEVEL))
    chroma = logs[..., [0, 2]] - logs[..., 1:2]
    carpet = np.median(chroma[around], axis=0) if around.any() else np.zeros(2)
    distances = np.linalg.norm(chroma - carpet, axis=2) / max(np.hypot(*carpet), _MIN_CARPET_CHROMA)
    alpha = (255 * inside * np.interp(distances, _CHROMA_RAMP, (0, 1))).astype(np.uint8)
    # Specks of carpet are dropped, and so is the rim in which the carpet's color shows through.
    side = 2 * (max(size) // 256) + 1
    return cv2.GaussianBlur(cv2.erode(cv2.medianBlur(alpha, side), NEIGHBORS), (0, 0), 0.7)


@lru_cache(maxsize=2 * _MAX_OTHERS)
def _warped(body: OwnBody, lens: Lens, tilt: float) -> tuple[tuple[slice, slice], Image, Array]:
    """Return the body's window in a view that is pitched by `tilt`, with its colors and alpha."""
    bgra, source, size = body.bgra, body.lens, (lens.width, lens.height)
    if lens != source or tilt:
        source = source.at_most(max(source.width, source.height) * lens.focal / source.focal)
        bgra = cv2.resize(bgra, (source.width, source.height), interpolation=cv2.INTER_AREA)
        mesh, tilted = fine_mesh_of(lens), replace(body.pose, pitch=body.pose.pitch + tilt)
        rays = mesh.extended_rays @ tilted.field_from_camera.T @ body.pose.field_from_camera
        pixels = source.project(rays)
        # The body goes on beyond the recorded image's edge, so that edge is repeated.
        where = nodes_to_pixels(mesh.grid(pixels).astype(np.float32), mesh.step, size)
        bgra = cv2.remap(
            bgra, np.nan_to_num(where), None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
        )
        bgra[np.isnan(where[..., 0]) | np.isnan(lens.rays[..., 0])] = 0
    u, v, width, height = cv2.boundingRect(cv2.extractChannel(bgra, 3))
    window = np.s_[v : v + height, u : u + width]
    return window, bgra[window][..., :3].copy(), bgra[window][..., 3] / np.float32(255)
