"""Reads a file of scenes: request bodies of the image route, as JSON lines or one JSON list."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from realitysim_server.app.routes.errors import validated
from realitysim_server.app.schemas.views import CompositeBody
from realitysim_server.errors import InputError
from realitysim_server.evaluation.vision.served_frames import Shot
from realitysim_server.interpolation.frames import Method, Scene
from realitysim_server.parsing.text_file import naming, read_text

_SPACE = re.compile(r"\s*")


def read_shots(path: Path, method: Method) -> list[Shot]:
    """Read the scenes in a file. `method` applies to those that name none."""
    shots = []
    for number, content in enumerate(_values(path), start=1):
        with naming(f"{path}, scene {number}"):
            if not isinstance(content, dict):
                raise InputError('a scene is an object such as {"x": 0, "y": 0, "yaw": 0}')
            body = validated(CompositeBody, {"method": method} | content)
            shots.append(Shot(body.request(body, Scene.EMPTY), tuple(body.placed_objects() or ())))
    if not shots:
        raise InputError(f"{path} has no scenes")
    return shots


def _values(path: Path) -> Iterator[Any]:
    text, at = read_text(path), 0
    while (space := _SPACE.match(text, at)) and space.end() < len(text):
        try:
            value, at = json.JSONDecoder().raw_decode(text, space.end())
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not JSON: {error}") from error
        yield from value if isinstance(value, list) else [value]
