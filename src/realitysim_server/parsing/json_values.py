"""Validates JSON from other programs. Error messages name the value; the caller names the file."""

import json
import math
from typing import Any

from realitysim_server.errors import InputError


def parse_json(text: str) -> Any:
    """Parse JSON text, and raise InputError with the position of any syntax error."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        line = f"line {error.lineno}, " if "\n" in text.strip() else ""
        problem = error.msg.removesuffix(" at").lower()
        raise InputError(f"not valid JSON: {problem} at {line}column {error.colno}") from error
    except (RecursionError, ValueError) as error:
        raise InputError("the JSON is nested too deeply, or a number is too long") from error


def refusal(name: str, value: object, wanted: str) -> InputError:
    """Return the error which says that `name` is missing, or is not what is `wanted`."""
    if value is None:
        return InputError(f"{name} is missing; it must be {wanted}")
    try:
        text = json.dumps(value, default=repr)
    except RecursionError:
        text = "nested too deeply"
    text = text if len(text) <= 80 else text[:77] + "..."
    return InputError(f"{name} is {text}, but must be {wanted}")


def json_object(name: str, value: object) -> dict[str, Any]:
    """Return the value if it is a JSON object, and raise InputError otherwise."""
    if not isinstance(value, dict):
        raise refusal(name, value, "an object, {...}")
    return value


def json_list(name: str, value: object) -> list[Any]:
    """Return the value if it is a list, and raise InputError otherwise."""
    if not isinstance(value, list):
        raise refusal(name, value, "a list, [...]")
    return value


def json_text(name: str, value: object) -> str:
    """Return the value if it is a string that is not blank, and raise InputError otherwise."""
    if not isinstance(value, str) or not value.strip():
        raise refusal(name, value, "a name in quotes")
    return value


def json_number(name: str, value: Any) -> float:
    """Return the value as a finite number, or raise InputError."""
    if not _is_finite(value):
        raise refusal(name, value, "a finite number")
    return float(value)


def json_numbers(name: str, value: object, count: int) -> list[float]:
    """Return the value as a list of `count` finite numbers, or raise InputError."""
    if not isinstance(value, list) or len(value) != count or not all(map(_is_finite, value)):
        raise refusal(name, value, f"a list of {count} finite numbers")
    return [float(number) for number in value]


def _is_finite(value: Any) -> bool:
    """Return whether the value is a finite number.

    The number may be in quotes, because some C++ writers and XML converters write it so.
    """
    try:
        return not isinstance(value, bool) and math.isfinite(float(value))
    except (TypeError, ValueError, OverflowError):
        return False
