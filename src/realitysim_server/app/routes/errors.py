"""The one place where errors become statuses. `detail` is always one string."""

from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from realitysim_server.db.store import StoreError
from realitysim_server.errors import InputError, NotFoundError


class Error(BaseModel):
    detail: str


ERROR_RESPONSES: dict[int | str, dict[str, Any]] = {
    404: {"model": Error, "description": "An unknown or empty venue"},
    422: {"model": Error, "description": "A bad parameter"},
    503: {"model": Error, "description": "The store cannot be read"},
}
_STATUSES = {NotFoundError: 404, StoreError: 503, InputError: 422}


def add_error_handlers(app: FastAPI) -> None:
    @app.exception_handler(InputError)
    async def bad_input(_request: Request, error: InputError) -> JSONResponse:
        status = next(status for kind, status in _STATUSES.items() if isinstance(error, kind))
        return _reply(status, str(error))

    @app.exception_handler(RequestValidationError)
    async def bad_parameters(_request: Request, error: RequestValidationError) -> JSONResponse:
        return _reply(422, "; ".join(map(_describe, error.errors())))

    @app.exception_handler(Exception)
    async def fault(_request: Request, _error: Exception) -> JSONResponse:
        return _reply(500, "the server failed; its log has the cause")


def _describe(problem: dict[str, Any]) -> str:
    name = problem["loc"][-1]
    if problem["type"] == "missing":
        return f"{name} is missing"
    if problem["type"] == "extra_forbidden":
        return f"there is no parameter {name!r}"
    cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{name} is {problem['input']!r}: {cause}"


def _reply(status: int, detail: str) -> JSONResponse:
    # A path in the message may hold bytes that are not UTF-8.
    return JSONResponse({"detail": detail.encode(errors="backslashreplace").decode()}, status)
