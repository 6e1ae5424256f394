"""Finds the dynamic objects in a frame: the robot's own body, other robots, people and balls.

All of them hide carpet, so they are found where the field model expects carpet and the image shows
none. An object that rises past the carpet's edge is masked as a column above its feet.
"""

import math

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image, compiled
from realitysim_server.geometry.field import Field
from realitysim_server.imaging.resizing import shrink
from realitysim_server.interpolation.background.thumbnail import Thumbnail
from realitysim_server.interpolation.warp.source_image import OWN_BODY, code_of

_LINE_MARGIN = 1.3  # thumbnail pixels beside a line that may be bright
_MIN_AREA = 4  # thumbnail pixels
_TINT_TOLERANCE = 0.3  # as a share of the pixel's green
_TINT_NOISE = 6.0  # gray levels
_MIN_SHADOW_BRIGHTNESS = 0.25  # as a share of the carpet's brightness
_OWN_BODY_SINE = -0.33  # the robot's own body lies below this sine of elevation
_OWN_FEET_SINE = -0.7  # the ground at its feet lies below this sine of elevation
_MIN_ROBOT_DISTANCE = 0.7  # in camera heights
_SEARCH_MARGIN = 0.25  # meters beyond the outer lines
_MAX_OBJECT_HEIGHT = 2.0  # meters
_ARM_REACH = 0.35  # meters
_SQUARE = np.ones((3, 3), np.uint8)
_DISC = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (7, 7))


def bare_carpet(thumbnail: Thumbnail) -> Array:
    """Return a mask of the green pixels with the tint of nearby carpet. It includes shadows."""
    carpet = thumbnail.carpet
    green = (carpet.bare & (thumbnail.off_line > 1)).view(np.uint8)
    colors = cv2.cvtColor(carpet.small, cv2.COLOR_BGR2BGRA)
    colors = cv2.bitwise_and(colors, colors, mask=green)
    size = -(-colors.shape[1] // 8), -(-colors.shape[0] // 8)
    sums: Array = cv2.GaussianBlur(shrink(colors, size).astype(np.float32), (0, 0), 2)
    sums += np.append(carpet.color, 255).astype(np.float32) / 100
    nominal = cv2.resize(255 * sums[..., :3] / sums[..., 3:], colors.shape[1::-1])
    return carpet.bare & _is_tinted_like(carpet.small, nominal)


@compiled
def _is_tinted_like(image: Image, nominal: Array) -> Array:
    alike = np.empty(image.shape[:2], np.bool_)
    for v in range(image.shape[0]):
        for u in range(image.shape[1]):
            blue, green, red = float(image[v, u, 0]), float(image[v, u, 1]), float(image[v, u, 2])
            light = (green + 1) / (nominal[v, u, 1] + 1)
            tint = abs(blue - light * nominal[v, u, 0]) + abs(red - light * nominal[v, u, 2])
            alike[v, u] = (
                tint < _TINT_TOLERANCE * green + _TINT_NOISE and light > _MIN_SHADOW_BRIGHTNESS
            )
    return alike


def find_dynamic_mask(thumbnail: Thumbnail, bare: Array, field: Field) -> Array:
    """Return the dynamic-object mask (rows, columns) uint8. `bare` comes from `bare_carpet`.

    Its values are 0 for the venue, `OWN_BODY`, or else `code_of` the object's distance.
    """
    half_field = np.array([field.length, field.width]) / 2
    on_field = thumbnail.within(half_field + min(_SEARCH_MARGIN, field.border / 2))
    count, labels, boxes, _ = cv2.connectedComponentsWithStats(
        _not_carpet(thumbnail, bare, on_field)
    )
    is_near_boundary = (
        cv2.dilate((~on_field & (thumbnail.rays[2] > _OWN_FEET_SINE)).view(np.uint8), _DISC) > 0
    )
    # The camera may be mounted any way up.
    edges = [np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]]
    lowest_edge = min(edges, key=lambda edge: thumbnail.rays[2][edge].mean())
    found, dynamic_mask = [], np.zeros(bare.shape, np.uint8)
    for label in range(1, count):
        left, top, width, height, area = boxes[label]
        if area < _MIN_AREA:
            continue
        region, box = labels == label, np.s_[top : top + height, left : left + width]
        x, y, z = thumbnail.rays[(slice(None), *box)][:, region[box]]
        depression_sine = max(-float(z.min()), 1e-3)
        foot_distance = thumbnail.pose.z * math.sqrt(1.001 - depression_sine**2) / depression_sine
        if (
            region[lowest_edge].any()
            and foot_distance < thumbnail.pose.z
            and z.max() < _OWN_BODY_SINE
        ):
            found.append((0.0, _with_same_color(thumbnail, region, ~on_field)))
            continue
        # A close robot's region merges with the ball and with the robot's own feet.
        foot_distance = (
            max(foot_distance, _MIN_ROBOT_DISTANCE * thumbnail.pose.z)
            if z.max() > _OWN_BODY_SINE
            else foot_distance
        )
        if is_near_boundary[box][region[box]].any():
            region |= (
                _column(thumbnail, x, y, foot_distance)
                & is_near_boundary
                & (thumbnail.rays[2] >= z.min())
            )
        found.append((foot_distance, region))
    for foot_distance, region in sorted(found, key=lambda each: -each[0]):
        value = code_of(foot_distance) if foot_distance else OWN_BODY
        outlines = cv2.findContours(
            region.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE
        )
        for thickness in (cv2.FILLED, 2):
            cv2.drawContours(dynamic_mask, outlines[0], -1, value, thickness)
    return dynamic_mask


def _not_carpet(thumbnail: Thumbnail, bare: Array, on_field: Array) -> Array:
    """Return a mask of the pixels that should show carpet or a line, but show neither."""
    unexpected = (on_field | (thumbnail.rays[2] < _OWN_FEET_SINE)) & ~thumbnail.is_goal & ~bare
    is_dark = thumbnail.carpet.small[..., 1] < thumbnail.carpet.color[1]
    foreground = (unexpected & ((thumbnail.off_line > _LINE_MARGIN) | is_dark)).view(np.uint8)
    # Eroding removes a line that is slightly misplaced, and closing bridges the lines.
    foreground &= cv2.dilate(cv2.erode(foreground, _SQUARE[:2, :2]), _DISC)
    grown = cv2.dilate(foreground, _DISC)
    return cv2.erode(grown, _DISC) | (grown & unexpected.view(np.uint8))


def _with_same_color(thumbnail: Thumbnail, region: Array, allowed: Array) -> Array:
    """Grow a region over `allowed` pixels of its color, since a shoulder also hides the walls."""
    color = np.array(cv2.mean(thumbnail.image, region.view(np.uint8))[:3])
    alike = cv2.inRange(thumbnail.image, 0.85 * color - 10, 1.4 * color + 10) > 0
    alike &= allowed & (thumbnail.rays[2] < _OWN_BODY_SINE)
    labels = cv2.connectedComponents((region | alike).view(np.uint8))[1]
    return labels == labels.flat[np.argmax(region)]


def _column(thumbnail: Thumbnail, leg_x: Array, leg_y: Array, foot_distance: float) -> Array:
    """Return a mask of the column in which a robot or a person may stand.

    `leg_x` and `leg_y` (n,) belong to the rays to its legs, which are `foot_distance` meters away.
    """
    heading = math.atan2(leg_y.sum(), leg_x.sum())
    cos, sin = math.cos(heading), math.sin(heading)
    bearings = np.arctan2(cos * leg_y - sin * leg_x, cos * leg_x + sin * leg_y)
    low, high = np.sort(bearings)[[len(bearings) // 50, -1 - len(bearings) // 50]].tolist()
    margin = min(math.atan2(_ARM_REACH, foot_distance), 0.2 * (high - low) + 0.04)
    middle, half = heading + (low + high) / 2, min((high - low) / 2 + margin, 1.2)
    x, y, z = thumbnail.rays
    is_within = math.cos(middle) * x + math.sin(middle) * y > math.cos(half) * thumbnail.level
    return is_within & (
        foot_distance * z < (_MAX_OBJECT_HEIGHT - thumbnail.pose.z) * thumbnail.level
    )
