"""Validates a YAML document against dataclasses with pydantic annotations.

The values of a document are text, so the annotations first say how to read each one. Pydantic then
checks limits, fills in defaults and builds the dataclasses. Their constructors check nothing.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from enum import EnumType
from types import NoneType
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

from pydantic import TypeAdapter, ValidationError
from pydantic_core import CoreSchema, core_schema

from realitysim_server.parsing.quantities import ANGLE, LENGTH, TIME, plain_name, quoted, suggestion
from realitysim_server.parsing.yaml_file import Section, Value

Location = tuple[str | int, ...]
"""The field names and list indices that lead from the whole model to one value."""

# `Section` limits an ANGLE to a full turn. A rate gets a copy, which has no such limit.
_SUFFIXES = {"m": LENGTH, "s": TIME, "rad": ANGLE, "rad/s": dict(ANGLE)}
_SCALARS = {float: Value.number, bool: Value.boolean, str: Value.text}
_MESSAGES = {
    "missing": "{key} has no {loc[0]}",
    "too_short": "{key} has {ctx[actual_length]} items, but needs at least {ctx[min_length]}",
    "too_long": "{key} has {ctx[actual_length]} items, but may have at most {ctx[max_length]}",
    "value_error": "{ctx[error]}",
}


@dataclass(frozen=True)
class Quantity:
    """An annotation that gives a float its unit and limits. The unit allows suffixes like `_cm`."""

    unit: str = ""
    low: float = -math.inf
    high: float = math.inf

    def __get_pydantic_core_schema__(self, *_: object) -> CoreSchema:
        limits = f"{self.low:g} and {self.high:g} {self.unit}".strip()
        advice = "; for degrees, write {key}_deg" if self.unit.startswith("rad") else ""
        message = "{key} is {input:g}, but must be between " + limits + advice
        number = core_schema.float_schema(ge=self.low, le=self.high)
        return core_schema.custom_error_schema(number, "limits", custom_error_message=message)


@dataclass(frozen=True)
class Vector:
    """An annotation that names the numbers of a tuple, and says how a file writes them.

    `inline` numbers are keys of the enclosing mapping. `key` replaces the field's name in a file.
    """

    names: tuple[str, ...] = ()
    style: Literal["list", "mapping", "list or mapping", "inline"] = "list"
    key: str | None = None


class FieldError(ValueError):
    """A validator's message about the value at `location`, relative to what was validated."""

    def __init__(self, location: Location, message: str) -> None:
        super().__init__(message)
        self.location = location


def validate_yaml(document: Value, model: Any, skipped: Iterable[str] = (), **given: Any) -> Any:
    """Return the document as a `model`, or raise an InputError with the file, line and key.

    The `skipped` keys may be in the document and are not read. The `given` fields may not be in it.
    """
    converter = _Converter({(): document})
    data = converter.mapping(document, _unwrap(model).kind, (), skipped, given)
    try:
        return TypeAdapter(model).validate_python(data)
    except ValidationError as error:
        first = error.errors()[0]
        location = first["loc"] + getattr(first.get("ctx", {}).get("error"), "location", ())
        while location not in converter.values:
            location = location[:-1]
        value = converter.values[location]
        templates = _MESSAGES | {"limits": first["msg"]}
        details = {**first, "key": value.name, "loc": first["loc"][-1:]}
        message = templates.get(first["type"], "{key}: {msg}").format_map(details)
        raise value.error(message) from error


class _Type(NamedTuple):
    kind: Any
    is_optional: bool = False
    unit: str = ""
    vector: Vector = Vector()


def _unwrap(hint: Any) -> _Type:
    """Separate a type from `| None` and from its annotations."""
    if get_origin(hint) is not Annotated:
        is_optional = NoneType in get_args(hint)
        return _unwrap(get_args(hint)[0])._replace(is_optional=True) if is_optional else _Type(hint)
    notes = {type(note): note for note in hint.__metadata__}
    unit, vector = notes.get(Quantity, Quantity()).unit, notes.get(Vector, Vector())
    return _unwrap(hint.__origin__)._replace(unit=unit, vector=vector)


def _keys(name: str, hint: _Type, *, by_item: bool = False) -> dict[str, Mapping[str, float]]:
    """Return the keys that hold a field in a file, each with the suffixes that it may have."""
    if by_item or hint.vector.style == "inline":
        units = (_unwrap(each).unit for each in get_args(hint.kind))
        return {key: _SUFFIXES.get(u, {}) for key, u in zip(hint.vector.names, units, strict=True)}
    return {hint.vector.key or name: _SUFFIXES.get(hint.unit, {})}


def _is_word(value: Value, hint: _Type) -> bool:
    """Return whether a null is the word `none`, which a choice or a name does not take as null."""
    return value.text().casefold() == "none" and (hint.kind is str or type(hint.kind) is EnumType)


@dataclass
class _Converter:
    """Turns YAML values into plain data, and keeps in `values` where each part came from."""

    values: dict[Location, Value]

    def mapping(
        self, value: Value, model: Any, at: Location, skipped: Iterable[str] = (), given: Any = ()
    ) -> dict[str, Any]:
        hints = {each.name: _unwrap(each.type) for each in fields(model) if each.name not in given}
        keys = {key: units for each in hints.items() for key, units in _keys(*each).items()}
        section, data = Section(value, keys | {key: {} for key in skipped}), dict(given)
        for name, hint in hints.items():
            key = hint.vector.key or name
            if hint.vector.style == "inline":
                if not hint.is_optional or any(map(section.get, hint.vector.names)):
                    data[name] = self._numbers(section, hint.vector, (*at, name))
            elif hint.unit and section.get(key):
                data[name] = self._number(section, key, (*at, name))
            elif (entry := section.written(key)) and (not entry.is_null or _is_word(entry, hint)):
                data[name] = self._convert(entry, hint, (*at, name))
            elif key in section and hint.is_optional:
                data[name] = None
        return data

    def _convert(self, value: Value, hint: _Type, at: Location) -> Any:
        self.values[at], kind = value, hint.kind
        if kind in _SCALARS:
            return _SCALARS[kind](value)
        if isinstance(kind, EnumType):
            text, choices = value.text(), {plain_name(each): each for each in map(str, kind)}
            if plain_name(text) not in choices:
                advice = suggestion(text, choices.values())
                raise value.error(f"{value.name} is {quoted(text)}; {advice}")
            return choices[plain_name(text)]
        if not is_dataclass(kind):
            return self._tuple(value, hint, at)
        # An optional part that needs no settings can be switched on or off.
        if value.is_single and hint.is_optional and fields(kind)[0].default is not MISSING:
            return {} if value.boolean() else None
        return self.mapping(value, kind, at)

    def _tuple(self, value: Value, hint: _Type, at: Location) -> list[Any]:
        names, style = hint.vector.names, hint.vector.style
        if style == "mapping" or ("mapping" in style and value.is_mapping):
            return self._numbers(Section(value, _keys("", hint, by_item=True)), hint.vector, at)
        if names and not (value.is_list and len(value.items()) == len(names)):
            raise value.error(f"{value.name} must be [{', '.join(names)}], with decimal points")
        if not value.is_list:
            raise value.error(f"{value.name} must be a list: begin each item with `- `")
        items, item_type = value.items(), _unwrap(get_args(hint.kind)[0])
        for number, item in enumerate(() if names else items, start=1):
            item.name = f"{value.name.removesuffix('s')} {number}"
        return [self._convert(item, item_type, (*at, index)) for index, item in enumerate(items)]

    def _numbers(self, section: Section, vector: Vector, at: Location) -> list[float]:
        return [self._number(section, key, (*at, index)) for index, key in enumerate(vector.names)]

    def _number(self, section: Section, key: str, at: Location) -> float:
        number, self.values[at] = section.number(key), section.require(key)
        # Later messages show the converted number, so they must name the key without its suffix.
        self.values[at].name = key
        return number
