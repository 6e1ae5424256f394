"""Finds the CameraInfo of a camera topic, and converts it to a lens."""

import posixpath
import re
from typing import Any

from realitysim_server.errors import InputError
from realitysim_server.formats.bags.index import BagIndex, ImageTopic
from realitysim_server.formats.bags.messages import frame_name
from realitysim_server.geometry.lens import Lens

_RECTIFIED = {"rect", "rectified", "undistorted"}


def find_camera_info(bag_index: BagIndex, camera: ImageTopic) -> str | None:
    """Return the name of the camera's CameraInfo topic, or None.

    The topic in the camera's namespace is preferred. Otherwise there must be exactly one topic that
    has the camera's tf frame and belongs to no other camera.
    """
    for name in _conventional_topics(camera):
        if name in bag_index.camera_infos:
            return name
    taken = {name for other in bag_index.images.values() for name in _conventional_topics(other)}
    names = [
        name
        for name, info in bag_index.camera_infos.items()
        if name not in taken and frame_name(info.header.frame_id) == camera.frame
    ]
    return names[0] if len(names) == 1 else None


def _conventional_topics(camera: ImageTopic) -> list[str]:
    image = camera.topic.name.removesuffix("/compressed")
    return [posixpath.join(space, "camera_info") for space in (image, posixpath.dirname(image))]


def is_rectified(topic: str) -> bool:
    """Return whether the topic's name says that its images are rectified."""
    return not _RECTIFIED.isdisjoint(re.split(r"[/_]", topic.lower()))


def lens_of(info: Any, rectified: bool, size: tuple[int, int]) -> Lens:
    """Return the lens of a CameraInfo message, for images of `size` (width, height)."""
    if not info.k.any():
        raise InputError("the camera is not calibrated (K is all zeros)")
    distortion = tuple(info.d.tolist())
    if rectified and not info.p.any() and any(distortion):
        raise InputError("the images are rectified, but P is all zeros")
    matrix = info.p.reshape(3, 4) if rectified and info.p.any() else info.k.reshape(3, 3)
    (fx, skew, cx), (_, fy, cy) = matrix[:2, :3].tolist()
    if abs(skew) > 1e-3 * abs(fx):
        raise InputError(f"a skew of {skew:g} is not supported")
    width, height, roi = info.width or size[0], info.height or size[1], info.roi
    # K is for the whole sensor. Images of that size are neither cropped nor binned.
    if size != (width, height):
        if roi.width and roi.height and (roi.width, roi.height) != (width, height):
            if rectified and roi.do_rectify and any(distortion):
                raise InputError("a rectified region of interest is not supported")
            width, height, cx, cy = roi.width, roi.height, cx - roi.x_offset, cy - roi.y_offset
        bin_x, bin_y = info.binning_x or 1, info.binning_y or 1
        width, height, fx, fy = width // bin_x, height // bin_y, fx / bin_x, fy / bin_y
        cx, cy = (cx + 0.5) / bin_x - 0.5, (cy + 0.5) / bin_y - 0.5
    if rectified:
        return Lens(width, height, fx, fy, cx, cy)
    return Lens(width, height, fx, fy, cx, cy, _model(info), distortion)


def _model(info: Any) -> str:
    model = str(info.distortion_model).strip().lower()
    if not model and len(info.d) == 4 and info.d.any():
        raise InputError("it has no distortion_model, and four coefficients fit two")
    if model in ("", "plumb_bob", "radtan"):
        return "rational_polynomial" if info.d[5:].any() else "plumb_bob"
    return "equidistant" if model == "fisheye" else model
