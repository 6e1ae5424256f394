"""Measures the look of the carpet and the lines, in a real frame and in the view at its pose."""

import math
from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.projection import field_to_pixel, ray_to_ground
from realitysim_server.interpolation.background.preprocessing import dynamic_mask_of
from realitysim_server.interpolation.frames import PosedImage

BAND_SIGMAS = (0.5, 1.5, 4.5, 13.5)  # pixels
LINE_RANGE, LINE_STEP = 2.5, 0.02  # meters
_MARGIN = 0.02  # around dynamic objects and lines, as a share of the image's long side
_ACROSS = np.linspace(-2.5, 2.5, 21)  # in line widths
_MIN_PIXELS = 200


@dataclass(frozen=True, slots=True)
class Regions:
    """The places of a real frame that can be compared with a view.

    `static` and `carpet` (height, width) mark what does not move, and the bare carpet. `profiles`
    (n, m, 2) are pixels across the near lines. `follows` (n - 1,) marks the pairs of profiles that
    lie one `LINE_STEP` apart.
    """

    static: Array
    carpet: Array
    profiles: Array
    follows: Array


def find_regions(real: PosedImage, field: Field) -> Regions:
    """Return the regions of a real frame, without its robots, people and balls."""
    lens, pose = real.lens, real.pose
    side = 2 * math.ceil(_MARGIN * max(lens.width, lens.height)) + 1
    margin = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (side, side))
    moving: Array = (dynamic_mask_of(real, field) > 0).view(np.uint8)
    moving = cv2.resize(moving, (lens.width, lens.height), interpolation=cv2.INTER_NEAREST)
    static = (cv2.dilate(moving, margin) == 0) & np.isfinite(lens.rays[..., 0])
    ground = ray_to_ground(pose, lens.rays)
    within = np.all(np.abs(ground) < [field.length / 2, field.width / 2], axis=-1)
    bare = np.zeros(within.shape, np.uint8)
    bare[within] = field.distance_to_markings(ground[within]) > 2 * field.line_width

    points, tangents, _ = field.sample_markings(LINE_STEP)
    is_near = np.hypot(*(points[:, :2] - pose.position[:2]).T) < LINE_RANGE
    points, normals = points[is_near, :2], tangents[is_near, ::-1] * [-1, 1]
    across = points[:, None] + field.line_width * _ACROSS[:, None] * normals[:, None]
    # Near a junction, the ends of a profile lie on the other line.
    is_alone = (field.distance_to_markings(across[:, [0, -1]]) > 2 * field.line_width).all(axis=1)
    pixels = field_to_pixel(lens, pose, across)
    kept = np.flatnonzero(is_alone & lens.contains(pixels, -1).all(axis=1))
    u, v = np.rint(pixels[kept]).astype(int).transpose(2, 0, 1)
    kept = kept[static[v, u].all(axis=1)]
    follows = np.linalg.norm(np.diff(points[kept], axis=0), axis=1) < 1.5 * LINE_STEP
    carpet = static & (cv2.erode(bare, margin) > 0)
    return Regions(static, carpet, pixels[kept].astype(np.float32), follows)


def band_amplitudes(image: Image, regions: Regions) -> Array:
    """Return the carpet's median amplitudes (3,) between the `BAND_SIGMAS`, or NaN without carpet.

    Only carpet pixels are blurred, so that no line leaks into the result.
    """
    if np.count_nonzero(regions.carpet) < _MIN_PIXELS:
        return np.full(len(BAND_SIGMAS) - 1, np.nan)
    mask = regions.carpet.astype(np.float32)
    known = cv2.merge([_gray(image) * mask, mask])
    blurred = (cv2.GaussianBlur(known, (0, 0), sigma)[regions.carpet] for sigma in BAND_SIGMAS)
    levels = [each[:, 0] / each[:, 1] for each in blurred]
    return np.array([np.median(np.abs(fine - coarse)) for fine, coarse in pairwise(levels)])


def line_contrasts(image: Image, regions: Regions) -> tuple[Array, Array]:
    """Return the near lines' peak contrasts, and their absolute changes from step to step."""
    if len(regions.profiles) == 0:
        return np.empty(0), np.empty(0)
    profiles = cv2.remap(_gray(image), regions.profiles, None, cv2.INTER_LINEAR)
    beside = profiles[:, np.abs(_ACROSS) >= 2].mean(axis=1)
    peaks = profiles[:, np.abs(_ACROSS) <= 1.5].max(axis=1) - beside
    return peaks, np.abs(np.diff(peaks))[regions.follows]


def masked_psnr(image: Image, real: Image, mask: Array) -> float:
    """Return the PSNR in decibels within the mask, at most 60, or NaN if it is almost empty."""
    if (count := np.count_nonzero(mask)) < _MIN_PIXELS:
        return math.nan
    squared = cv2.norm(image, real, cv2.NORM_L2SQR, mask.view(np.uint8)) / (3 * count)
    return 10 * math.log10(255**2 / max(squared, 255**2 / 1e6))


def _gray(image: Image) -> Array:
    return cv2.cvtColor(image.astype(np.float32), cv2.COLOR_BGR2GRAY)
