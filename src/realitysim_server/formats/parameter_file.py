"""Parameter files: YAML whose sections and keys are the fields of the parameter classes."""

import textwrap
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

from realitysim_server.errors import InputError
from realitysim_server.parameters import Parameters
from realitysim_server.parsing.quantities import PLAIN
from realitysim_server.parsing.yaml_file import Section, Value, read_yaml

_Group = TypeVar("_Group", bound=Parameters)
_COMMENT_WIDTH = 100


def read_parameters(path: Path, defaults: _Group) -> _Group:
    """Return `defaults` with the values that the file names. The file may leave any value out."""
    return _read_group(read_yaml(path), defaults)


def parameters_as_yaml(group: Parameters) -> str:
    """Return a parameter file in which comments give each value's meaning, unit and source."""
    return "\n".join(_lines(group, ""))


def _read_group(value: Value, group: _Group) -> _Group:
    section = Section(value, {each.name: PLAIN for each in fields(group)})
    changes = {
        each.name: _read_field(entry, getattr(group, each.name))
        for each in fields(group)
        if (entry := section.get(each.name))
    }
    try:
        return replace(group, **changes)
    except InputError as error:
        # Every check's message begins with the name of the field that is at fault.
        name = str(error).split()[0]
        raise (section.get(name) or value).error(str(error)) from error


def _read_field(value: Value, default: Any) -> Any:
    if isinstance(default, Parameters):
        return _read_group(value, default)
    if isinstance(default, tuple):
        return tuple(_read_field(item, default[0]) for item in value.items())
    number = value.number()
    return int(number) if isinstance(default, int) and number.is_integer() else number


def _lines(group: Parameters, indent: str) -> Iterator[str]:
    for each in fields(group):
        value = getattr(group, each.name)
        if isinstance(value, Parameters):
            yield f"{indent}{each.name}:"
            yield from _lines(value, f"{indent}  ")
            continue
        info, prefix = each.metadata["info"], f"{indent}# "
        comment = f"{info.meaning} Source: {info.source}."
        yield textwrap.fill(
            comment, _COMMENT_WIDTH, initial_indent=prefix, subsequent_indent=prefix
        )
        text = list(value) if isinstance(value, tuple) else value
        yield f"{indent}{each.name}: {text}" + (f"  # {info.unit}" if info.unit else "")
