"""Converts Python values into requests, and the JSON of replies into dataclasses."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints
from urllib.parse import quote

from realitysim.errors import BadRequestError, RealitySimError, ServerError

_Reply = TypeVar("_Reply")


def route(*parts: str) -> str:
    """Return the path `/v1/...` of these parts, each URL-quoted."""
    for part in parts:
        # Even when quoted, these would lead to another route.
        if not isinstance(part, str) or part in ("", ".", "..") or "/" in part:
            raise BadRequestError(f"{part!r} cannot be the name of a venue, a team or a job")
    return "/v1/" + "/".join(quote(part, safe="", errors="replace") for part in parts)


def plain(value: Any) -> Any:
    """Convert a value, also from NumPy, to JSON's types. Keys whose value is None are dropped."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None or isinstance(value, (str, int, float)):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in fields(value)}
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, Iterable):
        return [plain(each) for each in value]
    raise BadRequestError(f"{value!r} is not a number, a text, a list or a dict")


def as_query(options: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: ",".join(map(str, value)) if isinstance(value, list) else value
        for name, value in plain(options).items()
        if value != []
    }


def as_json(content: Any) -> str:
    return json.dumps(plain(content))


@contextmanager
def reading_reply() -> Iterator[None]:
    """Turn the errors from reading a malformed reply into a ServerError."""
    try:
        yield
    except RealitySimError:
        raise
    except (AttributeError, LookupError, OSError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ServerError(f"the answer is not that of a Reality Sim server: {cause}") from None


def parse(kind: type[_Reply], content: Any) -> _Reply:
    """Convert JSON to a dataclass or a list of them. Unknown keys of a newer server are ignored."""
    with reading_reply():
        return _convert(kind, content)


def _convert(kind: Any, value: Any) -> Any:
    origin, inner = get_origin(kind), get_args(kind)
    if origin is Union:
        return None if value is None else _convert(inner[0], value)
    if origin is list:
        return [_convert(inner[0], each) for each in value]
    if origin is dict:
        return {key: _convert(inner[1], each) for key, each in value.items()}
    if origin is tuple:
        return tuple(value)
    if isinstance(kind, type) and is_dataclass(kind):
        known = _field_types(kind)
        return kind(**{key: _convert(known[key], v) for key, v in value.items() if key in known})
    return value


_field_types = cache(get_type_hints)
