"""Parses numbers and names with units, as people type them in tables and YAML."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from realitysim_server.errors import InputError

Units = Mapping[str, float]
"""Maps each unit suffix of a name to the number of such units in a meter, radian or second."""

PLAIN: Units = {}
LENGTH: Units = {"m": 1, "meters": 1, "cm": 100, "mm": 1000}
ANGLE: Units = {"rad": 1, "radians": 1, "deg": 180 / math.pi, "degrees": 180 / math.pi}
TIME: Units = {"s": 1, "sec": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_MAYBE_GROUPED = re.compile(r"[+−-]?[1-9]\d{0,2}[.,]\d{3}")
_NOT_FINITE = re.compile(r"[+-]?\.?(nan|inf|infinity)", re.IGNORECASE)
# These limits, in radians, lie a little beyond straight down, upside down and a full turn.
_ANGLE_LIMITS = {"pitch": 1.75, "roll": 3.5}
_FULL_TURN = 6.3


@dataclass(frozen=True, slots=True)
class Label:
    """The name and unit of a column or key. For example, `yaw_deg` has the `name` yaw.

    `unit` is the unit's factor from `Units`, or None if no unit is stated.
    """

    name: str
    unit: float | None = None

    def convert(self, value: float) -> float:
        """Convert a value from the label's unit to meters, radians or seconds."""
        return value / (self.unit or 1)


def plain_name(text: str) -> str:
    """Convert to snake case: `Yaw (°)` gives `yaw_deg`, and `lineWidth` gives `line_width`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", "_", text).replace("°", " deg")
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def find_label(text: str, known: Mapping[str, Units]) -> Label | None:
    """Return the label if `text` is a known name, with or without a unit suffix, or else None."""
    name = plain_name(text)
    if name in known:
        return Label(name)
    name, _, suffix = name.rpartition("_")
    return Label(name, known[name][suffix]) if suffix in known.get(name, PLAIN) else None


def nearest_name(text: str, known: Iterable[str]) -> str | None:
    """Return the known name that `text`, with or without its suffix, may be a misspelling of."""
    name, names = plain_name(text), list(known)
    for attempt in (name, name.rpartition("_")[0]):
        if close := difflib.get_close_matches(attempt, names, n=1, cutoff=0.75):
            return close[0]
    return None


def suggestion(text: str, known: Iterable[str]) -> str:
    """Return the advice that ends a message about an unknown name."""
    names = list(known)
    near = nearest_name(text, names)
    return f"did you mean '{near}'?" if near else f"use one of {', '.join(names)}"


def quoted(text: str) -> str:
    """Quote a user's text for a message: shortened, and with control characters escaped."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


def decimal_mark(text: str) -> str | None:
    """Return the number's decimal mark, or None if it has none or is ambiguous like `1,234`."""
    if _MAYBE_GROUPED.fullmatch(text) or not _NUMBER.fullmatch(text.replace("−", "-")):
        return None
    return next((mark for mark in ".," if mark in text), None)


def parse_number(name: str, text: str, mark: str = ".") -> float:
    """Parse a finite number, or raise an InputError that names `name`.

    `mark` is the file's decimal mark. It decides whether `1,234` or `1.234` is accepted.
    """
    plain = text.replace("−", "-")
    is_number = _NUMBER.fullmatch(plain)
    if not is_number and not _NOT_FINITE.fullmatch(plain):
        raise InputError(
            f"{name} is {quoted(text)}, which is not a number; "
            "write it without a unit or thousands separators"
        )
    if _MAYBE_GROUPED.fullmatch(plain) and mark not in plain:
        raise InputError(
            f"{name} is {quoted(text)}, which may hold a decimal mark or a thousands separator; "
            "use decimal points throughout, and no separators"
        )
    if not is_number or not math.isfinite(value := float(plain.replace(",", "."))):
        raise InputError(f"{name} is {quoted(text)}, which is not a finite number")
    return value


def check_angle(label: Label, radians: float, *, from_flag: bool = False) -> None:
    """Raise InputError if an angle is out of range, as when degrees are given for radians.

    A heading that states its unit may have any finite size.
    """
    name = label.name
    limit = _ANGLE_LIMITS.get(name, math.inf if label.unit else _FULL_TURN)
    if not math.isfinite(radians):
        raise InputError(f"{name} is {radians}, which is not a finite number")
    if abs(radians) <= limit:
        return
    if label.unit:
        raise InputError(
            f"a {name} of {math.degrees(radians):g}° is impossible; "
            f"it must lie within ±{math.degrees(limit):.0f}°"
        )
    rename = "" if from_flag else f", or name it {name}_deg"
    raise InputError(
        f"{name} is {radians:g}, which looks like degrees, but angles are in radians; "
        f"write {math.radians(radians):.4g}{rename}"
    )
