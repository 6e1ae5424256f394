"""Runs a team's program as a command, which reads and writes one JSON line for each frame."""

import json
import os
import re
import shlex
import tempfile
from pathlib import Path
from typing import Any

from realitysim_server.errors import InputError, ProgramFailure
from realitysim_server.evaluation.external.link import parse_reply
from realitysim_server.evaluation.external.process import LineProcess
from realitysim_server.imaging.decoding import image_format
from realitysim_server.parsing.name_index import NameIndex
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import cause

_SECONDS_TO_EXIT = 2.0


class CommandLink:
    """A link to a child process, which is started again after a failure."""

    def __init__(self, command: str, timeout: float, startup_timeout: float) -> None:
        self._arguments = _split(command)
        self._timeout, self._startup_timeout = timeout, startup_timeout
        self._process: LineProcess | None = None
        self._has_answered = False
        self._count = 0

    def open(self) -> None:
        self._start()

    def exchange(self, image: bytes, details: dict[str, Any]) -> dict[str, Any]:
        """Write the image to a temporary file, send its path, and return the reply."""
        self._count += 1
        ending = image_format(image).replace("jpeg", "jpg")
        try:
            process = self._process or self._start()
        except InputError as error:
            raise ProgramFailure(str(error)) from error
        with tempfile.TemporaryDirectory(
            prefix="realitysim-", ignore_cleanup_errors=True
        ) as folder:
            path = Path(folder, f"image-{self._count}.{ending}")
            try:
                path.write_bytes(image)
            except OSError as error:
                raise InputError(f"cannot write {path}: {cause(error)}") from error
            try:
                return self._ask(process, {"file": path.name, "path": str(path), **details})
            except ProgramFailure as failure:
                self._process = None
                process.end()
                tail = process.error_tail()
                suffix = f" (its stderr ends: {tail})" if tail else ""
                raise ProgramFailure(f"{failure}{suffix}") from failure

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            process.end(_SECONDS_TO_EXIT)

    def _start(self) -> LineProcess:
        program = self._arguments[0]
        try:
            self._process, self._has_answered = LineProcess(self._arguments), False
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot start {quoted(program)}: {cause(error)}{_hint(program)}"
            ) from error
        return self._process

    def _ask(self, process: LineProcess, request: dict[str, Any]) -> dict[str, Any]:
        timeout = self._timeout if self._has_answered else self._startup_timeout
        reply = parse_reply(process.ask(json.dumps(request).encode(), timeout))
        asked, named = str(request["file"]), str(reply.get("file") or request["file"])
        if not NameIndex([asked, request["path"]]).find(named):
            raise ProgramFailure(f"it answered for {quoted(named)} when asked for {quoted(asked)}")
        self._has_answered = True
        return reply


def _split(command: str) -> list[str]:
    try:
        # On Windows a backslash separates folders, and is not an escape character.
        arguments = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
    except ValueError as error:
        raise InputError(f"the command {quoted(command)} is incomplete: {cause(error)}") from error
    if not arguments:
        raise InputError("the command is empty")
    return arguments


def _hint(program: str) -> str:
    if re.match(r"[\w.-]+:(\d+|//)", program):
        return "; a URL starts with http:// or https://"
    if os.path.isfile(program):  # noqa: PTH113
        return "; put its interpreter before it, or make it executable and give its folder too"
    return ""
