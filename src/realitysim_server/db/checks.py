"""What a venue accepts."""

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
    """A venue's name has to work as one part of a URL's path."""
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
    ours, theirs = asdict(stored), asdict(offered)
    differences = [
        f"{name} is {_describe(theirs[name])}, not {_describe(ours[name])}"
        for name in ours
        if not _same(ours[name], theirs[name])
    ]
    if differences:
        raise InputError(
            f"the field differs from that of the venue {venue!r}: {'; '.join(differences)}. "
            "Use the venue's field or another venue, or delete this one if its field is wrong"
        )


def free_name(name: str, taken: Container[str]) -> str:
    """`name`, or else the first of `name-2`, `name-3`... that is not taken."""
    candidates = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
    return next(candidate for candidate in candidates if candidate not in taken)


def _same(a: Any, b: Any) -> bool:
    """Equal but for rounding, as when one file is in millimeters."""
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
