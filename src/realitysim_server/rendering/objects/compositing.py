"""Draws balls and robots into a camera's image, and labels them."""

import math
import zlib
from collections.abc import Sequence
from functools import cache

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image, compiled
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.rendering.objects.image_statistics import Light, noise_level, softness
from realitysim_server.rendering.objects.instances import instance_of
from realitysim_server.rendering.objects.placed import (
    Composite,
    ObjectLabel,
    PlacedObject,
    check_objects,
)
from realitysim_server.rendering.objects.shading import shade
from realitysim_server.rendering.objects.shadows import cast_shadow
from realitysim_server.rendering.objects.solids import goal_shapes
from realitysim_server.rendering.objects.tracing import Trace

_NOISE_SIDE = 256  # pixels


def draw_objects(
    image: Image, lens: Lens, pose: Pose, field: Field, objects: Sequence[PlacedObject]
) -> Composite:
    """Return a copy of an image, taken through `lens` at `pose`, with the objects drawn into it.

    Only other placed objects and the field model's goals can hide an object.
    """
    check_objects(objects, field)
    if image.shape != (lens.height, lens.width, 3):
        size = f"{image.shape[1]}×{image.shape[0]}"
        raise InputError(
            f"the {size} image is no color image of the {lens.width}×{lens.height} lens"
        )
    result = image.copy()
    if not objects:
        return Composite(result, [], np.zeros(image.shape[:2], bool))
    instances = [instance_of(placed) for placed in objects]
    trace = Trace(lens, pose, [*(instance.shapes for instance in instances), *goal_shapes(field)])
    is_goal = trace.front > int(trace.firsts[len(objects)])
    for placed in objects:
        cast_shadow(result, lens, pose, placed, is_goal)
    labels = [_label(trace, body, placed, pose) for body, placed in enumerate(objects)]

    if visible := [body for body, label in enumerate(labels) if label.box]:
        light = Light(image, lens, pose, field)
        layer = np.zeros((lens.height, lens.width, 4), np.uint8)
        for body in visible:
            colors = light.at(objects[body].x, objects[body].y)
            for fragments in trace.fragments(body):
                shade(layer, fragments, instances[body], pose, lens.focal, colors)
        _merge(result, layer, trace.bounds[visible], image, lens, pose)
    return Composite(result, labels, (trace.front > 0) & ~is_goal)


def _label(trace: Trace, body: int, placed: PlacedObject, pose: Pose) -> ObjectLabel:
    left, top, right, bottom = trace.bounds[body].tolist()
    first, end = trace.firsts[body : body + 2].tolist()
    front = trace.front[top:bottom, left:right]
    own = (front > first) & (front <= end)
    box, visible = None, 0.0
    if count := int(np.count_nonzero(own)):
        u, v, width, height = cv2.boundingRect(own.view(np.uint8))
        x, y = left + u - 0.5, top + v - 0.5
        box, visible = (x, y, x + width, y + height), count / int(trace.silhouettes[body])
    distance = math.hypot(placed.x - pose.x, placed.y - pose.y)
    return ObjectLabel(placed.label, box, visible, bool(trace.truncated[body]), distance)


def _merge(
    result: Image, layer: Array, bounds: Array, image: Image, lens: Lens, pose: Pose
) -> None:
    """Draw the layer within `bounds` (n, 4) over `result`, with the blur and noise of `image`."""
    blurs = softness(image)
    radius_u, radius_v = (math.ceil(2.2 * blur) for blur in blurs)
    left, top = np.maximum(bounds[:, :2].min(axis=0) - [radius_u + 2, radius_v + 2], 0).tolist()
    right, bottom = bounds[:, 2:].max(axis=0) + np.array([radius_u + 2, radius_v + 2])
    size = 2 * radius_u + 1, 2 * radius_v + 1
    soft = cv2.GaussianBlur(layer[top:bottom, left:right], size, sigmaX=blurs[0], sigmaY=blurs[1])
    # The noise changes from pose to pose, as a sensor's does from frame to frame.
    shift = zlib.crc32(pose.as_array().tobytes())
    _lay_over(result, soft, lens.rays, left, top, _noise(), noise_level(image), shift)


@cache
def _noise() -> Array:
    """Return a tile (side, side, 3) of unit noise, mostly in brightness and coarser in color."""
    random = np.random.default_rng(0)
    size = _NOISE_SIDE, _NOISE_SIDE
    gray = cv2.GaussianBlur(random.standard_normal(size), (0, 0), 0.5)
    color = cv2.GaussianBlur(random.standard_normal((*size, 3)), (0, 0), 1.2)
    noise = gray[..., None] / gray.std() + 0.5 * color / color.std()
    return (noise / noise.std()).astype(np.float32)


@compiled
def _lay_over(
    result: Image,
    layer: Array,
    rays: Array,
    left: int,
    top: int,
    noise: Array,
    level: float,
    shift: int,
) -> None:
    for row in range(layer.shape[0]):
        for column in range(layer.shape[1]):
            u, v = left + column, top + row
            if layer[row, column, 3] == 0 or math.isnan(rays[v, u, 0]):
                continue
            opacity = layer[row, column, 3] / 255
            noise_u, noise_v = (u + shift) % _NOISE_SIDE, (v + shift // _NOISE_SIDE) % _NOISE_SIDE
            for channel in range(3):
                value = (1 - opacity) * result[v, u, channel] + layer[row, column, channel]
                value += opacity * level * noise[noise_v, noise_u, channel]
                result[v, u, channel] = min(max(value + 0.5, 0.0), 255.0)
