"""Maps all errors to HTTP statuses. An error's `detail` is always one string."""

import math
import reprlib
from collections.abc import Sequence
from typing import Any, TypeVar

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect

from realitysim_server.db.store import StoreError
from realitysim_server.errors import BusyError, InputError, NotFoundError


class Error(BaseModel):
    detail: str


ERROR_RESPONSES: dict[int | str, dict[str, Any]] = {
    404: {"model": Error, "description": "An unknown or empty venue, or an unknown localizer"},
    422: {"model": Error, "description": "A bad parameter"},
    429: {"model": Error, "description": "Overload, or a limit; see `Retry-After`"},
    503: {"model": Error, "description": "The store cannot be read"},
}
_Model = TypeVar("_Model", bound=BaseModel)
_MAX_LISTED_PROBLEMS = 5
_STATUSES = {NotFoundError: 404, BusyError: 429, StoreError: 503, InputError: 422}


def add_error_handlers(app: FastAPI) -> None:
    @app.exception_handler(InputError)
    async def bad_input(_request: Request, error: InputError) -> JSONResponse:
        status = next(status for kind, status in _STATUSES.items() if isinstance(error, kind))
        reply = _reply(status, str(error))
        if isinstance(error, BusyError):
            reply.headers["retry-after"] = str(max(math.ceil(error.retry_after), 1))
        elif status == 503:
            reply.headers["retry-after"] = "5"
        return reply

    @app.exception_handler(ClientDisconnect)
    async def cut_off(_request: Request, _error: ClientDisconnect) -> JSONResponse:
        return _reply(400, "the request was cut off")

    @app.exception_handler(RequestValidationError)
    async def bad_parameters(_request: Request, error: RequestValidationError) -> JSONResponse:
        return _reply(422, _describe_all(error.errors()))

    @app.exception_handler(Exception)
    async def fault(_request: Request, _error: Exception) -> JSONResponse:
        return _reply(500, "the server failed; its log has the cause")


def validated(model: type[_Model], content: dict[str, Any]) -> _Model:
    """Validate content that FastAPI does not parse itself. Raise InputError if it is invalid."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        raise InputError(_describe_all(error.errors())) from error


def printable(text: str) -> str:
    """Escape the bytes that are not UTF-8, which a path in a message may hold."""
    return text.encode(errors="backslashreplace").decode()


def _describe_all(problems: Sequence[Any]) -> str:
    return "; ".join(map(_describe, problems[:_MAX_LISTED_PROBLEMS]))


def _describe(problem: dict[str, Any]) -> str:
    if problem["type"] == "json_invalid":
        return f"the body is not JSON: {problem['ctx']['error']}"
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    if isinstance(problem["input"], bytes):
        return "the body must be sent with the header Content-Type: application/json"
    parts = [part for part in problem["loc"] if part not in ("body", "query", "path")]
    name = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")
    name = name or "the body"
    if problem["type"] == "missing":
        return f"{name} is missing"
    if problem["type"] == "extra_forbidden":
        return f"there is no parameter {name!r}"
    cause = problem["msg"].replace("Input should", "it should")
    return f"{name} is {reprlib.repr(problem['input'])}: {cause}"


def _reply(status: int, detail: str) -> JSONResponse:
    return JSONResponse({"detail": printable(detail)}, status)
