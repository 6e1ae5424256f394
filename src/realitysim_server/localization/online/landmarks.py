"""Lists the field's landmarks, and a frame's sightings of them."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field, Segment
from realitysim_server.localization.online.parameters import (
    DEFAULT_ONLINE,
    SightingLikelihoodParameters,
    SightingParameters,
)
from realitysim_server.vision.percepts import GOAL_POST, PENALTY_MARK, GroundPoint
from realitysim_server.vision.stack import Percepts

KINDS = ("L", "T", "X", "circle", GOAL_POST, PENALTY_MARK)
# A point within this many meters of a line lies on it.
_TOLERANCE = 0.02


@lru_cache(maxsize=8)
def kind_compatibility(parameters: SightingLikelihoodParameters) -> Array:
    """Return the weights (6, 6) of a sighting of the row's kind for a landmark of the column's."""
    weights = np.eye(len(KINDS))
    weights[0, 1], weights[1, 0] = parameters.t_seen_as_l, parameters.l_seen_as_t
    weights[1, 2], weights[2, 1] = parameters.x_seen_as_t, parameters.t_seen_as_x
    return weights


DEFAULT_COMPATIBILITY = kind_compatibility(DEFAULT_ONLINE.likelihood)


@dataclass(frozen=True, slots=True)
class Sightings:
    """A frame's landmarks and lines, seen from the ground below the camera, facing along x.

    A row of `points` (n, 5) holds the index in `KINDS`, the distance, the bearing, and the sigmas
    of those two. A row of `lines` (m, 6) holds x, y and the sigma across the line, for each end.
    Units are meters and radians.
    """

    points: Array
    lines: Array

    def __len__(self) -> int:
        return len(self.points) + len(self.lines)


@lru_cache(maxsize=8)
def landmark_map(field: Field) -> Array:
    """Return the landmarks (n, 3): the index in `KINDS`, and x and y in meters."""
    rows = [(KINDS.index(GOAL_POST), *place) for place in field.posts]
    rows += [(KINDS.index(PENALTY_MARK), *place) for place in field.penalty_marks]
    intersections = [
        point for a, b in combinations(field.segments, 2) if (point := _intersection(a, b))
    ]
    for x, y in dict.fromkeys(intersections):
        # An arm is a direction in which a line leaves the junction.
        arms = {
            round(math.degrees(math.atan2(end_y - y, end_x - x))) % 360
            for line in field.segments
            if line.distance(np.array(x), np.array(y)) < _TOLERANCE
            for end_x, end_y in ((line.x0, line.y0), (line.x1, line.y1))
            if math.hypot(end_x - x, end_y - y) > _TOLERANCE
        }
        if len(arms) >= 2:
            rows.append((min(len(arms), 4) - 2, x, y))
    if diameter := field.center_circle_diameter:
        rows += [(KINDS.index("circle"), 0, 0), (2, 0, diameter / 2), (2, 0, -diameter / 2)]
    return np.array(rows, float)


def _intersection(a: Segment, b: Segment) -> tuple[float, float] | None:
    """Return the point where two segments meet at 30° or more, if they do."""
    directions = np.array([[a.x1 - a.x0, b.x0 - b.x1], [a.y1 - a.y0, b.y0 - b.y1]])
    if abs(np.linalg.det(directions)) < 0.5 * a.length * b.length:
        return None
    x, y = a.at(np.linalg.solve(directions, [b.x0 - a.x0, b.y0 - a.y0])[:1])[0][0]
    is_on_both = max(a.distance(x, y), b.distance(x, y)) < _TOLERANCE
    return (round(x, 3), round(y, 3)) if is_on_both else None


@lru_cache(maxsize=8)
def line_map(field: Field) -> Array:
    """Return each straight line's midpoint, unit direction and half length (n, 5) in meters."""
    halfway = np.array([0.5])
    return np.array([[*np.ravel(each.at(halfway)), each.length / 2] for each in field.segments])


def sightings_in(
    percepts: Percepts, with_lines: bool, parameters: SightingParameters = DEFAULT_ONLINE.sightings
) -> Sightings:
    """Return the sightings that are certain enough to localize with.

    The percepts must be relative to a camera at the origin that faces along x.
    """
    markings, floor = percepts.markings, parameters.min_distance_sigma
    seen = [(each.kind, each.point.ground) for each in markings.junctions]
    seen += [(each.label, each.ground) for each in percepts.detections if each.label in KINDS]
    if markings.circle:
        seen.append(("circle", markings.circle.center.ground))
    points = []
    for kind, point in seen:
        if point and (sigma := _sigma(point, point.bearing, floor)) < parameters.max_sigma:
            angle_sigma = _sigma(point, point.bearing + math.pi / 2, floor) / max(
                point.distance, 0.1
            )
            bearing_sigma = math.hypot(
                angle_sigma * parameters.bearing_sigma_scale, parameters.min_bearing_sigma
            )
            points.append((KINDS.index(kind), point.distance, point.bearing, sigma, bearing_sigma))
    lines = []
    for line in markings.lines if with_lines else ():
        a, b = line.start.ground, line.end.ground
        if a and b and math.dist((a.x, a.y), (b.x, b.y)) > parameters.min_line_length:
            across = math.atan2(b.y - a.y, b.x - a.x) + math.pi / 2
            sigmas = [
                math.hypot(
                    _sigma(end, across, floor), parameters.line_sigma_per_meter * end.distance
                )
                for end in (a, b)
            ]
            if min(sigmas) < parameters.max_sigma:
                lines.append((a.x, a.y, sigmas[0], b.x, b.y, sigmas[1]))
    points.sort(key=lambda row: row[3])
    return Sightings(
        np.array(points[: parameters.max_points], float).reshape(-1, 5),
        np.array(lines[: parameters.max_lines], float).reshape(-1, 6),
    )


def _sigma(point: GroundPoint, direction: float, floor: float) -> float:
    """Return the point's sigma in meters along a direction, with `floor` added in quadrature."""
    (xx, xy), (_, yy) = point.covariance
    cos, sin = math.cos(direction), math.sin(direction)
    # A few hundred particles cannot resolve less than the floor.
    return math.sqrt(xx * cos**2 + 2 * xy * cos * sin + yy * sin**2 + floor**2)
