"""The released helpers for reading a scenario's values, with the limits of that release."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, TypeVar

from realitysim_server.geometry.field import MAX_SIZE
from realitysim_server.parsing.quantities import LENGTH, Units, plain_name, quoted, suggestion
from realitysim_server.parsing.yaml_file import Section, Value
from realitysim_server.simulation.scenario import OFF_CARPET, Place

PLACE_KEYS = {"x": LENGTH, "y": LENGTH}

_Choice = TypeVar("_Choice", bound=StrEnum)
# The minimum, the maximum and their unit.
_LIMITS = {
    "duration": (0.1, 3600, "s"),
    "frame_rate": (1, 120, "frames a second"),
    "length": (0.5, MAX_SIZE, "m"),
    "width": (0.5, MAX_SIZE, "m"),
    "speed": (0.01, 5, "m/s"),
    "turn_rate": (0.05, 10, "rad/s"),
    "noise": (0, 1, ""),
    "bias": (-0.5, 0.5, "rad"),
    "slips": (0, 10, "a second"),
    "scale": (0.1, 10, ""),
    "radius": (0.01, 0.5, "m"),
    "friction": (0.01, 10, "m/s²"),
    "vx": (-15, 15, "m/s"),
    "vy": (-15, 15, "m/s"),
    "away": (0, MAX_SIZE, "m"),
}


def within_limits(value: Value, key: str, number: float) -> float:
    minimum, maximum, unit = _LIMITS[key]
    if not minimum <= number <= maximum:
        raise value.error(
            f"{key} is {number:g}, but must be between {minimum:g} and {maximum:g} {unit}".strip()
        )
    return number


def limited(section: Section, key: str) -> float:
    return within_limits(section.require(key), key, section.number(key))


def numbers(section: Section, *keys: str) -> dict[str, Any]:
    return {key: limited(section, key) for key in keys if section.get(key)}


def booleans(section: Section, *keys: str) -> dict[str, Any]:
    return {key: value.boolean() for key in keys if (value := section.get(key))}


def choice(section: Section, key: str, default: _Choice) -> _Choice:
    if key not in section:
        return default
    text, kinds = section.require(key).text(), {plain_name(each): each for each in type(default)}
    if plain_name(text) not in kinds:
        hint = suggestion(text, map(str, kinds.values()))
        raise section.require(key).error(f"{key} is {quoted(text)}; {hint}")
    return kinds[plain_name(text)]


def optional_part(section: Section, key: str, keys: Mapping[str, Units]) -> Section | bool | None:
    if (value := section.get(key)) is None:
        return False if key in section else None
    return value.boolean() if value.is_single else Section(value, keys)


def listed(section: Section, key: str) -> list[Value]:
    return value.items() if (value := section.get(key)) else []


@dataclass(frozen=True, slots=True)
class Bounds:
    """The limits of places and times. `last` is the time of the last frame in seconds."""

    field_size: Place | None
    last: float

    def time(self, section: Section, minimum: float = 0.0) -> float:
        if not minimum <= (t := section.number("t")) <= self.last + 1e-9:
            raise section.require("t").error(
                f"t is {t:g}, but must be between {minimum:g} s "
                f"and the last frame's {self.last:g} s"
            )
        return t

    def place(self, section: Section) -> Place:
        return self._checked(section.require("x"), section.number("x"), section.number("y"))

    def optional_place(self, section: Section) -> Place | None:
        return self.place(section) if section.get("x") or section.get("y") else None

    def waypoint(self, value: Value) -> Place:
        if not (value.is_list or value.is_single):
            return self.place(Section(value, PLACE_KEYS))
        if value.is_single or len(parts := value.items()) != 2:
            raise value.error(
                "a waypoint is [x, y], with decimal points; list them as [[-1.5, 0], [2, 1]]"
            )
        return self._checked(value, parts[0].number(), parts[1].number())

    def _checked(self, value: Value, x: float, y: float) -> Place:
        length, width = self.field_size or (MAX_SIZE, MAX_SIZE)
        if abs(x) > length / 2 + OFF_CARPET or abs(y) > width / 2 + OFF_CARPET:
            field = f"the {length:g}×{width:g} m" if self.field_size else "any"
            raise value.error(
                f"the place {x:g}, {y:g} lies off {field} field; use meters from the center mark"
            )
        return x, y
