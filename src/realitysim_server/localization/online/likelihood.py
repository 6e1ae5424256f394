"""The likelihood of a frame's sightings: Muzio et al.'s equation (1), extended to lines.

All corners look alike, so each pose matches a sighting to its most likely landmark, or treats it as
a false positive.
"""

import math

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.field import Field
from realitysim_server.localization.online.landmarks import (
    Sightings,
    kind_compatibility,
    landmark_map,
    line_map,
)
from realitysim_server.localization.online.parameters import (
    DEFAULT_ONLINE,
    SightingLikelihoodParameters,
)


def log_likelihoods(
    poses: Array,
    sightings: Sightings,
    field: Field,
    parameters: SightingLikelihoodParameters = DEFAULT_ONLINE.likelihood,
) -> Array:
    """Return the log likelihoods (n,) of poses (n, 3). A perfect fit gives 0."""
    maps = landmark_map(field), line_map(field)
    return _score(
        np.ascontiguousarray(poses),
        sightings.points,
        sightings.lines,
        *maps,
        kind_compatibility(parameters),
        float(parameters.false_positive_likelihood),
        float(parameters.max_squared_error),
        (float(parameters.overshoot_variance), float(parameters.overshoot_variance_growth)),
    )


@compiled
def _score(
    poses: Array,
    points: Array,
    lines: Array,
    landmarks: Array,
    map_lines: Array,
    compatibility: Array,
    false_positive: float,
    max_square: float,
    overshoot: tuple[float, float],
) -> Array:
    scores = np.empty(len(poses))
    for n in range(len(poses)):
        x, y, yaw, product = poses[n, 0], poses[n, 1], poses[n, 2], 1.0
        for i in range(len(points)):
            fit = _point_fit(
                x, y, yaw, points[i], landmarks, compatibility[int(points[i, 0])], max_square
            )
            product *= false_positive + (1 - false_positive) * fit
        for i in range(len(lines)):
            fit = _line_fit(x, y, yaw, lines[i], map_lines, max_square, overshoot)
            product *= false_positive + (1 - false_positive) * fit
        scores[n] = math.log(product)
    return scores


@compiled
def _point_fit(
    x: float,
    y: float,
    yaw: float,
    seen: Array,
    landmarks: Array,
    compatibility: Array,
    max_square: float,
) -> float:
    """Return the fit, from 0 to 1, of a sighting (5,) to its most likely landmark."""
    best, cos, sin = 0.0, math.cos(yaw + seen[2]), math.sin(yaw + seen[2])
    for k in range(len(landmarks)):
        weight = compatibility[int(landmarks[k, 0])]
        if weight > 0:
            dx, dy = landmarks[k, 1] - x, landmarks[k, 2] - y
            distance = math.sqrt(dx * dx + dy * dy) + 1e-9
            # 2 (1 − cos a) is close to a² for a small angle, and needs no arc tangent.
            angle_square = 2 * (1 - (dx * cos + dy * sin) / distance)
            square = ((distance - seen[1]) / seen[3]) ** 2 + angle_square / seen[4] ** 2
            if square < max_square:
                best = max(best, weight * math.exp(-square / 2))
    return best


@compiled
def _line_fit(
    x: float,
    y: float,
    yaw: float,
    seen: Array,
    map_lines: Array,
    max_square: float,
    overshoot: tuple[float, float],
) -> float:
    """Return the fit, from 0 to 1, of a sighted line (6,) to its most likely map line.

    Both ends must lie on that line, anywhere along it or a little past its ends. `overshoot` holds
    the variance for the latter, and its growth with the squared distance.
    """
    minimum, cos, sin = max_square, math.cos(yaw), math.sin(yaw)
    for k in range(len(map_lines)):
        square = 0.0
        for end in range(0, 6, 3):
            ahead, left = seen[end], seen[end + 1]
            dx = x + cos * ahead - sin * left - map_lines[k, 0]
            dy = y + sin * ahead + cos * left - map_lines[k, 1]
            beyond = max(abs(dx * map_lines[k, 2] + dy * map_lines[k, 3]) - map_lines[k, 4], 0.0)
            square += ((dy * map_lines[k, 2] - dx * map_lines[k, 3]) / seen[end + 2]) ** 2
            square += beyond**2 / (overshoot[0] + overshoot[1] * (ahead**2 + left**2))
            if square > minimum:
                break
        minimum = min(minimum, square)
    return math.exp(-minimum / 2)
