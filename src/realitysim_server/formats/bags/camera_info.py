"""Finds the CameraInfo of a camera topic, and converts it to a lens."""

import posixpath
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from realitysim_server.errors import InputError
from realitysim_server.formats.bags.index import BagIndex, ImageTopic
from realitysim_server.formats.bags.messages import frame_name
from realitysim_server.geometry.lens import Lens

_RECTIFIED = {"rect", "rectified", "undistorted"}
# The principal point's distance from the middle, as a share of the image's side. K is for an
# image only if it is below the first, and is read against the standard only below the second.
_OFF_CENTER, _CENTERED = 0.15, 0.08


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
    return read_lens(info, rectified, size)[0]


def read_lens(info: Any, rectified: bool, size: tuple[int, int]) -> tuple[Lens, list[str]]:
    """Return the lens of a CameraInfo message for images of `size`, and notices."""
    if not info.k.any():
        raise InputError("the camera is not calibrated (K is all zeros)")
    distortion = tuple(info.d.tolist())
    if rectified and not info.p.any() and any(distortion):
        raise InputError("the images are rectified, but P is all zeros")
    matrix = info.p.reshape(3, 4) if rectified and info.p.any() else info.k.reshape(3, 3)
    (fx, skew, cx), (_, fy, cy) = matrix[:2, :3].tolist()
    if abs(skew) > 1e-3 * abs(fx):
        raise InputError(f"a skew of {skew:g} is not supported")
    view, *others = _views(info, size)
    if view.offset(cx, cy) > _OFF_CENTER:
        view = next((each for each in others if each.offset(cx, cy) < _CENTERED), view)
    if view.corner is not None and rectified and info.roi.do_rectify and any(distortion):
        raise InputError("a rectified region of interest is not supported")
    (left, top), (bin_x, bin_y) = view.corner or (0, 0), view.binning
    if view.binning == (1, 1):
        cx, cy = cx - left, cy - top
    else:
        cx, cy = (cx - left + 0.5) / bin_x - 0.5, (cy - top + 0.5) / bin_y - 0.5
    model = ("plumb_bob", ()) if rectified else (_model(info), distortion)
    lens = Lens(*view.size, fx / bin_x, fy / bin_y, cx, cy, *model)
    return lens, [f"its principal point shows that {view.remark}"] * bool(view.remark)


class _SensorView(NamedTuple):
    """One way in which images of `size` may come from the pixel grid that K is for.

    `corner` is where a region of interest begins in that `grid`. `remark` tells how this differs
    from the standard.
    """

    grid: tuple[float, float]
    size: tuple[int, int]
    corner: tuple[float, float] | None = None
    binning: tuple[int, int] = (1, 1)
    remark: str = ""

    def offset(self, cx: float, cy: float) -> float:
        return max(abs(cx / self.grid[0] - 0.5), abs(cy / self.grid[1] - 0.5))


def _views(info: Any, size: tuple[int, int]) -> Iterator[_SensorView]:
    """Yield the standard's view, in which K is for the whole sensor, and then those of drivers."""
    sensor, roi = (info.width or size[0], info.height or size[1]), info.roi
    binning = bin_x, bin_y = info.binning_x or 1, info.binning_y or 1
    if size == sensor:
        yield _SensorView(sensor, size)
        remark = "K is for the unbinned sensor, so the binning is applied"
        yield _SensorView((size[0] * bin_x, size[1] * bin_y), size, None, binning, remark)
        return
    region, corner = sensor, None
    if roi.width and roi.height and (roi.width, roi.height) != sensor:
        # The standard counts the region in the sensor's pixels, and some drivers in binned ones.
        x, y = binning if (roi.width, roi.height) == size else (1, 1)
        region, corner = (roi.width * x, roi.height * y), (roi.x_offset * x, roi.y_offset * y)
    binned = region[0] // bin_x, region[1] // bin_y
    yield _SensorView(sensor, binned, corner, binning)
    remark = "K is for binned images already, so the binning is not applied again"
    binned_corner = (corner[0] / bin_x, corner[1] / bin_y) if corner else None
    yield _SensorView((sensor[0] / bin_x, sensor[1] / bin_y), binned, binned_corner, remark=remark)
    yield _SensorView(size, size, remark="K is for the images as they are, so it is not scaled")


def _model(info: Any) -> str:
    model = str(info.distortion_model).strip().lower()
    if not model and len(info.d) == 4 and info.d.any():
        raise InputError("it has no distortion_model, and four coefficients fit two")
    if model in ("", "plumb_bob", "radtan"):
        return "rational_polynomial" if info.d[5:].any() else "plumb_bob"
    return "equidistant" if model == "fisheye" else model
