"""What color alone finds: orange balls and yellow goal posts."""

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.vision.objects.blobs import find_blobs
from realitysim_server.vision.objects.colors import Color, Segmentation
from realitysim_server.vision.percepts import BALL, GOAL_POST, Detection
from realitysim_server.vision.white_balance import apply_gains

_MAX_BLOBS, _BEYOND_BOUNDARY = 8, 6
# A highlight is yellow and a shaded side is brown, but both are redder than a carpet.
_REDNESS = np.array([[-0.3, -0.7, 1.0]])
# People draw a box a little outside a ball's rim, which the camera blurs.
_RIM_SHARE, _RIM_PIXELS = 0.04, 0.6
_SHORTEST_POST = 0.08
# Skin and wood in warm light can form the yellow class too, but are paler than paint.
_MIN_YELLOWNESS = 55
# Ratios between a post and the ground below its foot.
_MAX_GROUND_YELLOWNESS, _MIN_POST_REDNESS = 0.6, 1.4
_CLIPPED_RED = 245
# A ball's score rises from 0 to 1 between these ratios of its red to the carpet's green.
_BALL_BRIGHTNESS = (0.4, 0.9)


def propose_orange_balls(image: Image, colors: Segmentation, inside: Array) -> list[Detection]:
    """In the pixels of `image`, which may have more than its `colors`. `inside` masks the field.

    The score tells how orange the blob's heart is, from 0 for gray to 1.
    """
    boxes = find_blobs(colors.classes, Color.ORANGE).boxes
    height, width = image.shape[:2]
    if inside.any():
        # A crowd is full of orange blobs, and has no ball that is worth a look.
        cells = boxes * len(inside) // len(colors.classes)
        rows = np.minimum(cells[:, 3] + _BEYOND_BOUNDARY, len(inside) - 1)
        columns = np.minimum((cells[:, 0] + cells[:, 2]) // 2, inside.shape[1] - 1)
        boxes = boxes[np.maximum.accumulate(inside)[rows, columns] | (rows == len(inside) - 1)]
    is_carpet = (colors.classes == Color.CARPET.value).view(np.uint8)
    carpet_green = cv2.mean(colors.balanced, is_carpet)[1] + 1
    found: list[Detection] = []
    for x0, y0, x1, y1 in (boxes[:_MAX_BLOBS] * (width // colors.classes.shape[1])).tolist():
        u, v = (x0 + x1 - 1) / 2, (y0 + y1 - 1) / 2
        if any(b.box[0] < u < b.box[2] and b.box[1] < v < b.box[3] for b in found):
            continue
        pad = 3 + min(x1 - x0, y1 - y0) // 4
        left, top = max(x0 - pad, 0), max(y0 - pad, 0)
        patch = apply_gains(image[top : y1 + pad, left : x1 + pad], colors.gains)
        redness = cv2.transform(patch.astype(np.float32), _REDNESS)
        _, peak, _, (column, row) = cv2.minMaxLoc(
            redness[y0 - top : y1 - top, x0 - left : x1 - left]
        )
        heart = row + y0 - top, column + x0 - left
        frame = np.sort(np.concatenate([redness[0], redness[-1], redness[:, 0], redness[:, -1]]))
        around = min(float(frame[len(frame) // 2]), peak)
        is_red = (redness >= around + 0.35 * (peak - around)).view(np.uint8)
        column, row, across, down = cv2.floodFill(is_red, None, heart[::-1], 2)[3]
        x, y = column + left - 0.5, row + top - 0.5
        rim = _RIM_PIXELS + _RIM_SHARE * max(across, down)
        # Its top is lit, and so pale that the color misses it.
        low = max(x - rim, -0.5), max(y - rim - _RIM_PIXELS, -0.5)
        box = *low, min(x + across + rim, width - 0.5), min(y + down + rim, height - 0.5)
        blue, green, red = patch[heart].tolist()
        vividness = (peak - max(around, 0) - 2 * max(blue - green, 0)) / (0.5 * red + 25)
        # Red clothes in a crowd are far darker than the lit carpet, and a ball is not.
        brightness = np.interp(red / carpet_green, _BALL_BRIGHTNESS, (0, 1))
        found.append(Detection(BALL, box, float(min(max(vividness, 0.0), 1.0) * brightness)))
    return found


def with_highlights(classes: Array, image: Image, balls: list[Detection]) -> Array:
    """Return the classes of `image`, with the overexposed parts of orange balls as orange.

    A camera exposes for the carpet, so the lit side of a ball clips to yellow and then to white.
    """
    rows, columns = np.nonzero(image[..., 2] >= _CLIPPED_RED)
    classes = classes.copy()
    for ball in balls:
        (u, v), (x0, y0, x1, y1) = ball.center, ball.box
        is_within = np.hypot((columns - u) / (x1 - x0), (rows - v) / (y1 - y0)) < 0.5
        classes[rows[is_within], columns[is_within]] = Color.ORANGE.value
    return classes


def propose_yellow_posts(
    segmentation: Segmentation, inside: Array | None = None
) -> list[Detection]:
    """Return upright yellow bars of even width that stand on the carpet or a line.

    Under a warm cast, lines are yellow too. Unlike a line, a post ends at its foot, and rises out
    of the field, which `inside` masks, or out of the image.
    """
    classes = segmentation.classes
    height, width = classes.shape
    shortest = max(round(_SHORTEST_POST * height), 3) | 1
    # Without the crossbar, each post is a blob of its own.
    upright = cv2.morphologyEx(
        (classes == Color.YELLOW.value).view(np.uint8),
        cv2.MORPH_OPEN,
        np.ones((shortest, 1), np.uint8),
    )
    blobs, found = find_blobs(upright, 1, min_area=2 * shortest), []
    for number, (_, top, _, bottom) in enumerate(blobs.boxes[:_MAX_BLOBS].tolist()):
        rows, starts, ends = blobs.runs_of(number).T
        widths = np.bincount(rows - top, ends - starts)
        nominal = float(np.median(widths))
        is_tall = bottom - top > (1.0 if top == 0 else 3.5) * nominal
        if (
            not is_tall
            or bottom >= height - 1
            or np.mean(np.abs(widths - nominal)) > 0.3 * nominal + 1
        ):
            continue
        middles = (starts + ends) // 2
        if inside is not None and top > 0:
            row, column = np.array([top, middles[rows.argmin()]]) * len(inside) // height
            if inside[: max(row - _BEYOND_BOUNDARY, 0), min(column, inside.shape[1] - 1)].any():
                continue
        bar = segmentation.balanced[rows, middles]
        yellowness = np.median(_yellowness(bar))
        if yellowness < _MIN_YELLOWNESS:
            continue
        is_low = rows >= bottom - 1.5 * nominal - 2
        u = float(starts[is_low].min() + ends[is_low].max()) / 2
        half = 0.65 * nominal + 1
        below = np.s_[
            bottom : bottom + int(2 * half) + 3, max(int(u - 2 * half), 0) : int(u + 2 * half)
        ]
        carpet = float(np.mean(classes[below] == Color.CARPET.value))
        ground = segmentation.balanced[below]
        ends_here = (
            np.quantile(_yellowness(ground[len(ground) // 3 :]), 0.9)
            < _MAX_GROUND_YELLOWNESS * yellowness
        )
        stands_out = np.median(bar[:, 2]) > _MIN_POST_REDNESS * np.median(ground[..., 2])
        if carpet > 0.2 and ends_here and stands_out:
            v = bottom - nominal / 4
            box = np.clip([u - half, v - half, u + half, v + half], 0, [width, height] * 2) - 0.5
            found.append(Detection(GOAL_POST, tuple(box.tolist()), min(0.6 + carpet / 2, 1.0)))
    return found


def _yellowness(colors: Array) -> Array:
    return np.asarray(colors[..., 1:].min(axis=-1) - 1.3 * colors[..., 0])
