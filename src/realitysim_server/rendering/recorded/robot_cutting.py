"""Separates a detected robot from the empty venue, measures the robot, and cuts it out.

The work is done in the vertical plane through the robot's feet, where it stands upright whatever
the lens and the camera's tilt. On the carpet, the difference from the empty venue decides. The
backdrop is less exact and its people move, so there the difference and a robot's rough shape only
start GrabCut (Rother et al., 2004).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.projection import ray_to_ground
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.rendering.recorded.cutout import (
    Cutout,
    Sighting,
    carpet_distance,
    looking_along,
    sample_frame,
)
from realitysim_server.vision.percepts import ROBOT, Box

_MIN_PIXELS = 24  # the smallest height in the frame
_MAX_ELEVATION = 0.9  # radians; from higher up, a robot is too unlike a plane
_WORKING_ROWS, _MAX_ROWS = 128, 400  # for the height of the box
_SAME, _DIFFERENT = 0.07, 0.17  # values of `carpet_distance`
_MIN_BLUR = 0.6  # pixels
_MAX_AT_EDGE = 0.08  # the length of the outline on the frame's edge, in heights
# A robot's shape, in heights of its box. A detector's box often leaves the head out.
_FOOT_LENGTH = 0.1  # from the toes to the point between the ankles
_MAX_TOP, _HEAD_HALF_WIDTH = 1.25, 0.09
_TORSO, _SURE_HALF_WIDTH, _LIKELY_HALF_WIDTH = (0.52, 0.85), 0.08, 0.12
_KNEES, _NECK_HALF_WIDTH = 0.3, 0.02
_ARMS, _MAX_HALF_WIDTH, _MAX_LEAN = (0.2, 0.33), 0.8, 0.1  # The first are half widths.
_SYMMETRY_SLACK = (0.025, 0.06)  # above and below the hips


@dataclass(frozen=True, slots=True)
class _Stance:
    """Where a robot stands, in meters from the camera, and the size of its box there.

    `field_from_plane` (3, 3) looks along the ground at the feet. `lean` is the slope of its axis to
    the right, and `toes` the height, below 0, at which they appear in the plane.
    """

    field_from_plane: Array
    distance: float
    height: float
    half_width: float
    lean: float
    toes: float
    pixels: float

    def rays(self, x: Array, z: Array, eye: float) -> Array:
        """Return the field-frame rays to points right of the axis and above the ground."""
        across = -self.height * (x + self.lean * z)
        points = np.dstack([np.full(x.shape, self.distance), across, self.height * z - eye])
        return np.asarray(points @ self.field_from_plane.T)

    def grid(self, rows: float) -> tuple[Array, Array]:
        """Return x and z, in heights, of a plane's pixels with `rows` of them for each height."""
        half = math.ceil((self.half_width + 0.1) * rows)
        ups = np.arange(math.ceil((_MAX_TOP + 0.05) * rows), (self.toes - 0.08) * rows, -1)
        x, z = np.meshgrid(np.arange(-half, half + 1) / rows, ups / rows)
        return x, z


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
    if (stance := _stance(frame, box, carpet, empty, others)) is None:
        return None
    x, z = stance.grid(_WORKING_ROWS)
    rays = stance.rays(x, z, pose.z)
    pixels = lens.project(rays @ pose.field_from_camera)
    is_shown = lens.contains(pixels)
    is_allowed = is_shown & ~_is_within(pixels, others) & (z < _MAX_TOP) & (z > stance.toes - 0.03)
    is_allowed &= np.abs(x) < np.where(z > 1.05, _HEAD_HALF_WIDTH, stance.half_width)
    image = sample_frame(frame.image, lens, pose, rays)
    behind = None if empty is None else sample_frame(empty, lens, pose, rays)
    mask, symmetry = _symmetric(_silhouette(image, behind, carpet, x, z, is_allowed), x, z)
    at_edge = np.count_nonzero(cv2.dilate(mask, np.ones((3, 3)))[~is_shown])
    heights = z[mask > 0]
    if at_edge > _MAX_AT_EDGE * _WORKING_ROWS or not len(heights):
        return None
    if heights.min() > 0.08 or not 0.85 < heights.max() < _MAX_TOP - 0.02:
        return None

    top, (x0, y0), (x1, y1) = float(heights.max()), pixels[mask > 0].min(0), pixels[mask > 0].max(0)
    rows = min(max(1.5 * stance.pixels, _WORKING_ROWS), _MAX_ROWS)
    fine_x, fine_z = stance.grid(rows)
    where = (fine_x - x[0, 0]) * _WORKING_ROWS, (z[0, 0] - fine_z) * _WORKING_ROWS
    soft = cv2.GaussianBlur(255 * mask, (0, 0), 0.7)
    opacity = cv2.remap(soft, np.dstack(where).astype(np.float32), None, cv2.INTER_LINEAR)
    left, upper, across, down = cv2.boundingRect(opacity)
    window = np.s_[upper : upper + down, left : left + across]
    fine_x, fine_z = fine_x[window], fine_z[window]
    colors = sample_frame(frame.image, lens, pose, stance.rays(fine_x, fine_z, pose.z))
    ends = np.array([fine_x[0, 0], fine_z[0, 0], fine_x[-1, -1], fine_z[-1, -1]])
    extent = (ends + np.array([-0.5, 0.5, 0.5, -0.5]) / rows) / top
    forward = stance.field_from_plane[:, 0]
    sighting = Sighting(
        ROBOT,
        (float(x0), float(y0), float(x1), float(y1)),
        size=top * stance.height,
        distance=stance.distance,
        direction=math.atan2(-forward[1], -forward[0]),
        elevation=math.atan2(pose.z - top * stance.height / 2, stance.distance),
        pixels=top * stance.pixels,
        blur=max(_blur(colors, opacity[window] > 200) * stance.pixels / rows, _MIN_BLUR),
        quality=symmetry,
        carpet=tuple(carpet.tolist()),
        extent=tuple(extent.tolist()),
    )
    return Cutout(sighting, np.dstack([colors, opacity[window]]))


def _stance(
    frame: PosedImage, box: Box, carpet: Array, empty: Image | None, others: Sequence[Box]
) -> _Stance | None:
    """Find the feet, which are the nearest of what differs from the carpet in the box."""
    lens, pose = frame.lens, frame.pose
    if box[3] - box[1] < _MIN_PIXELS:
        return None
    step = max((box[3] - box[1]) / _WORKING_ROWS, 1)
    u, v = (
        np.arange(box[0], box[2], step),
        np.arange(box[1], box[3] + 0.05 * (box[3] - box[1]), step),
    )
    pixels = np.dstack(np.meshgrid(u, v))
    rays = np.nan_to_num(lens.unproject(pixels))
    in_field = rays @ pose.field_from_camera.T
    image = sample_frame(frame.image, lens, pose, in_field)
    difference = carpet_distance(image, carpet)
    if empty is not None:
        behind = sample_frame(empty, lens, pose, in_field)
        difference = np.minimum(difference, _difference(image, behind))
    is_foreign = (difference > _DIFFERENT) & lens.contains(pixels) & ~_is_within(pixels, others)
    # The opening removes what is left of the lines.
    is_foreign = cv2.morphologyEx(is_foreign.view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3))) > 0
    ground = ray_to_ground(pose, rays[is_foreign]) - pose.position[:2]
    ground = ground[np.isfinite(ground[:, 0])]
    if len(ground) < 20:
        return None
    distances = np.hypot(*ground.T)
    toes, knees = np.quantile(distances, [0.005, 0.25]).tolist()
    low = ground[distances <= knees]
    field_from_plane = looking_along(np.append(np.quantile(low, [0.1, 0.9], axis=0).mean(0), 0))
    in_plane = in_field @ field_from_plane
    middle, top = in_plane[len(v) // 2, len(u) // 2], in_plane[0]
    if min(middle[0], top[:, 0].min()) < 0.1:
        return None
    rise = float(np.median(top[:, 2] / top[:, 0]))
    distance = toes + _FOOT_LENGTH * (pose.z + toes * rise)
    height = pose.z + distance * rise
    if height <= 0 or math.atan2(pose.z - height / 2, distance) > _MAX_ELEVATION:
        return None
    feet = np.abs(low @ field_from_plane[:2, 1]) * distance / (low @ field_from_plane[:2, 0])
    sides = in_plane[len(v) // 2, [0, -1]]
    arms = np.clip(0.55 * np.ptp(sides[:, 1] / sides[:, 0].clip(0.1)) * distance / height, *_ARMS)
    stance = _Stance(
        field_from_plane,
        distance,
        height,
        half_width=float(np.clip(1.2 * np.quantile(feet, 0.95) / height, arms, _MAX_HALF_WIDTH)),
        lean=float(np.clip(-middle[1] / middle[0] * distance / height, -_MAX_LEAN, _MAX_LEAN)),
        toes=pose.z * (1 - distance / toes) / height,
        pixels=0,
    )
    axis = stance.rays(np.zeros((1, 2)), np.array([[0.0, 1.0]]), pose.z)[0]
    span = math.dist(*lens.project(axis @ pose.field_from_camera))
    return replace(stance, pixels=span) if span >= _MIN_PIXELS / 2 and stance.toes > -1 else None


def _is_within(pixels: Array, boxes: Sequence[Box]) -> Array:
    corners = np.reshape(boxes, (-1, 2, 1, 1, 2))
    return np.asarray(((pixels >= corners[:, 0]) & (pixels <= corners[:, 1])).all(-1).any(0))


def _difference(image: Image, behind: Image) -> Array:
    """Return the distance from the most similar pixel nearby, since poses are never exact."""
    height, width = image.shape[:2]
    padded = cv2.copyMakeBorder(behind, 2, 2, 2, 2, cv2.BORDER_REPLICATE)
    steps = (2, 2), (0, 2), (4, 2), (2, 0), (2, 4)
    shifted = (padded[v : v + height, u : u + width] for u, v in steps)
    return np.asarray(np.min([carpet_distance(image, each) for each in shifted], axis=0))


def _silhouette(
    image: Image, behind: Image | None, carpet: Array, x: Array, z: Array, is_allowed: Array
) -> Array:
    """Return the mask of the robot among a plane's pixels, which lie at `x` and `z`."""
    difference = from_carpet = carpet_distance(image, carpet)
    on_carpet = z < 0.2
    if behind is not None:
        is_bare = (carpet_distance(behind, carpet) < 1.5 * _DIFFERENT).view(np.uint8)
        on_carpet = cv2.morphologyEx(is_bare, cv2.MORPH_CLOSE, np.ones((5, 5))) > 0
        difference = _difference(image, behind)
        difference[on_carpet] = np.minimum(difference, from_carpet)[on_carpet]
    is_torso = (z > _TORSO[0]) & (z < _TORSO[1])
    is_inner = np.abs(x) < _LIKELY_HALF_WIDTH
    is_likely = np.where(
        on_carpet | is_inner, difference > 1.5 * _SAME, difference > 2 * _DIFFERENT
    )
    labels = np.where(is_likely | (is_torso & is_inner), cv2.GC_PR_FGD, cv2.GC_PR_BGD)
    labels[on_carpet & (difference < _SAME / 2) & ~(is_torso & is_inner)] = cv2.GC_BGD
    labels[on_carpet & is_inner & (difference > _DIFFERENT)] = cv2.GC_FGD
    labels[is_torso & (np.abs(x) < _SURE_HALF_WIDTH)] = cv2.GC_FGD
    # White thighs in front of a white wall show neither a difference nor a color of their own.
    is_thigh = (z > _KNEES) & (z <= _TORSO[0]) & (np.abs(x) < _SURE_HALF_WIDTH)
    labels[is_thigh & (from_carpet > _DIFFERENT)] = cv2.GC_FGD
    labels[(z > _TORSO[0]) & (z < 0.95) & (np.abs(x) < _NECK_HALF_WIDTH) & ~on_carpet] = cv2.GC_FGD
    labels[~is_allowed] = cv2.GC_BGD
    labels = labels.astype(np.uint8)
    # GrabCut fits five colors to each side.
    if np.count_nonzero(labels & 1) < 25:
        return np.zeros_like(labels)
    cv2.setRNGSeed(0)
    models = np.zeros((2, 1, 65))
    cv2.grabCut(image, labels, (0, 0, 1, 1), models[0], models[1], 1, cv2.GC_INIT_WITH_MASK)
    return cv2.medianBlur(labels & 1, 3)


def _symmetric(mask: Array, x: Array, z: Array) -> tuple[Array, float]:
    """Clear what sticks out on one side only, and what is loose. Fill small holes.

    Also return the overlap of the mask and its mirror image before, as intersection over union.
    """
    if not mask.any():
        return mask, 0.0
    upper = mask.astype(bool) & (z > _TORSO[0]) & (np.abs(x) < 1.5 * _LIKELY_HALF_WIDTH)
    shift = round(2 * _WORKING_ROWS * float(x[upper].mean())) if upper.any() else 0
    mirrored = np.roll(mask[:, ::-1], shift, axis=1)
    symmetry = np.count_nonzero(mask & mirrored) / np.count_nonzero(mask | mirrored)
    gaps = cv2.distanceTransform(1 - mirrored, cv2.DIST_L2, 3) / _WORKING_ROWS
    mask = np.where(gaps <= np.where(z > _TORSO[0], *_SYMMETRY_SLACK), mask, 0)
    count, parts, stats, _ = cv2.connectedComponentsWithStats(cv2.dilate(mask, np.ones((3, 3))))
    if count > 1:
        mask = mask & (parts == 1 + stats[1:, cv2.CC_STAT_AREA].argmax())
    _, holes, stats, _ = cv2.connectedComponentsWithStats(1 - mask, connectivity=4)
    return mask | (stats[:, cv2.CC_STAT_AREA] < 0.01 * mask.sum())[holes], float(symmetry)


def _blur(image: Image, mask: Array) -> float:
    """Return the Gaussian sigma of the edges within a mask, along the more blurred axis.

    A known extra blur lowers the energy of a texture's slopes by about the ratio of the variances.
    """
    sharp = image.sum(axis=2, dtype=np.float32)
    soft = cv2.GaussianBlur(sharp, (0, 0), 2)
    ratio = min(
        (np.square(np.gradient(sharp, axis=axis)[mask]).sum() + 1)
        / (np.square(np.gradient(soft, axis=axis)[mask]).sum() + 1)
        for axis in (0, 1)
    )
    return 2 / math.sqrt(max(ratio - 1, 0.05))
