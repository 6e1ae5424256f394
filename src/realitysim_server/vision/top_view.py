"""Projects posed frames onto the ground, so that a field model can be checked by eye."""

from collections.abc import Iterable

import cv2
import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.vision.drawing import draw_paths, field_paths
from realitysim_server.vision.field_map import FieldMap

_RED = (40, 40, 255)
# The projection is computed at every few pixels of the map, and interpolated between them.
_STEP = 4


def draw_top_view(field: Field, lens: Lens, frames: Iterable[tuple[Image, Pose]]) -> Image:
    """Return a map with the frames' mean color, in which near views weigh most, and the model."""
    plot = FieldMap(field)
    width, height = plot.pixels(np.array([1, -1]) * field.half_carpet).astype(int) // _STEP + 1
    pixels = (np.dstack(np.meshgrid(np.arange(width), np.arange(height))) + 0.5) * _STEP - 0.5
    ground = (pixels - plot.pixels(np.zeros(2))) / plot.scale * [1, -1]
    size = int(width * _STEP), int(height * _STEP)
    sums = np.zeros((size[1], size[0], 4), np.float32)
    for image, pose in frames:
        at = field_to_pixel(lens, pose, ground)
        is_seen = cv2.erode(lens.contains(at).view(np.uint8), np.ones((3, 3), np.uint8))
        weights = is_seen / (np.sum((ground - pose.position[:2]) ** 2, axis=2) + 4 * pose.z**2) ** 3
        lookup = cv2.resize(np.nan_to_num(at).astype(np.float32), size)
        colors = cv2.remap(cv2.cvtColor(image, cv2.COLOR_BGR2BGRA), lookup, None, cv2.INTER_LINEAR)
        sums += colors * cv2.resize(weights.astype(np.float32), size)[..., None]
    sums = sums[: plot.image.shape[0], : plot.image.shape[1]]
    mean = 255 * sums[..., :3] / (sums[..., 3:] + 1e-30)
    np.copyto(plot.image[: len(sums), : sums.shape[1]], mean, "unsafe", sums[..., 3:] > 0)
    draw_paths(plot.image, (plot.pixels(path[:, :2]) for path in field_paths(field)), _RED)
    plot.draw_legend([("the fitted field, which should lie on the frames' lines", _RED)])
    return plot.image
