"""The features of a candidate that its colors and its shape give (Menashe et al., §III-A)."""

import math

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.vision.objects.colors import Color
from realitysim_server.vision.percepts import Box

OCTANTS = tuple(f"carpet_in_octant_{number}" for number in range(1, 9))
JERSEY_ROWS = 0.25, 0.5

_SPOKES = 24
_BALL_RADII = np.arange(1, 15) / 10
_AROUND_MARK = np.array([1.35, 1.55, 1.75])
_CARPET_AT_A_POST = 0.3
_OUTSIDE = len(Color)


def is_cut(box: Box, shape: tuple[int, ...]) -> bool:
    """Whether the image's edge may hide a part of the object, so that its size says nothing."""
    edge = 0.008 * shape[1]
    return min(box[0], box[1], shape[1] - 1 - box[2], shape[0] - 1 - box[3]) < edge


def above_boundary(inside: Array, box: Box, shape: tuple[int, ...]) -> dict[str, float]:
    """How far its foot lies above the carpet's far edge, as a share of the image's height."""
    left, right = (int((box[n] + 0.5) * inside.shape[1] / shape[1]) for n in (0, 2))
    rows = np.flatnonzero(inside[:, max(left - 2, 0) : right + 3].any(axis=1))
    if len(rows) == 0:
        return {}
    return {"above_boundary": max(float(rows[0]) / len(inside) - (box[3] + 0.5) / shape[0], 0.0)}


def ball_appearance(classes: Array, box: Box, is_orange: bool) -> dict[str, float]:
    x0, y0, x1, y1 = box
    radius = (x1 - x0 + y1 - y0) / 4
    is_whole = not is_cut(box, classes.shape)
    spokes = _spokes(classes, box, _BALL_RADII, radius if is_whole else None)
    is_own = spokes == Color.ORANGE.value if is_orange else spokes != Color.CARPET.value
    features = {"ball_color": float(is_own[:, :6].mean())}
    below = _shares(classes, x0, y1, x1, y1 + radius)
    if below is not None:
        features["carpet_or_white_below"] = float(below[Color.CARPET] + below[Color.WHITE])
    # Where a spoke ends on a line or a foot, the rim cannot be seen.
    lengths = is_own[~is_own[:, -1]].sum(axis=1)
    if is_whole and len(lengths) >= 6:
        features["circle_deviation"] = float(lengths.std() / max(lengths.mean(), 1))
    return features


def robot_appearance(classes: Array, box: Box) -> dict[str, float]:
    """A jersey may have any color today, so its own is the commonest one on the chest."""
    x0, y0, x1, y1 = box
    width, height = x1 - x0, y1 - y0
    features = {}
    left, right = x0 + width / 4, x1 - width / 4
    chest_top, chest_bottom = (y0 + share * height for share in JERSEY_ROWS)
    chest = _shares(classes, left, chest_top, right, chest_bottom)
    legs = _shares(classes, left, chest_bottom, right, y1)
    whole = _shares(classes, left, y0, right, y1)
    if chest is not None and legs is not None and whole is not None:
        gaudy = [color for color in (Color.ORANGE, Color.YELLOW) if color != chest.argmax()]
        features["jersey_color"] = float(chest.max())
        features["plain_below_jersey"] = float(1 - legs[Color.ORANGE] - legs[Color.YELLOW])
        features["robot_colors"] = float(1 - whole[gaudy].sum())
    if not is_cut(box, classes.shape):
        features |= {"width_over_height": width / height, "height_over_width": height / width}
    return features


def standing_box(classes: Array, box: Box) -> Box:
    """A robot's box without the carpet under its feet, which would bring it too near."""
    x0, y0, x1, y1 = box
    first, left, right = round(y1 - 0.15 * (y1 - y0)), round(x0 + 0.5), round(x1 + 0.5)
    is_solid = classes[max(first, 0) : round(y1 + 0.5)] != Color.CARPET.value
    # A line in front of the feet goes on to both sides of the box.
    is_line = is_solid[:, max(left - 3, 0)] & is_solid[:, min(right + 2, classes.shape[1] - 1)]
    rows = np.flatnonzero((is_solid[:, left:right].sum(axis=1) > 0.15 * (right - left)) & ~is_line)
    return (x0, y0, x1, min(max(first, 0) + float(rows[-1]) + 0.5, y1)) if len(rows) else box


def mark_appearance(classes: Array, box: Box) -> dict[str, float]:
    """Octants run clockwise from the right. One that lies off the image is left out."""
    around = _spokes(classes, box, _AROUND_MARK, None).reshape(len(OCTANTS), -1)
    carpet, seen = (around == Color.CARPET.value).sum(axis=1), (around != _OUTSIDE).sum(axis=1)
    return {name: float(a / b) for name, a, b in zip(OCTANTS, carpet, seen, strict=True) if b}


def post_appearance(classes: Array, box: Box) -> dict[str, float]:
    """Carpet lies all around a post's foot, unlike a pole's in the hall; some may be hidden."""
    x0, y0, x1, y1 = box
    width = x1 - x0
    around = _shares(classes, x0 - width, (y0 + y1) / 2, x1 + width, y1 + width)
    if around is None:
        return {}
    return {"stands_on_carpet": min(float(around[Color.CARPET]) / _CARPET_AT_A_POST, 1.0)}


def _spokes(classes: Array, box: Box, radii: Array, radius: float | None) -> Array:
    """The classes (spokes, radii) around the box's middle, in `radius` or else in half boxes."""
    x0, y0, x1, y1 = box
    reach = radius or (x1 - x0) / 2, radius or (y1 - y0) / 2
    return _sample(classes, (x0 + x1) / 2, (y0 + y1) / 2, *reach, radii)


@compiled
def _sample(classes: Array, u: float, v: float, across: float, down: float, radii: Array) -> Array:
    spokes = np.full((_SPOKES, len(radii)), _OUTSIDE, np.uint8)
    for spoke in range(_SPOKES):
        angle = (spoke + 0.5) * math.tau / _SPOKES
        for step in range(len(radii)):
            column = math.floor(u + 0.5 + across * radii[step] * math.cos(angle))
            row = math.floor(v + 0.5 + down * radii[step] * math.sin(angle))
            if 0 <= row < classes.shape[0] and 0 <= column < classes.shape[1]:
                spokes[spoke, step] = classes[row, column]
    return spokes


def _shares(classes: Array, x0: float, y0: float, x1: float, y1: float) -> Array | None:
    """Of each color in a box, if any of it lies on the image."""
    left, top = max(round(x0 + 0.5), 0), max(round(y0 + 0.5), 0)
    patch = classes[top : max(round(y1 + 0.5), top + 1), left : max(round(x1 + 0.5), left + 1)]
    return np.bincount(patch.ravel(), minlength=len(Color)) / patch.size if patch.size else None
