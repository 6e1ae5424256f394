"""Draws balls and robots into a camera's image, and labels them."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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
from realitysim_server.rendering.objects.sprites import Sprite
from realitysim_server.rendering.objects.tiles import tiles_of
from realitysim_server.rendering.objects.tracing import Trace

_NOISE_SIDE = 256  # pixels


@dataclass(frozen=True, slots=True)
class Recorded:
    """A recorded object's `sprite`, which is None out of view, and the strength of its shadow."""

    sprite: Sprite | None
    shadow: float


def draw_objects(
    image: Image,
    lens: Lens,
    pose: Pose,
    field: Field,
    objects: Sequence[PlacedObject],
    recorded: Mapping[int, Recorded] | None = None,
) -> Composite:
    """Return a copy of an image, taken through `lens` at `pose`, with the objects drawn into it.

    Only other placed objects and the field model's goals can hide an object. `recorded` holds the
    objects with that look by their index; `ObjectCollection.draw` makes them.
    """
    check_objects(objects, field)
    if image.shape != (lens.height, lens.width, 3):
        size = f"{image.shape[1]}×{image.shape[0]}"
        raise InputError(
            f"the {size} image is no color image of the {lens.width}×{lens.height} lens"
        )
    result, recorded = image.copy(), recorded or {}
    rendered = [number for number in range(len(objects)) if number not in recorded]
    if any(objects[number].look == "recorded" for number in rendered):
        raise InputError("the look `recorded` needs a venue; use `composite_view`")
    if not objects:
        return Composite(result, [], np.zeros(image.shape[:2], bool))
    instances = [instance_of(objects[number]) for number in rendered]
    trace = Trace(lens, pose, [*(instance.shapes for instance in instances), *goal_shapes(field)])
    solids = int(trace.firsts[len(rendered)])
    is_goal = trace.front > solids
    for number, placed in enumerate(objects):
        strength = recorded[number].shadow if number in recorded else 1.0
        cast_shadow(result, lens, pose, placed, is_goal, strength)

    if visible := [body for body in range(len(rendered)) if _own(trace, body).any()]:
        light = Light(image, lens, pose, field)
        layer = np.zeros((lens.height, lens.width, 4), np.uint8)
        for body in visible:
            colors = light.at(objects[rendered[body]].x, objects[rendered[body]].y)
            for fragments in trace.fragments(body):
                shade(layer, fragments, instances[body], pose, lens.focal, colors)
        _merge(result, layer, trace.bounds[visible], image, lens, pose)

    distances = [math.hypot(placed.x - pose.x, placed.y - pose.y) for placed in objects]
    sprites = {n: sprite for n, each in recorded.items() if (sprite := each.sprite)}
    owners = np.zeros(image.shape[:2], np.uint8)
    for number in sorted(sprites, key=lambda n: -distances[n]):
        sprite, window = sprites[number], sprites[number].window
        is_hidden = trace.front[window] > 0
        np.less(trace.depths[window], sprite.depths, out=is_hidden, where=is_hidden.copy())
        sprite.lay_over(result, is_hidden)
        np.copyto(owners[window], number + 1, where=sprite.mask & ~is_hidden)

    labels = [ObjectLabel(o.label, None, 0.0, False, distances[n]) for n, o in enumerate(objects)]
    for body, number in enumerate(rendered):
        window = _window(trace, body)
        own, whole = _own(trace, body) & (owners[window] == 0), int(trace.silhouettes[body])
        labels[number] = _label(labels[number], window, own, whole, bool(trace.truncated[body]))
        np.copyto(owners[window], number + 1, where=own)
    for number, sprite in sprites.items():
        window, whole = sprite.window, int(np.count_nonzero(sprite.mask))
        is_cut = bool((sprite.mask & tiles_of(lens).border[window]).any())
        labels[number] = _label(labels[number], window, owners[window] == number + 1, whole, is_cut)
    return Composite(result, labels, owners > 0, owners)


def _window(trace: Trace, body: int) -> tuple[slice, slice]:
    left, top, right, bottom = trace.bounds[body].tolist()
    return np.s_[top:bottom, left:right]


def _own(trace: Trace, body: int) -> Array:
    """Return which pixels in a body's window see it before any other solid."""
    first, end = trace.firsts[body : body + 2].tolist()
    front = trace.front[_window(trace, body)]
    return np.asarray((front > first) & (front <= end))


def _label(
    unseen: ObjectLabel, window: tuple[slice, slice], own: Array, silhouette: int, truncated: bool
) -> ObjectLabel:
    """Complete a label from the object's visible pixels `own`, and the count of all its pixels."""
    if not (count := int(np.count_nonzero(own))):
        return replace(unseen, truncated=truncated)
    u, v, width, height = cv2.boundingRect(own.view(np.uint8))
    x, y = window[1].start + u - 0.5, window[0].start + v - 0.5
    box = x, y, x + width, y + height
    return replace(unseen, box=box, visible=count / silhouette, truncated=truncated)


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
