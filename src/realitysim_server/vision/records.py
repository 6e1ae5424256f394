"""Converts percepts to JSON records."""

from typing import Any

from realitysim_server.vision.percepts import Detection, GroundPoint, Point
from realitysim_server.vision.stack import Percepts


def percepts_record(percepts: Percepts, explain: bool = False) -> dict[str, Any]:
    """Return the percepts as a dictionary for JSON, with rounded numbers.

    With `explain`, each detection has its features, and the rejected candidates are listed too.
    """
    markings, circle = percepts.markings, percepts.markings.circle
    record: dict[str, Any] = {
        "detections": [_detection(each, explain) for each in percepts.detections],
        "boundary": [_point(each) for each in markings.boundary],
        "lines": [
            {"start": _point(line.start), "end": _point(line.end), "width": round(line.width, 1)}
            for line in markings.lines
        ],
        "circle": circle
        and {
            **_point(circle.center),
            "radius": circle.radius and round(circle.radius, 3),
            "outline": [[round(u, 1), round(v, 1)] for u, v in circle.outline[::3]],
        },
        "junctions": [{"kind": each.kind, **_point(each.point)} for each in markings.junctions],
    }
    if explain:
        record["rejected"] = [_detection(each, explain) for each in percepts.rejected]
    return record


def _detection(detection: Detection, explain: bool) -> dict[str, Any]:
    record: dict[str, Any] = {
        "label": detection.label,
        "box": [round(value, 2) for value in detection.box],
        "score": round(detection.score, 5),
        **_ground(detection.ground),
    }
    if detection.points:
        record["points"] = {name: _point(each) for name, each in detection.points.items()}
    if explain:
        record["features"] = {name: round(x, 4) for name, x in detection.features.items()}
    return record


def _point(point: Point) -> dict[str, Any]:
    return {"pixel": [round(value, 2) for value in point.pixel], **_ground(point.ground)}


def _ground(ground: GroundPoint | None) -> dict[str, Any]:
    if ground is None:
        return {}
    place = {name: round(getattr(ground, name), 4) for name in ("x", "y", "distance", "bearing")}
    covariance = [[float(f"{value:.6g}") for value in row] for row in ground.covariance]
    return {"ground": {**place, "covariance": covariance}}
