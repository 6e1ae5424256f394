"""How well poses explain a frame's sightings: Muzio et al.'s equation (1), and lines.

Nothing tells one corner from another, so each pose matches each sighting with the landmark that
suits it best, or else takes it for a false one.
"""

import math

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.field import Field
from realitysim_server.localization.online.landmarks import SUITS, Sightings, landmark_map, line_map

FALSE_SIGHTING = 0.03
_FARTHEST = 20.0


def log_likelihoods(poses: Array, sightings: Sightings, field: Field) -> Array:
    """(n,) for poses (n, 3); 0 if everything is seen just where it is."""
    maps = landmark_map(field), line_map(field)
    return _score(np.ascontiguousarray(poses), sightings.points, sightings.lines, *maps, SUITS)


@compiled
def _score(
    poses: Array, points: Array, lines: Array, landmarks: Array, strokes: Array, suits: Array
) -> Array:
    scores = np.empty(len(poses))
    for n in range(len(poses)):
        x, y, yaw, product = poses[n, 0], poses[n, 1], poses[n, 2], 1.0
        for i in range(len(points)):
            fit = _point_fit(x, y, yaw, points[i], landmarks, suits[int(points[i, 0])])
            product *= FALSE_SIGHTING + (1 - FALSE_SIGHTING) * fit
        for i in range(len(lines)):
            fit = _line_fit(x, y, yaw, lines[i], strokes)
            product *= FALSE_SIGHTING + (1 - FALSE_SIGHTING) * fit
        scores[n] = math.log(product)
    return scores


@compiled
def _point_fit(
    x: float, y: float, yaw: float, seen: Array, landmarks: Array, suits: Array
) -> float:
    best, cos, sin = 0.0, math.cos(yaw + seen[2]), math.sin(yaw + seen[2])
    for k in range(len(landmarks)):
        suit = suits[int(landmarks[k, 0])]
        if suit > 0:
            dx, dy = landmarks[k, 1] - x, landmarks[k, 2] - y
            distance = math.sqrt(dx * dx + dy * dy) + 1e-9
            # Twice the versine is the square of a small angle, and needs no arc tangent.
            turned = 2 * (1 - (dx * cos + dy * sin) / distance)
            square = ((distance - seen[1]) / seen[3]) ** 2 + turned / seen[4] ** 2
            if square < _FARTHEST:
                best = max(best, suit * math.exp(-square / 2))
    return best


@compiled
def _line_fit(x: float, y: float, yaw: float, seen: Array, strokes: Array) -> float:
    """Both ends must lie on one line. Along it they may be anywhere, or a little past its ends."""
    minimum, cos, sin = _FARTHEST, math.cos(yaw), math.sin(yaw)
    for k in range(len(strokes)):
        square = 0.0
        for end in range(0, 6, 3):
            ahead, left = seen[end], seen[end + 1]
            dx = x + cos * ahead - sin * left - strokes[k, 0]
            dy = y + sin * ahead + cos * left - strokes[k, 1]
            beyond = max(abs(dx * strokes[k, 2] + dy * strokes[k, 3]) - strokes[k, 4], 0.0)
            square += ((dy * strokes[k, 2] - dx * strokes[k, 3]) / seen[end + 2]) ** 2
            square += beyond**2 / (0.06 + 0.015 * (ahead**2 + left**2))
            if square > minimum:
                break
        minimum = min(minimum, square)
    return math.exp(-minimum / 2)
