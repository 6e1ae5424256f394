"""Reads detections in JSON: a detector's reply for one frame, or a file with a line per frame."""

import math
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.class_names import normal_label
from realitysim_server.parsing.json_values import (
    json_list,
    json_number,
    json_numbers,
    json_object,
    json_text,
    parse_json,
    refusal,
)
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import naming, read_text
from realitysim_server.vision.percepts import Box, Detection, GroundPoint

MAX_DETECTIONS = 1000
# The limit is in pixels or meters. Larger values come from uninitialized memory, and their squares
# would overflow.
_MAX_COORDINATE = 1e9
# A missing score counts as 1, so the other common names for it must be recognized.
_SCORE_KEYS = ("score", "confidence", "conf")


def parse_detections(content: object) -> list[Detection]:
    """Return the detections of one parsed JSON line, or of its `detections` list alone."""
    listed = content.get("detections") if isinstance(content, dict) else content
    entries = json_list("detections", listed)
    if len(entries) > MAX_DETECTIONS:
        raise InputError(f"there are {len(entries)} detections, but the limit is {MAX_DETECTIONS}")
    detections = []
    for number, entry in enumerate(entries, 1):
        with naming(f"detection {number}"):
            detections.append(_detection(entry))
    return detections


def read_detections(path: Path) -> dict[str, list[Detection]]:
    """Return the detections of a `detections.jsonl`, by each line's `file`."""
    found, lines = dict[str, list[Detection]](), dict[str, int]()
    for line, text in enumerate(read_text(path).split("\n"), 1):
        if not text.strip():
            continue
        with naming(f"{path}, line {line}"):
            if text.strip() == "{" or text.lstrip().startswith("["):
                raise InputError('each frame needs one line: {"file": ..., "detections": [...]}')
            content = json_object("the line", parse_json(text))
            name = json_text("file", content.get("file"))
            if (first := lines.setdefault(name, line)) != line:
                raise InputError(f"{quoted(name)} is already on line {first}")
            found[name] = parse_detections(content)
    if not found:
        raise InputError(f"{path} is empty")
    return found


def _detection(content: object) -> Detection:
    entry = json_object("it", content)
    key = next((key for key in _SCORE_KEYS if key in entry), None)
    return Detection(
        normal_label(json_text("label", entry.get("label"))),
        _box(entry.get("box")),
        json_number(key, entry[key]) if key else 1.0,
        None if entry.get("ground") is None else _ground(entry["ground"]),
    )


def _box(content: object) -> Box:
    x0, y0, x1, y1 = box = json_numbers("box", content, 4)
    if x1 < x0 or y1 < y0:
        raise refusal("box", content, "[x0, y0, x1, y1] with x0 <= x1 and y0 <= y1")
    if max(map(abs, box)) > _MAX_COORDINATE:
        raise refusal("box", content, "in pixels")
    return x0, y0, x1, y1


def _ground(content: object) -> GroundPoint:
    ground = json_object("ground", content)
    x, y = (json_number(f"ground.{key}", ground.get(key)) for key in "xy")
    if max(abs(x), abs(y)) > _MAX_COORDINATE:
        raise refusal("ground", content, "in meters")
    distance, bearing = (
        math.nan if ground.get(key) is None else json_number(f"ground.{key}", ground[key])
        for key in ("distance", "bearing")
    )
    xx = xy = yx = yy = math.nan
    if (rows := ground.get("covariance")) is not None:
        if not isinstance(rows, list) or len(rows) != 2:
            raise refusal("ground.covariance", rows, "[[xx, xy], [xy, yy]]")
        (xx, xy), (yx, yy) = (json_numbers("a row of ground.covariance", row, 2) for row in rows)
    return GroundPoint(x, y, ((xx, xy), (yx, yy)), distance, bearing)
