"""Finds sub-pixel points on the centers of field lines and of the goals' bars.

A line point is a ridge with carpet on both sides. It must have the color of paint, because sunlight
on the carpet is only brighter. Lines are sought at two or three scales: a wide line that is
speckled or blurred is a clean ridge only in a smaller image.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image, compiled
from realitysim_server.geometry.lens import Lens
from realitysim_server.imaging.resizing import shrink
from realitysim_server.vision.field.carpet import Carpet
from realitysim_server.vision.field.goal_bars import find_goal_points
from realitysim_server.vision.field.ridges import link_chains, orient_ridges, scan_ridges
from realitysim_server.vision.white_balance import apply_gains

_SCAN_LINES = 80
_LONGEST_SIDE = 800
# A chain of this many points has the full weight.
_FULL_CHAIN = 8
# A carpet's saturation floor is this low if glare makes parts of it almost gray.
_PALE_CARPET = 0.4
# The contrast of a line point may differ from the learned paint by this angle in radians.
_PAINT_ANGLE = 0.35


@dataclass(frozen=True, slots=True)
class LinePoints:
    """Pixels (n, 2), unit normals (n, 2), and for each point (n,):

    `widths` across the line in pixels, `weights` from 0 to 1 by the length of the unbroken line
    that it belongs to, and `is_white`: the others can only lie on a goal.
    """

    pixels: Array
    normals: Array
    widths: Array
    weights: Array
    is_white: Array

    def __len__(self) -> int:
        return len(self.pixels)


def working_lens(lens: Lens) -> Lens:
    """The lens of the size at which lines are sought: more pixels only cost time."""
    return lens if max(lens.width, lens.height) <= _LONGEST_SIDE else lens.at_most(640)


def scan_spacing(width: int, height: int) -> int:
    """The pixels between scan lines."""
    return max(2, round(max(width, height) / _SCAN_LINES))


def find_line_points(image: Image, carpet: Carpet) -> LinePoints:
    """Return the points on the lines within the field boundary, and on the goals."""
    image = apply_gains(image, carpet.gains)
    spacing = scan_spacing(*image.shape[:2])
    lines, goals = np.empty((0, 6)), np.empty((0, 6))
    small, scale = image, 1
    while True:
        signal, own_spacing = _paint_signal(small, carpet), spacing // scale
        points = _enlarged(_line_points(small, signal, carpet, own_spacing), small, image)
        lines = _merged(lines, points, spacing) if scale > 1 else points
        # A goal's bars are wide enough for an image of about 320 px, which saves time.
        if scale == (2 if spacing >= 7 else 1):
            goals = find_goal_points(small, signal, carpet.inside, own_spacing)
            goals = _enlarged(goals, small, image)
        if own_spacing < 4 or min(small.shape[:2]) < 16:
            break
        small, scale = shrink(small, (small.shape[1] // 2, small.shape[0] // 2)), 2 * scale
    found = np.concatenate([lines, goals])
    weights = np.minimum((found[:, 5] - 1) / (_FULL_CHAIN - 1), 1)
    is_line = np.arange(len(found)) < len(lines)
    return LinePoints(found[:, :2], found[:, 2:4], found[:, 4], weights, is_line)


def ridge_contrasts(image: Image, carpet: Carpet) -> tuple[Array, Array]:
    """Return the BGR contrasts (n, 3) and widths (n,) of the long ridges on the carpet.

    They may have any color, so that the paint's color can be learned from them.
    """
    small = shrink(apply_gains(image, carpet.gains), (320, 320 * len(image) // image.shape[1] or 1))
    signal, rows = _paint_signal(small, carpet), []
    for down in (True, False):
        ridges = scan_ridges(signal, carpet.inside, 4, down, min_rise=7)
        contrasts, is_on_carpet = _contrasts(
            small, ridges, carpet.color, carpet.saturation_floor, down
        )
        points = orient_ridges(signal, ridges[is_on_carpet], down, 2.5)
        rows.append(np.hstack([points, contrasts[is_on_carpet][points[:, 5].astype(int)]]))
    points = np.concatenate(rows)
    chains = link_chains(points, 2.2 * 4)
    points = points[np.bincount(chains)[chains] >= _FULL_CHAIN]
    return points[:, 6:], points[:, 4]


def is_white(contrasts: Array) -> Array:
    """Return which BGR contrasts (..., 3) against the carpet have enough blue for white paint."""
    blue, green, red = contrasts.T
    return np.asarray((blue > 0.5 * green) & (blue > 0.35 * red) & (green > 0))


def _enlarged(points: Array, small: Image, image: Image) -> Array:
    """Convert points (n, 6) in place from the pixels of a `small` copy to those of the `image`."""
    if small is not image:
        scales = np.divide(image.shape, small.shape)[1::-1]
        points[:, :2] = (points[:, :2] + 0.5) * scales - 0.5
        # The blur widens a ridge by about two pixels of its own image.
        points[:, 4] = scales[0] * np.sqrt(np.maximum(points[:, 4] ** 2 - 4, 1))
    return points


def _paint_signal(image: Image, carpet: Carpet) -> Array:
    """Return the smoothed mix of the channels in which paint stands out from the carpet."""
    weights = np.array([0.5, 0.5, 0]) if carpet.paint is None else carpet.paint / carpet.paint.sum()
    blue, green, red = cv2.split(image)
    mixed = cv2.addWeighted(blue, weights[0], green, weights[1], 0)
    return cv2.blur(cv2.addWeighted(mixed, 1, red, weights[2], 0) if weights[2] else mixed, (3, 3))


def _line_points(image: Image, signal: Array, carpet: Carpet, spacing: int) -> Array:
    """Return the points (n, 6) of one scale: u, v, normal, width, and their chain's length."""
    found = []
    for down in (True, False):
        ridges = scan_ridges(signal, carpet.inside, spacing, down, min_rise=7)
        is_paint = ridges[:, 3] > 12 if carpet.is_gray else _is_paint(image, ridges, carpet, down)
        found.append(orient_ridges(signal, ridges[is_paint], down, max(2.5, spacing / 2)))
    points = np.concatenate(found)
    chains = link_chains(points, 2.2 * spacing)
    points[:, 5] = np.bincount(chains)[chains]
    return points[points[:, 5] > 1]


def _is_paint(image: Image, ridges: Array, carpet: Carpet, down: bool) -> Array:
    """Return which ridges lie on the carpet, and are white or have the learned paint's color."""
    contrasts, is_on_carpet = _contrasts(image, ridges, carpet.color, carpet.saturation_floor, down)
    is_paint = is_white(contrasts)
    if carpet.paint is not None and not is_white(carpet.paint):
        as_sunlight = contrasts @ carpet.color / (math.hypot(*carpet.color) + 1e-9)
        limit = math.cos(_PAINT_ANGLE) * np.sqrt(np.vecdot(contrasts, contrasts))
        is_paint |= contrasts @ carpet.paint > np.maximum(as_sunlight, limit)
    return is_paint & is_on_carpet


@compiled
def _contrasts(
    image: Image, ridges: Array, carpet: Array, floor: float, down: bool
) -> tuple[Array, Array]:
    """Return each ridge's color minus that of its sides (n, 3), and whether both are carpet."""
    contrasts, is_on_carpet = np.zeros((len(ridges), 3)), np.ones(len(ridges), np.bool_)
    gray = (carpet[0] + carpet[1] + carpet[2]) / 3
    tint_b, tint_g, tint_r = carpet[0] - gray, carpet[1] - gray, carpet[2] - gray
    strength = math.sqrt(tint_b**2 + tint_g**2 + tint_r**2)
    # Saturation tells carpet from a greenish wall, unless glare makes the carpet just as pale.
    min_saturation = (0.85 * floor if floor > _PALE_CARPET else 0.0) * strength / (gray + 1)
    for i in range(len(ridges)):
        across = int(ridges[i, 0])
        for place in (4, 1, 5):
            along = int(ridges[i, place] + 0.5)
            row, column = (along, across) if down else (across, along)
            b, g = float(image[row, column, 0]), float(image[row, column, 1])
            r, share = float(image[row, column, 2]), 1.0 if place == 1 else -0.5
            contrasts[i, 0] += share * b
            contrasts[i, 1] += share * g
            contrasts[i, 2] += share * r
            if place != 1:
                # Beside a thin line the colors bleed, so only the tint's direction is compared.
                own = math.sqrt(((b - g) ** 2 + (g - r) ** 2 + (r - b) ** 2) / 3)
                agreement = b * tint_b + g * tint_g + r * tint_r
                is_tinted = own > min_saturation * (b + g + r) / 3
                is_on_carpet[i] &= agreement > 0.7 * own * strength and is_tinted and 1.1 * g > r
    return contrasts, is_on_carpet


def _merged(fine: Array, coarse: Array, spacing: int) -> Array:
    """Return the points of two scales, with each piece of line taken from only one."""
    keeps_fine, keeps_coarse = _choose_scale(fine, coarse, spacing)
    return np.concatenate([fine[keeps_fine], coarse[keeps_coarse]])


@compiled
def _choose_scale(fine: Array, coarse: Array, spacing: int) -> tuple[Array, Array]:
    """Prefer the more accurate fine points, unless their chain is short and the coarse one long."""
    keeps_fine, keeps_coarse = np.ones(len(fine), np.bool_), np.ones(len(coarse), np.bool_)
    for i in range(len(coarse)):
        u, v, normal_u, normal_v, width, length = coarse[i]
        keeps_coarse[i] = length >= _FULL_CHAIN / 2
        for is_deciding in (True, False):
            for j in range(len(fine) if keeps_coarse[i] else 0):
                du, dv = fine[j, 0] - u, fine[j, 1] - v
                across, along = du * normal_u + dv * normal_v, du * normal_v - dv * normal_u
                if abs(across) > width / 2 + 2 or abs(along) > 0.7 * spacing:
                    continue
                if not is_deciding:
                    keeps_fine[j] = False
                elif fine[j, 5] >= min(length, _FULL_CHAIN):
                    keeps_coarse[i] = False
    return keeps_fine, keeps_coarse
