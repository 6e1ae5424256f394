"""The field as an image shows it: boundary, line segments, center circle and junctions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.projection import field_to_pixel, ray_to_ground
from realitysim_server.vision.field.carpet import Carpet
from realitysim_server.vision.field.circle import Cone, find_cone
from realitysim_server.vision.field.junctions import find_junctions
from realitysim_server.vision.field.lines import LinePoints
from realitysim_server.vision.field.segments import RayPoints, find_segments
from realitysim_server.vision.ground import GroundCamera, PosedCamera
from realitysim_server.vision.percepts import (
    BALL,
    GOAL_POST,
    LABELS,
    PENALTY_MARK,
    ROBOT,
    Detection,
    Pixel,
    Point,
)

_STUB = 4
_OUTLINE = np.linspace(0, math.tau, 48, endpoint=False)
_LINE_SIGMA, _JUNCTION_SIGMA = 1.0, 2.0


@dataclass(frozen=True, slots=True)
class Line:
    """Straight on the field. `middle` shows how the lens bends it; `width` is in pixels."""

    start: Point
    end: Point
    middle: Pixel
    width: float


@dataclass(frozen=True, slots=True)
class Circle:
    """`outline` is the whole rim, or what shows of it if that is short. `radius` needs a pose."""

    center: Point
    outline: tuple[Pixel, ...]
    radius: float | None


@dataclass(frozen=True, slots=True)
class Junction:
    kind: str
    point: Point


@dataclass(frozen=True, slots=True)
class Markings:
    """`boundary` runs along the carpet's far edge, from left to right."""

    boundary: tuple[Point, ...]
    lines: tuple[Line, ...]
    circle: Circle | None
    junctions: tuple[Junction, ...]


def find_markings(
    points: LinePoints,
    carpet: Carpet,
    objects: Sequence[Detection],
    lens: Lens,
    camera: GroundCamera | None,
    scale: float = 1.0,
) -> Markings:
    """The `objects` and the result are in the pixels of an image `scale` times the lens's."""
    boxes = {
        label: (np.reshape([o.box for o in objects if o.label == label], (-1, 4)) + 0.5) / scale
        - 0.5
        for label in LABELS
    }
    # Balls, marks and posts are white ridges too. A post rises from the box around its base.
    posts = boxes[GOAL_POST]
    posts[:, 3] = (posts[:, 1] + posts[:, 3]) / 2 - 2
    posts[:, 1] = -1
    hidden = np.concatenate([boxes[BALL], boxes[PENALTY_MARK], posts])
    kept = points.is_white & ~_within(points.pixels, hidden).any(axis=-1)
    seen = RayPoints.of(points, kept, lens)
    is_free = np.ones(len(seen.rays), bool)
    cone = find_cone(seen, find_segments(seen, is_free, 2.5))
    posed = camera if isinstance(camera, PosedCamera) else None
    center, radius = _center(cone, seen, lens, posed) if cone else (None, None)
    lines = find_segments(seen, ~cone.members if cone else is_free, 9)
    ends = np.array([line.ends for line in lines]).reshape(-1, 2, 3)
    robots = np.reshape([with_limbs(box, lens.height) for box in boxes[ROBOT]], (-1, 4))
    is_line = _within(lens.project(ends), robots).min(axis=1).sum(axis=-1) == 0
    lines, ends = list(compress(lines, is_line)), ends[is_line]
    up = posed.pose.field_from_camera[2] if posed else None
    met = find_junctions(seen, lines, cone, up)
    # A stub may be a junction's arm, but on its own it is as likely to be grass.
    is_long = np.array([len(line.members) > _STUB for line in lines], bool)
    lines, ends = list(compress(lines, is_long)), ends[is_long]

    def scaled(pixels: Array) -> list[Pixel]:
        return [(u, v) for u, v in ((pixels + 0.5) * scale - 0.5).tolist()]

    def placed(pixels: Array, sigma: float) -> list[Point]:
        sigmas = np.full(len(pixels), sigma)
        grounds = camera.locate(pixels, sigmas) if camera else [None] * len(pixels)
        return list(map(Point, scaled(pixels), grounds))

    tips = placed(lens.project(ends.reshape(-1, 3)), _LINE_SIGMA)
    middles = scaled(lens.project(ends.sum(axis=1)))
    widths = [line.width * lens.focal * scale for line in lines]
    crossings = lens.project(np.array([ray for _, ray in met]).reshape(-1, 3))
    junctions = map(Junction, [kind for kind, _ in met], placed(crossings, _JUNCTION_SIGMA))
    circle = None
    if cone and center is not None:
        outline = lens.project(cone.rays(_OUTLINE) if cone.is_whole else seen.rays[cone.members])
        outline = outline[lens.contains(outline, lens.width)]
        circle = Circle(placed(center[None], _JUNCTION_SIGMA)[0], tuple(scaled(outline)), radius)
    cell = lens.width / carpet.inside.shape[1]
    return Markings(
        tuple(placed((_far_edge(carpet.inside) + 0.5) * cell - 0.5, cell)),
        tuple(
            line
            for line in map(Line, tips[::2], tips[1::2], middles, widths)
            if math.isfinite(sum(line.start.pixel + line.end.pixel))
        ),
        circle,
        tuple(
            each for each, is_in in zip(junctions, lens.contains(crossings), strict=True) if is_in
        ),
    )


def with_limbs(robot: Array, image_height: float) -> Array:
    """The box (4,) of a robot that the image's top edge cuts may lack an arm and a leg."""
    x0, y0, x1, y1 = robot
    beside = (x1 - x0) / 2 if y0 < 0.02 * image_height else 0
    return np.array([x0 - beside, y0, x1 + beside, y1])


def _within(pixels: Array, boxes: Array) -> Array:
    """(..., m): whether pixels (..., 2) lie in boxes (m, 4)."""
    at = pixels[..., None, :]
    return np.asarray(((at > boxes[:, :2]) & (at < boxes[:, 2:])).all(axis=-1))


def _center(
    cone: Cone, points: RayPoints, lens: Lens, camera: PosedCamera | None
) -> tuple[Array | None, float | None]:
    """The center's pixel and the radius in meters; no pixel if it is not a circle on the ground."""
    if camera is None:
        pixel, radius = lens.project(cone.center) if cone.is_whole else np.full(2, np.nan), None
    else:
        ground = ray_to_ground(camera.pose, points.rays[cone.members])
        if np.isnan(ground).any():
            return None, None
        terms = np.column_stack([2 * ground, np.ones(len(ground))])
        center = np.linalg.lstsq(terms, (ground**2).sum(axis=1))[0][:2]
        radii = np.hypot(*(ground - center).T)
        if radii.std() > 0.2 * radii.mean() or np.ptp(ground, axis=0).max() < 0.8 * radii.mean():
            return None, None
        pixel, radius = field_to_pixel(lens, camera.pose, center), float(radii.mean())
    return (pixel, radius) if np.isfinite(pixel).all() else (None, None)


def _far_edge(inside: Array) -> Array:
    """The corners (n, 2) of the mask's top, but for where the carpet runs out of the image."""
    columns = np.flatnonzero(inside.any(axis=0))
    if len(columns) < 2:
        return np.empty((0, 2))
    tops = np.column_stack([columns, inside.argmax(axis=0)[columns]]).astype(np.int32)
    corners = cv2.approxPolyDP(tops, 1.0, False).reshape(-1, 2)
    is_below = np.convolve(corners[:, 1] > 0, [1, 1, 1])[1:-1] > 0
    return corners[is_below].astype(float)
