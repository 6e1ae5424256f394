"""Separates a detected robot from the empty venue, measures the robot, and cuts it out."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.projection import ray_to_ground
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.rendering.objects.image_statistics import softness
from realitysim_server.rendering.recorded.cutout import (
    Cutout,
    Sighting,
    carpet_distance,
    sample_frame,
)
from realitysim_server.vision.percepts import ROBOT, Box

_MIN_PIXELS = 24  # the smallest height in the frame
_WORKING_AREA = 160 * 160  # pixels; a larger robot is segmented at this size
_MARGIN = 0.15  # around the box, as a share of its longer side
_SAME, _DIFFERENT = 0.07, 0.17  # values of `carpet_distance`
_MIN_FILL = 0.15  # the share of its box that a robot fills
_MIN_SPAN = 0.8  # the share of its box's height that it spans
_MAX_AT_EDGE = 6  # pixels on the frame's edge
_MAX_OVERRUN = 0.35  # the length of its outline on the box, over the root of its area
_FOOT_LENGTH = 0.1  # from the toes to the point between the ankles, in heights
_MAX_ROWS = 448


def cut_robot(
    frame: PosedImage,
    box: Box,
    carpet: Array,
    empty: Image | None = None,
    others: Sequence[Box] = (),
) -> Cutout | None:
    """Return the robot in a box, or None if it is not whole and on the ground.

    `empty` is the empty venue at the frame's pose, and `others` are boxes of things that are no
    part of the robot. `carpet` (3,) is the carpet's color there. The quality is the silhouette's
    symmetry, which a person behind the robot or a piece of the backdrop spoils.
    """
    lens, pose = frame.lens, frame.pose
    if box[3] - box[1] < _MIN_PIXELS:
        return None
    mask = _silhouette(frame.image, box, carpet, empty, others)
    rows, columns = np.nonzero(mask > 127)
    if len(rows) < _MIN_FILL * (box[2] - box[0]) * (box[3] - box[1]):
        return None
    pixels = np.column_stack([columns, rows])
    is_short = np.ptp(rows) < _MIN_SPAN * (box[3] - box[1])
    if is_short or np.count_nonzero(~lens.contains(pixels, -1.5)) > _MAX_AT_EDGE:
        return None
    rays = lens.rays[rows, columns].astype(float)
    distances = np.linalg.norm(ray_to_ground(pose, rays) - pose.position[:2], axis=1)
    if np.isfinite(distances).mean() < 0.05 or np.isnan(rays).any():
        return None
    rays, toes = rays @ pose.field_from_camera.T, float(np.nanquantile(distances, 0.003))
    mean = rays[distances <= np.nanmedian(distances), :2].mean(axis=0)
    forward = np.append(mean / np.linalg.norm(mean), 0)
    right, along = np.cross(forward, [0, 0, 1]), rays @ forward
    if along.min() < 0.05:
        return None
    slopes = np.column_stack([rays @ right, rays[:, 2]]) / along[:, None]
    distance = toes + _FOOT_LENGTH * (pose.z + toes * slopes[:, 1].max())
    across, heights = distance * slopes[:, 0], pose.z + distance * slopes[:, 1]
    height = float(heights.max())

    length = float(np.linalg.norm(pixels[heights.argmax()] - pixels[heights.argmin()]))
    scale = min(1.5 * length, _MAX_ROWS) / np.ptp(heights)
    left, top = across.min() - 4 / scale, height + 4 / scale
    size = [min(math.ceil(np.ptp(each) * scale) + 8, 2 * _MAX_ROWS) for each in (across, heights)]
    x, down = np.meshgrid(*((np.arange(side) + 0.5) / scale for side in size))
    plane = distance * forward + (left + x)[..., None] * right
    plane[..., 2] = top - down - pose.z
    image = sample_frame(np.dstack([frame.image, mask]), lens, pose, plane)
    image[..., 3] *= image[..., 3] > 16
    (x0, y0), (x1, y1) = pixels.min(axis=0).tolist(), pixels.max(axis=0).tolist()
    extent = np.array([left, top, left + size[0] / scale, top - size[1] / scale])
    sighting = Sighting(
        ROBOT,
        (x0 - 0.5, y0 - 0.5, x1 + 0.5, y1 + 0.5),
        size=height,
        distance=float(distance),
        direction=math.atan2(-forward[1], -forward[0]),
        elevation=math.atan2(pose.z - height / 2, distance),
        pixels=length,
        blur=max(softness(frame.image[y0 : y1 + 1, x0 : x1 + 1])),
        quality=_symmetry(image[..., 3] > 127),
        carpet=tuple(carpet.tolist()),
        extent=tuple((extent / height).tolist()),
    )
    return Cutout(sighting, image)


def _silhouette(
    image: Image, box: Box, carpet: Array, empty: Image | None, others: Sequence[Box]
) -> Array:
    """Return the opacity (height, width) of the robot in a box.

    The difference from the empty venue decides on the carpet. The backdrop is less exact, and its
    people move, so there the difference only starts GrabCut (Rother et al., 2004).
    """
    margin = _MARGIN * max(box[2] - box[0], box[3] - box[1])
    grown = np.add(box, [-margin, -margin, margin, margin]).round().astype(int)
    left, top, right, bottom = grown.clip(0, image.shape[1::-1] * 2).tolist()
    window = np.s_[top:bottom, left:right]
    scale = min(math.sqrt(_WORKING_AREA / ((right - left) * (bottom - top))), 1.0)
    size = max(round((right - left) * scale), 2), max(round((bottom - top) * scale), 2)

    def region(own: Box, grow: float) -> Array:
        low, high = (np.reshape(own, (2, 2)) - [left, top]) * scale
        u, v = np.arange(size[0]), np.arange(size[1])[:, None]
        (x0, y0), (x1, y1) = low - grow * (high - low), high + grow * (high - low)
        return np.asarray((u >= x0) & (u <= x1) & (v >= y0) & (v <= y1))

    crop = cv2.resize(image[window], size, interpolation=cv2.INTER_AREA)
    inside = region(box, 0.1)
    on_carpet = np.zeros(inside.shape, bool)
    difference = from_carpet = carpet_distance(crop, carpet)
    if empty is not None:
        behind = cv2.resize(empty[window], size, interpolation=cv2.INTER_AREA)
        difference = np.minimum(_difference(crop, behind, ~inside), 2 * from_carpet)
        is_bare = (carpet_distance(behind, carpet) < _DIFFERENT).view(np.uint8)
        on_carpet = cv2.erode(is_bare, np.ones((7, 7))) > 0
    labels = np.where(difference > (_SAME + _DIFFERENT) / 2, cv2.GC_PR_FGD, cv2.GC_PR_BGD)
    labels[on_carpet & (difference > _DIFFERENT) & region(box, -0.05)] = cv2.GC_FGD
    labels[~inside | (on_carpet & (difference < _SAME / 2))] = cv2.GC_BGD
    for other in others:
        labels[region(other, 0.05)] = cv2.GC_BGD
    labels, mask = labels.astype(np.uint8), np.zeros(image.shape[:2], np.uint8)
    # GrabCut fits five colors to each side.
    if min(np.count_nonzero(labels & 1), np.count_nonzero(~labels & 1)) < 25:
        return mask
    cv2.setRNGSeed(0)
    models = np.zeros((2, 1, 65))
    cv2.grabCut(crop, labels, (0, 0, 1, 1), models[0], models[1], 2, cv2.GC_INIT_WITH_MASK)
    body = _body(labels & 1)
    # What runs on beyond the box is only a part of something, or has merged with its surroundings.
    overrun = np.count_nonzero(cv2.dilate(body, np.ones((3, 3)))[~inside])
    if overrun <= _MAX_OVERRUN * math.sqrt(np.count_nonzero(body)):
        body = cv2.resize(255 * body, (right - left, bottom - top))
        mask[window] = cv2.GaussianBlur(body, (0, 0), 0.6)
    return mask


def _difference(crop: Image, behind: Image, is_outside: Array) -> Array:
    """Return the distance from the most similar pixel nearby, since poses are never exact."""
    if is_outside.any():
        gains = np.median((crop[is_outside] + 8.0) / (behind[is_outside] + 8.0), axis=0)
        behind = (behind * gains).astype(np.float32)
    height, width = is_outside.shape
    padded = cv2.copyMakeBorder(behind, 2, 2, 2, 2, cv2.BORDER_REPLICATE)
    shifted = (padded[v : v + height, u : u + width] for v in (0, 2, 4) for u in (0, 2, 4))
    return np.asarray(np.min([carpet_distance(crop, each) for each in shifted], axis=0))


def _body(mask: Array) -> Array:
    """Return a mask without its specks and its small holes."""
    mask = cv2.medianBlur(mask, 3)
    count, parts, stats, _ = cv2.connectedComponentsWithStats(cv2.dilate(mask, np.ones((3, 3))))
    if count < 2:
        return mask
    areas = stats[:, cv2.CC_STAT_AREA]
    mask = mask * (areas >= 0.08 * areas[1:].max())[parts]
    _, gaps, stats, _ = cv2.connectedComponentsWithStats(1 - mask, connectivity=4)
    return np.asarray(mask | (stats[:, cv2.CC_STAT_AREA] < 0.01 * mask.sum())[gaps])


def _symmetry(mask: Array) -> float:
    """Return the overlap of a silhouette and its mirror image, as intersection over union."""
    rows, columns = np.nonzero(mask)
    if not len(rows):
        return 0.0
    mirrored = np.rint(2 * columns.mean() - columns).astype(int).clip(0, mask.shape[1] - 1)
    shared = np.count_nonzero(mask[rows, mirrored])
    return float(shared / (2 * len(rows) - shared))
