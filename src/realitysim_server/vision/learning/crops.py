"""Endless variations of a few frames: cut, turned, scaled, recolored, and with balls added."""

import math
from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.vision.learning.examples import Examples
from realitysim_server.vision.objects.network import LEARNED_LABELS, STRIDE, WORKING_AREA
from realitysim_server.vision.percepts import BALL, ROBOT

SIDE = 224
_BALL, _ROBOT = LEARNED_LABELS.index(BALL), LEARNED_LABELS.index(ROBOT)
_MIN_SHOWN, _MIN_SIDE = 0.3, 4.0


@dataclass(frozen=True, slots=True)
class Crop:
    """`is_known` (labels, rows, columns) tells where a cell without an object is surely empty."""

    image: Image
    boxes: Array
    kinds: Array
    is_known: Array


def draw_crop(examples: Examples, random: np.random.Generator) -> Crop:
    """One, two or four frames side by side: small tiles put more objects into each crop."""
    image = np.empty((SIDE, SIDE, 3), np.uint8)
    is_known = np.empty((len(LEARNED_LABELS), SIDE // STRIDE, SIDE // STRIDE), bool)
    layout = random.random()
    across, down = (
        [0, int(random.integers(9, 20)) * STRIDE, SIDE] if is_split else [0, SIDE]
        for is_split in (layout < 0.5, layout < 0.25 or layout > 0.85)
    )
    boxes, kinds = [], []
    for left, right in pairwise(across):
        for top, bottom in pairwise(down):
            tile = _tile(examples, random, right - left, bottom - top)
            image[top:bottom, left:right] = _recolored(tile.image, random)
            rows, columns = (
                slice(a // STRIDE, b // STRIDE) for a, b in ((top, bottom), (left, right))
            )
            is_known[:, rows, columns] = tile.is_known
            boxes.append(tile.boxes + np.array([left, top, left, top]))
            kinds.append(tile.kinds)
    return Crop(_degraded(image, random), np.concatenate(boxes), np.concatenate(kinds), is_known)


def _tile(examples: Examples, random: np.random.Generator, width: int, height: int) -> Crop:
    # Robots vary most, and get the most draws.
    wanted = [*examples.kinds, *examples.kinds[examples.kinds == _ROBOT], None, None]
    kind = wanted[random.integers(len(wanted))]
    example = examples.draw(random, kind)
    size, whole = np.array([width, height]), np.array(example.image.shape[1::-1])
    scale = math.sqrt(WORKING_AREA / whole.prod()) * math.exp(random.uniform(-0.5, 0.6))
    focus = random.random(2) * whole
    if kind is not None:
        is_wanted = (example.kinds == kind) & ~example.is_difficult
        box = example.boxes[random.choice(np.flatnonzero(is_wanted))]
        scale *= min(1, max(1.1 * (size / (scale * (box[2:] - box[:2]) + 1)).min(), 0.5))
        focus = (box[:2] + box[2:]) / 2 + random.uniform(-0.42, 0.42, 2) * size / scale
    scale = max(scale, (size / whole).max())
    focus = np.clip(focus, size / scale / 2, whole - size / scale / 2 + 1e-6)
    # Near a fisheye's edge, upright things lean far.
    angle = random.normal(0, 0.3 if random.random() < 0.15 else 0.09)
    stretch = math.exp(random.normal(0, 0.08))
    cos, sin = math.cos(angle), math.sin(angle)
    linear = scale * np.array([[cos, -sin], [sin, cos]]) * [random.choice([-1, 1]) * stretch, 1]
    shift = size / 2 - linear @ focus
    image = _warped(example.image, linear, shift, (width, height))

    centers = (example.boxes[:, :2] + example.boxes[:, 2:]) / 2 @ linear.T + shift
    # Objects are more like ellipses than boxes: turning hardly grows them.
    halves = np.sqrt(((example.boxes[:, 2:] - example.boxes[:, :2]) / 2) ** 2 @ linear.T**2)
    boxes = np.hstack([centers - halves, centers + halves])
    kinds, is_difficult = example.kinds, example.is_difficult
    if _BALL in examples.kinds and example.is_known[_BALL] and random.random() < 0.3:
        for box in _paste_discs(image, boxes[kinds != _ROBOT], examples, random):
            boxes, kinds = np.vstack([boxes, box]), np.append(kinds, _BALL)
            is_difficult = np.append(is_difficult, False)

    if random.random() < 0.3:
        _add_specks(image, random)
    shown = np.clip(boxes, 0, np.tile(size, 2))
    sides = shown[:, 2:] - shown[:, :2]
    share = sides.prod(axis=1) / np.maximum((boxes[:, 2:] - boxes[:, :2]).prod(axis=1), 1e-6)
    is_clear = ~is_difficult & (share > _MIN_SHOWN) & (sides.max(axis=1) >= _MIN_SIDE)
    is_known = np.tile(example.is_known[:, None, None], (1, height // STRIDE, width // STRIDE))
    unclear = ~is_clear & (share > 0)
    for own, (x0, y0, x1, y1) in zip(kinds[unclear], shown[unclear] // STRIDE, strict=True):
        is_known[own, int(y0) : int(y1) + 1, int(x0) : int(x1) + 1] = False
    return Crop(image, shown[is_clear], kinds[is_clear], is_known)


def _warped(image: Image, linear: Array, shift: Array, size: tuple[int, int]) -> Image:
    """`linear` and `shift` act on coordinates that run from the image's corner."""
    if abs(np.linalg.det(linear)) < 0.2:
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        return _warped(image, 2 * linear, shift, size)
    matrix = np.column_stack([linear, shift + linear @ [0.5, 0.5] - 0.5])
    return cv2.warpAffine(image, matrix, size, borderMode=cv2.BORDER_REPLICATE)


def _paste_discs(
    image: Image, taken: Array, examples: Examples, random: np.random.Generator
) -> list[Array]:
    """Adds a ball, and a disc of something else so that the seam tells nothing. The ball's box."""
    size, boxes = np.array(image.shape[1::-1]), []
    for kind in (_ROBOT if _ROBOT in examples.kinds else None, _BALL):
        source = examples.draw(random, kind)
        radius = math.exp(random.uniform(math.log(4), math.log(40)))
        middle = random.uniform([0, 0.25], 1) * size
        box = np.concatenate([middle - radius, middle + radius])
        if ((taken[:, :2] < box[2:]) & (taken[:, 2:] > box[:2])).all(axis=1).any():
            continue
        balls = source.boxes[source.kinds == _BALL]
        if kind == _BALL:
            own = source.boxes[(source.kinds == _BALL) & ~source.is_difficult][0]
            sides, center = own[2:] - own[:2], (own[:2] + own[2:]) / 2
            if sides.min() < 0.85 * sides.max() or sides.min() < 1.5 * radius:
                continue
            scale = radius / (0.42 * sides.min())
            boxes.append(np.concatenate([middle - 1.08 * radius, middle + 1.08 * radius]))
        else:
            center, scale = random.random(2) * source.image.shape[1::-1], 0.7
            if ((balls[:, :2] < center + 30) & (balls[:, 2:] > center - 30)).all(axis=1).any():
                continue
        angle = random.normal(0, 0.6)
        cos, sin = math.cos(angle), math.sin(angle)
        linear = scale * np.array([[cos, -sin], [sin, cos]])
        disc = _warped(source.image, linear, middle - linear @ center, (size[0], size[1]))
        v, u = np.ogrid[: size[1], : size[0]]
        inside = radius + 0.5 - np.hypot(u + 0.5 - middle[0], v + 0.5 - middle[1])
        opacity = np.clip(inside, 0, 1).astype(np.float32)
        image[:] = cv2.blendLinear(disc, image, opacity, 1 - opacity)
    return boxes


def _add_specks(image: Image, random: np.random.Generator) -> None:
    """Scatter bits of fluff over the carpet. They are round, since a far mark is a flat dash."""
    mask = np.zeros(image.shape[:2], np.uint8)
    for u, v in random.integers(0, image.shape[1::-1], (int(random.integers(3, 15)), 2)).tolist():
        if image[v, u].argmax() == 1:
            cv2.circle(mask, (u, v), int(random.integers(2)), random.uniform(50, 200), cv2.FILLED)
    opacity = cv2.GaussianBlur(mask / np.float32(255), (0, 0), random.uniform(0.5, 1.0))
    image[:] = cv2.blendLinear(np.full_like(image, 215), image, opacity, 1 - opacity)


def _recolored(image: Image, random: np.random.Generator) -> Image:
    """Another hall's light, and another camera's color matrix."""
    if random.random() < 0.3:
        image = _in_uneven_light(image, random)
    saturation = 0.0 if random.random() < 0.06 else math.exp(random.normal(0, 0.3))
    hue = cv2.Rodrigues(np.full(3, random.normal(0, 0.25) / math.sqrt(3)))[0]
    matrix = saturation * hue + (1 - saturation) * np.array([[0.15, 0.55, 0.3]] * 3)
    gains = np.exp(random.normal(0, 0.25) + random.normal(0, 0.12 * (saturation > 0), 3))
    if random.random() < 0.1:
        # A white balance that is far off leaves little of one channel, most often of blue.
        gains *= 1.3
        gains[0 if random.random() < 0.7 else 2] *= random.uniform(0.15, 0.5)
    levels = np.linspace(0, 1, 256) ** math.exp(random.normal(0, 0.22))
    haze = random.uniform(0, 0.25) * (random.random() < 0.25)
    table = (255 * (haze + (1 - haze) * levels)).round().astype(np.uint8)
    return cv2.LUT(cv2.transform(image, gains[:, None] * matrix), table)


def _in_uneven_light(image: Image, random: np.random.Generator) -> Image:
    light = np.exp(random.normal(0, 0.3, (3, 3, 1))).repeat(3, axis=2).astype(np.float32)
    return cv2.multiply(image, cv2.resize(light, image.shape[1::-1]), dtype=cv2.CV_8U)


def _degraded(image: Image, random: np.random.Generator) -> Image:
    """Blurred by a turning head or a soft lens, and noisy."""
    choice = random.random()
    if choice < 0.2:
        streak = np.zeros((9, 9), np.float32)
        u, v = np.clip(random.normal(0, [2, 1.2]), -4, 4).round().astype(int).tolist()
        cv2.line(streak, (4 - u, 4 - v), (4 + u, 4 + v), 1.0)
        image = cv2.filter2D(image, -1, streak / streak.sum())
    elif choice < 0.35:
        image = cv2.GaussianBlur(image, (0, 0), random.uniform(0.4, 1.1))
    if random.random() < 0.3:
        noise = random.integers(-128, 128, image.shape, np.int8) // int(random.integers(10, 40))
        image = cv2.add(image, noise, dtype=cv2.CV_8U)
    return image
