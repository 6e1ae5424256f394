"""The field's landmarks, and a frame's sightings of them."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field, Segment
from realitysim_server.vision.percepts import GOAL_POST, PENALTY_MARK, GroundPoint
from realitysim_server.vision.stack import Percepts

KINDS = ("L", "T", "X", "circle", GOAL_POST, PENALTY_MARK)
# How well a sighting of the row's kind suits a landmark of the column's. A junction loses an arm
# to a robot or to distance more often than it gains one.
SUITS = np.eye(len(KINDS))
SUITS[0, 1], SUITS[1, 0], SUITS[1, 2], SUITS[2, 1] = 0.5, 0.15, 0.4, 0.15

_MAX_POINTS, _MAX_LINES = 10, 8
_SHORTEST_LINE, _VAGUEST = 0.3, 1.5
_TOUCH = 0.02
# Added to a sighting's own doubt: a few hundred particles cannot resolve less.
_MIN_DISTANCE_SIGMA, _MIN_BEARING_SIGMA = 0.1, 0.035


@dataclass(frozen=True, slots=True)
class Sightings:
    """Seen from the camera's foot, facing along x.

    `points` (n, 5) are kind, distance, bearing and the deviations of those two. `lines` (m, 6) are
    x, y and the deviation across the line, for one end and the other.
    """

    points: Array
    lines: Array

    def __len__(self) -> int:
        return len(self.points) + len(self.lines)


@lru_cache(maxsize=8)
def landmark_map(field: Field) -> Array:
    """Rows (n, 3) of kind, x and y."""
    rows = [(KINDS.index(GOAL_POST), *place) for place in field.posts]
    rows += [(KINDS.index(PENALTY_MARK), *place) for place in field.penalty_marks]
    meetings = [at for a, b in combinations(field.segments, 2) if (at := _meeting(a, b))]
    for x, y in dict.fromkeys(meetings):
        # An arm is a direction in which paint goes on.
        arms = {
            round(math.degrees(math.atan2(end_y - y, end_x - x))) % 360
            for line in field.segments
            if line.distance(np.array(x), np.array(y)) < _TOUCH
            for end_x, end_y in ((line.x0, line.y0), (line.x1, line.y1))
            if math.hypot(end_x - x, end_y - y) > _TOUCH
        }
        if len(arms) >= 2:
            rows.append((min(len(arms), 4) - 2, x, y))
    if diameter := field.center_circle_diameter:
        rows += [(KINDS.index("circle"), 0, 0), (2, 0, diameter / 2), (2, 0, -diameter / 2)]
    return np.array(rows, float)


def _meeting(a: Segment, b: Segment) -> tuple[float, float] | None:
    courses = np.array([[a.x1 - a.x0, b.x0 - b.x1], [a.y1 - a.y0, b.y0 - b.y1]])
    if abs(np.linalg.det(courses)) < 0.5 * a.length * b.length:
        return None
    x, y = a.at(np.linalg.solve(courses, [b.x0 - a.x0, b.y0 - a.y0])[:1])[0][0]
    is_on_both = max(a.distance(x, y), b.distance(x, y)) < _TOUCH
    return (round(x, 3), round(y, 3)) if is_on_both else None


@lru_cache(maxsize=8)
def line_map(field: Field) -> Array:
    """Rows (n, 5) of each straight line's middle, direction and half length."""
    halfway = np.array([0.5])
    return np.array([[*np.ravel(each.at(halfway)), each.length / 2] for each in field.segments])


def sightings_in(percepts: Percepts, with_lines: bool) -> Sightings:
    """The percepts must be placed around a camera at the origin that faces along x."""
    markings = percepts.markings
    seen = [(each.kind, each.point.ground) for each in markings.junctions]
    seen += [(each.label, each.ground) for each in percepts.detections if each.label in KINDS]
    if markings.circle:
        seen.append(("circle", markings.circle.center.ground))
    points = []
    for kind, at in seen:
        if at and (sigma := _sigma(at, at.bearing)) < _VAGUEST:
            aside = _sigma(at, at.bearing + math.pi / 2) / max(at.distance, 0.1)
            bearing = math.hypot(aside / 2, _MIN_BEARING_SIGMA)
            points.append((KINDS.index(kind), at.distance, at.bearing, sigma, bearing))
    lines = []
    for line in markings.lines if with_lines else ():
        a, b = line.start.ground, line.end.ground
        if a and b and math.dist((a.x, a.y), (b.x, b.y)) > _SHORTEST_LINE:
            across = math.atan2(b.y - a.y, b.x - a.x) + math.pi / 2
            sigmas = [math.hypot(_sigma(end, across), 0.03 * end.distance) for end in (a, b)]
            if min(sigmas) < _VAGUEST:
                lines.append((a.x, a.y, sigmas[0], b.x, b.y, sigmas[1]))
    points.sort(key=lambda row: row[3])
    return Sightings(
        np.array(points[:_MAX_POINTS], float).reshape(-1, 5),
        np.array(lines[:_MAX_LINES], float).reshape(-1, 6),
    )


def _sigma(point: GroundPoint, direction: float) -> float:
    (xx, xy), (_, yy) = point.covariance
    cos, sin = math.cos(direction), math.sin(direction)
    return math.sqrt(xx * cos**2 + 2 * xy * cos * sin + yy * sin**2 + _MIN_DISTANCE_SIGMA**2)
