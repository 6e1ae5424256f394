"""Reads and writes field files, and looks up field presets."""

import os
from collections.abc import Sequence
from dataclasses import MISSING, asdict, fields, is_dataclass
from pathlib import Path
from typing import Any

from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Arc, Area, Field, Goal, Segment
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.parsing.folders import as_on_disk
from realitysim_server.parsing.quantities import (
    ANGLE,
    LENGTH,
    PLAIN,
    plain_name,
    quoted,
    suggestion,
)
from realitysim_server.parsing.text_file import naming
from realitysim_server.parsing.yaml_file import Section, Value, read_yaml, write_yaml

_SIZES = ("length", "width", "line_width", "border")
_OPTIONAL_SIZES = ("center_circle_diameter", "penalty_mark_distance")
_PARTS = {"goal_area": Area, "penalty_area": Area, "goal": Goal}
_EXTRAS = {"segments": Segment, "arcs": Arc}
_KEYS = dict.fromkeys(_SIZES + _OPTIONAL_SIZES, LENGTH) | dict.fromkeys(
    ("preset", *_PARTS, *_EXTRAS), PLAIN
)


def load_field(name_or_path: str, base: Path = Path()) -> Field:
    """Return the field of a preset's name or of a file. A relative path starts from `base`."""
    path = as_on_disk(base / name_or_path)
    is_bare_word = not path.suffix and "/" not in name_or_path
    if is_bare_word and (_preset_key(name_or_path) in PRESETS or not os.access(path, os.F_OK)):
        return _preset(name_or_path)
    return _read_field(path)


def _preset_key(name: str) -> str:
    return plain_name(name.casefold()).replace("_", "-")


def _preset(name: str) -> Field:
    if _preset_key(name) not in PRESETS:
        raise InputError(f"there is no field preset {quoted(name)}; {suggestion(name, PRESETS)}")
    return PRESETS[_preset_key(name)]


def _read_field(path: Path) -> Field:
    section = Section(read_yaml(path), _KEYS)
    values: dict[str, Any]
    if preset := section.get("preset"):
        name = preset.text()
        with naming(preset.place):
            base = _preset(name)
        values = {member.name: getattr(base, member.name) for member in fields(base)}
    else:
        values = {key: section.number(key) for key in ("length", "width")}
    for key in (*_OPTIONAL_SIZES, *_PARTS):
        if key in section and section.get(key) is None:
            values[key] = None
    values |= section.numbers(*_SIZES, *_OPTIONAL_SIZES)
    for key, part in _PARTS.items():
        if value := section.get(key):
            values[key] = _read_part(value, part, values.get(key))
    for key, extra in _EXTRAS.items():
        if value := section.get(key):
            values[f"extra_{key}"] = tuple(_read_part(item, extra) for item in value.items())
    with naming(path):
        return Field(**values)


def _read_part(value: Value, kind: Any, base: Any = None) -> Any:
    """Read an Area, Goal, Segment or Arc. `base` supplies the values that are left out."""
    keys = {part.name: ANGLE if part.name in ("start", "end") else LENGTH for part in fields(kind)}
    section = Section(value, keys)
    if base:
        return kind(**asdict(base) | section.numbers(*keys))
    required = [part.name for part in fields(kind) if part.default is MISSING]
    return kind(**{key: section.number(key) for key in required} | section.numbers(*keys))


def write_field(path: Path, field: Field, comments: Sequence[str] = ()) -> None:
    """Write a field file that states every dimension and refers to no preset."""

    def plain(value: Any) -> Any:
        if is_dataclass(value):
            return {part.name: float(getattr(value, part.name)) for part in fields(value)}
        return None if value is None else float(value)

    content = {key: plain(getattr(field, key)) for key in (*_SIZES, *_OPTIONAL_SIZES, *_PARTS)}
    for key in _EXTRAS:
        if extras := getattr(field, f"extra_{key}"):
            content[key] = [plain(extra) for extra in extras]
    write_yaml(path, content, comments)
