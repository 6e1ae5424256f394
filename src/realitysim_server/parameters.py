"""The base of the frozen classes that hold an algorithm's tuning values.

Each value is declared with its unit, its meaning and its source, so that `realitysim parameters`
can print them all, and a parameter file can change any of them.
"""

import math
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, TypeVar

from realitysim_server.errors import InputError

EMPIRICAL = "empirical"
"""The source of a value that was chosen by trial on the project's development data."""

_Value = TypeVar("_Value")


class ParameterInfo(NamedTuple):
    """Describes one tuning value. It must lie between `low` and `high`, both included."""

    unit: str
    meaning: str
    source: str
    low: float
    high: float


def parameter(
    default: _Value,
    unit: str,
    meaning: str,
    *,
    source: str = EMPIRICAL,
    low: float = 0.0,
    high: float = 1e6,
) -> _Value:
    """Declare a field that holds a number, or a tuple of numbers of a fixed length.

    `unit` is empty for a pure number, and `meaning` is a whole sentence.
    """
    info = ParameterInfo(unit, meaning, source, low, high)
    return field(default=default, metadata={"info": info})


@dataclass(frozen=True)
class Parameters:
    """A group of tuning values. Its fields come from `parameter`, or are other groups."""

    def __post_init__(self) -> None:
        for each in fields(self):
            if info := each.metadata.get("info"):
                _check(each.name, getattr(self, each.name), each.default, info)


def _check(name: str, value: Any, default: Any, info: ParameterInfo) -> None:
    if isinstance(default, tuple):
        if not isinstance(value, tuple) or len(value) != len(default):
            raise InputError(f"{name} is {value!r}, but must be {len(default)} numbers")
        for own, own_default in zip(value, default, strict=True):
            _check(name, own, own_default, info)
    elif not isinstance(value, int | float) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}, but must be a number")
    elif isinstance(default, int) and not isinstance(value, int):
        raise InputError(f"{name} is {value:g}, but must be a whole number")
    elif not info.low <= value <= info.high:
        limits = f"{info.low:g} and {info.high:g} {info.unit}".strip()
        raise InputError(f"{name} is {value:g}, but must be between {limits}")
