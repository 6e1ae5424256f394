"""Names with units and numbers, as people type them in tables and YAML."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from realitysim_server.errors import InputError

Units = Mapping[str, float]
"""The suffixes that a name may carry, and how many of each make a meter, radian or second."""

PLAIN: Units = {}
LENGTH: Units = {"m": 1, "meters": 1, "cm": 100, "mm": 1000}
ANGLE: Units = {"rad": 1, "radians": 1, "deg": 180 / math.pi, "degrees": 180 / math.pi}
TIME: Units = {"s": 1, "sec": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_MAYBE_GROUPED = re.compile(r"[+−-]?[1-9]\d{0,2}[.,]\d{3}")
_NOT_FINITE = re.compile(r"[+-]?\.?(nan|inf|infinity)", re.IGNORECASE)
# A little past straight down, upside down and a full turn.
_ANGLE_LIMITS = {"pitch": 1.75, "roll": 3.5}
_FULL_TURN = 6.3


@dataclass(frozen=True, slots=True)
class Label:
    """A column's or key's name: `yaw_deg` has the `name` yaw and a `unit`."""

    name: str
    unit: float | None = None

    def convert(self, value: float) -> float:
        return value / (self.unit or 1)


def plain_name(text: str) -> str:
    """`Yaw (°)` as `yaw_deg`, and `lineWidth` as `line_width`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", "_", text).replace("°", " deg")
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def find_label(text: str, known: Mapping[str, Units]) -> Label | None:
    name = plain_name(text)
    if name in known:
        return Label(name)
    name, _, suffix = name.rpartition("_")
    return Label(name, known[name][suffix]) if suffix in known.get(name, PLAIN) else None


def nearest_name(text: str, known: Iterable[str]) -> str | None:
    """The name that `text` may be a misspelling of, also if it has a suffix."""
    name, names = plain_name(text), list(known)
    for attempt in (name, name.rpartition("_")[0]):
        if close := difflib.get_close_matches(attempt, names, n=1, cutoff=0.75):
            return close[0]
    return None


def suggestion(text: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    names = list(known)
    near = nearest_name(text, names)
    return f"did you mean '{near}'?" if near else f"use one of {', '.join(names)}"


def quoted(text: str) -> str:
    """Users' text for a message: short, on one line, and with control characters escaped."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


def decimal_mark(text: str) -> str | None:
    """The mark that this number proves to be the decimal one. `1,234` proves nothing."""
    if _MAYBE_GROUPED.fullmatch(text) or not _NUMBER.fullmatch(text.replace("−", "-")):
        return None
    return next((mark for mark in ".," if mark in text), None)


def parse_number(name: str, text: str, mark: str = ".") -> float:
    """A finite number. `mark` is the file's decimal mark, which settles `1,234` and `1.234`."""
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
    """Catch degrees where radians belong. A heading that states its unit may have any size."""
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
