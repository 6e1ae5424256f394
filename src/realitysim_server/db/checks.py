"""Checks the names and the fields that a venue accepts."""

import itertools
import math
import unicodedata
from collections.abc import Container
from dataclasses import asdict
from typing import Any

from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field

MAX_NAME_LENGTH = 100


def check_venue_name(name: str) -> None:
    """Raise InputError unless the name works as one segment of a URL's path."""
    if not name.strip() or len(name) > MAX_NAME_LENGTH:
        raise InputError(f"a venue's name must have 1 to {MAX_NAME_LENGTH} characters")
    if name != name.strip():
        raise InputError(f"the venue name {name!r} must not begin or end with a space")
    if name in (".", ".."):
        raise InputError(f"the venue name {name!r} cannot be part of a URL")
    for character in name:
        if character in "/\\" or unicodedata.category(character) in ("Cc", "Cs"):
            raise InputError(f"the venue name {name!r} must not contain {character!r}")


def check_same_field(venue: str, stored: Field, offered: Field) -> None:
    """Raise InputError, listing the differences, unless the two fields are the same."""
    stored_values, offered_values = asdict(stored), asdict(offered)
    differences = [
        f"{name} is {_describe(offered_values[name])}, not {_describe(stored_values[name])}"
        for name in stored_values
        if not _same(stored_values[name], offered_values[name])
    ]
    if differences:
        raise InputError(
            f"the field differs from that of the venue {venue!r}: {'; '.join(differences)}. "
            "Use the venue's field or another venue, or delete this one if its field is wrong"
        )


def free_name(name: str, taken: Container[str]) -> str:
    """Return the first of `name`, `name-2`, `name-3` and so on that is not taken."""
    candidates = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
    return next(candidate for candidate in candidates if candidate not in taken)


def _same(a: Any, b: Any) -> bool:
    """Return whether the values are equal up to rounding, as when one file is in millimeters."""
    if isinstance(a, dict) and isinstance(b, dict):
        return all(_same(a[key], b[key]) for key in a)
    if isinstance(a, tuple):
        return len(a) == len(b) and all(any(_same(x, y) for y in b) for x in a)
    if a is None or b is None:
        return a is b
    return math.isclose(a, b, abs_tol=1e-6)


def _describe(value: Any) -> str:
    if isinstance(value, dict):
        return f"({', '.join(f'{key} {number:g}' for key, number in value.items())})"
    if isinstance(value, tuple):
        return " and ".join(map(_describe, value)) or "none"
    return "none" if value is None else f"{value:g}"
