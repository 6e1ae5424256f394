"""JSON from other people's programs. Messages name the value; the caller names the file."""

import json
import math
from typing import Any

from realitysim_server.errors import InputError


def parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        line = f"line {error.lineno}, " if "\n" in text.strip() else ""
        problem = error.msg.removesuffix(" at").lower()
        raise InputError(f"not valid JSON: {problem} at {line}column {error.colno}") from error
    except (RecursionError, ValueError) as error:
        raise InputError("the JSON is nested too deeply, or a number is too long") from error


def refusal(name: str, value: object, wanted: str) -> InputError:
    if value is None:
        return InputError(f"{name} is missing; it must be {wanted}")
    try:
        shown = json.dumps(value, default=repr)
    except RecursionError:
        shown = "nested too deeply"
    shown = shown if len(shown) <= 80 else shown[:77] + "..."
    return InputError(f"{name} is {shown}, but must be {wanted}")


def json_object(name: str, value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise refusal(name, value, "an object, {...}")
    return value


def json_list(name: str, value: object) -> list[Any]:
    if not isinstance(value, list):
        raise refusal(name, value, "a list, [...]")
    return value


def json_text(name: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise refusal(name, value, "a name in quotes")
    return value


def json_number(name: str, value: Any) -> float:
    if not _is_finite(value):
        raise refusal(name, value, "a finite number")
    return float(value)


def json_numbers(name: str, value: object, count: int) -> list[float]:
    if not isinstance(value, list) or len(value) != count or not all(map(_is_finite, value)):
        raise refusal(name, value, f"a list of {count} finite numbers")
    return [float(number) for number in value]


def _is_finite(value: Any) -> bool:
    """A number may be in quotes, as some C++ writers and converters from XML leave it."""
    try:
        return not isinstance(value, bool) and math.isfinite(float(value))
    except (TypeError, ValueError, OverflowError):
        return False
