"""Where lines meet: L for a corner, T where one ends on another, X where they cross."""

import math
from collections import Counter
from itertools import combinations

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.vision.field.circle import Cone
from realitysim_server.vision.field.segments import RayPoints, RaySegment

_MIN_ANGLE = math.radians(7)
_MIN_GROUND_ANGLE = math.radians(60)
_MAX_ARC_SINE = math.sin(math.radians(25))
_MAX_LINES = 16
# In scan spacings. Line points stop short of a junction, for the line is wider there.
_REACH, _OVERSHOOT = 3.0, 1.0


def find_junctions(
    points: RayPoints, lines: list[RaySegment], cone: Cone | None, up: Array | None
) -> list[tuple[str, Array]]:
    """Kinds and rays (3,). `up` (3,) is the vertical in the camera frame, if it is known."""
    lines, kinds = lines[:_MAX_LINES], {}
    normals = np.array([line.normal for line in lines]).reshape(-1, 3)
    meetings = np.cross(normals[:, None], normals)
    sines = np.linalg.norm(meetings, axis=2)
    meetings *= (np.where(meetings[..., 0] < 0, -1, 1) / np.maximum(sines, 1e-9))[..., None]
    places = [line.places(row).tolist() for line, row in zip(lines, meetings, strict=True)]
    lengths = [line.length for line in lines]
    is_steep = sines > math.sin(_MIN_ANGLE)
    if up is not None:
        courses = np.cross(normals, up)
        courses /= np.linalg.norm(courses, axis=1, keepdims=True) + 1e-12
        is_steep &= np.abs(courses @ courses.T) < math.cos(_MIN_GROUND_ANGLE)
    for a, b in combinations(range(len(lines)), 2):
        if not is_steep[a, b]:
            continue
        # At a shallow angle, the two lines are one blur for a long way.
        blur = min(
            (lines[a].width + lines[b].width) / sines[a, b],
            6 * points.spacing + 2 * max(lines[a].width, lines[b].width),
        )
        arms = [
            _arms(places[one][other], lengths[one], blur, points.spacing)
            for one, other in ((a, b), (b, a))
        ]
        if min(arms) > 0:
            kinds[a, b] = "LTX"[sum(arms) - 2]
    corners = [pair for pair in kinds if kinds[pair] == "L" and sines[pair] < _MAX_ARC_SINE]
    chords = _chords([(a, b) for a, b in corners if _is_obtuse(lines[a], lines[b], meetings[a, b])])
    found = [
        (kind, meetings[pair])
        for pair, kind in kinds.items()
        if kind != "L" or chords.isdisjoint(pair)
    ]
    if cone:
        seen = points.rays[cone.members]
        for line, length in zip(lines, lengths, strict=True):
            for ray in cone.crossings(line.normal):
                reach = 2 * _REACH * points.spacing + 2 * line.width
                is_on_line = -reach < line.places(ray) < length + reach
                if is_on_line and length > reach and (seen @ ray).max() > math.cos(reach):
                    found.insert(0, ("X", ray))
    return _merged(found, 1.5 * points.spacing)


def _is_obtuse(one: RaySegment, other: RaySegment, corner: Array) -> bool:
    return bool((one.ends.mean(axis=0) - corner) @ (other.ends.mean(axis=0) - corner) < 0)


def _chords(bends: list[tuple[int, int]]) -> set[int]:
    """Return the lines between three or more slight bends in a row, which are pieces of an arc."""
    counts = Counter(line for pair in bends for line in pair)
    return {line for pair in bends if min(counts[each] for each in pair) > 1 for line in pair}


def _arms(place: float, length: float, blur: float, spacing: float) -> int:
    """In how many directions a line leaves a point on it; 0 if it does not get there."""
    inside = min(place, length - place)
    if inside < -min(_REACH * spacing + blur, 1.5 * length + spacing):
        return 0
    return 2 if inside > _OVERSHOOT * spacing + blur / 4 else 1


def _merged(found: list[tuple[str, Array]], radius: float) -> list[tuple[str, Array]]:
    """A line broken at a junction meets the other twice: two corners there are a T."""
    kept: list[tuple[str, Array]] = []
    for kind, ray in found:
        for number, (other, place) in enumerate(kept):
            if ray @ place > math.cos(radius):
                kept[number] = max(kind, other, "T"), place
                break
        else:
            kept.append((kind, ray))
    return kept
