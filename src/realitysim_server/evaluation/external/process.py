"""Exchanges lines with a child process, which can never block or flood its parent.

Each pipe has a thread, because Windows cannot wait on pipes in any other way.
"""

import os
import queue
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import IO

from realitysim_server.errors import ProgramFailure
from realitysim_server.evaluation.external.link import MAX_REPLY_BYTES, TOO_LONG
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import decode_text

_BLOCK_BYTES = 2**16
_TAIL_BYTES, _TAIL_CHARACTERS = 4096, 400
_POLL_SECONDS = 0.05
_DRAIN_SECONDS = 0.5
_COLOR_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


class LineProcess:
    """A child process that answers each line on its standard input with one line."""

    def __init__(self, arguments: list[str]) -> None:
        self._process = subprocess.Popen(
            arguments,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={"PYTHONUNBUFFERED": "1", **os.environ},
            start_new_session=True,
        )
        self._requests = queue.SimpleQueue[bytes | None]()
        self._is_writing = False
        self._output_changed = threading.Condition()
        self._output, self._output_has_ended = bytearray(), False
        self._errors = b""
        self._threads = [
            threading.Thread(target=work, args=(pipe,), daemon=True)
            for work, pipe in (
                (self._write, self._process.stdin),
                (self._read_output, self._process.stdout),
                (self._read_errors, self._process.stderr),
            )
        ]
        for thread in self._threads:
            thread.start()

    def ask(self, line: bytes, timeout: float) -> bytes:
        """Send a line, and return the next line that is not blank. `timeout` is in seconds."""
        deadline = time.monotonic() + timeout
        with self._output_changed:
            if self._output.strip():
                raise ProgramFailure(f"it printed {self._quoted_output()} without being asked")
            self._output.clear()
            self._requests.put(line + b"\n")
            while b"\n" not in self._output.lstrip():
                if len(self._output) > MAX_REPLY_BYTES:
                    raise ProgramFailure(TOO_LONG)
                if self._output_has_ended:
                    raise ProgramFailure(self._exit_message())
                if (remaining := deadline - time.monotonic()) <= 0:
                    raise ProgramFailure(self._timeout_message(timeout))
                # The process's children may hold the pipe open after it has exited.
                has_exited = self._process.poll() is not None
                if (
                    not self._output_changed.wait(
                        _DRAIN_SECONDS if has_exited else min(remaining, _POLL_SECONDS)
                    )
                    and has_exited
                ):
                    raise ProgramFailure(self._exit_message())
            reply, _, rest = self._output.lstrip().partition(b"\n")
            if rest.strip():
                raise ProgramFailure(
                    f"it printed more than one line: {self._quoted_output()}; "
                    "anything but the answer belongs on stderr"
                )
            self._output.clear()
            return bytes(reply)

    def end(self, grace: float = 0.0) -> None:
        """Close the process's input, wait `grace` seconds, and then kill it and its children."""
        self._requests.put(None)
        try:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(grace)
        finally:
            self._kill()
        deadline = time.monotonic() + _DRAIN_SECONDS
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def error_tail(self) -> str:
        """Return the end of the standard error, as one line that is safe to print."""
        lines = _COLOR_CODE.sub("", decode_text(self._errors)).splitlines()
        text = " | ".join(" ".join(line.split()) for line in lines if line.strip())
        text = "".join(letter if letter.isprintable() else "?" for letter in text)
        return text if len(text) <= _TAIL_CHARACTERS else "..." + text[-_TAIL_CHARACTERS:]

    def _kill(self) -> None:
        with suppress(OSError):
            if sys.platform == "win32":
                command = ["taskkill", "/F", "/T", "/PID", str(self._process.pid)]
                subprocess.run(command, capture_output=True, check=False)
            else:
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()

    def _quoted_output(self) -> str:
        return quoted(decode_text(bytes(self._output.strip()[:400])))

    def _timeout_message(self, timeout: float) -> str:
        if self._is_writing:
            hint = "it does not read its standard input"
        elif self._output.strip():
            hint = f"it printed {self._quoted_output()}, but no line end"
        else:
            hint = "does it read a line from stdin, and flush its answer?"
        return f"it gave no answer within {timeout:g} s; {hint}"

    def _exit_message(self) -> str:
        try:
            status = self._process.wait(_DRAIN_SECONDS)
        except subprocess.TimeoutExpired:
            return "it closed its standard output without answering"
        if status < 0:
            return f"it was ended by signal {-status} ({signal.strsignal(-status)})"
        return f"it exited with status {status} without answering"

    def _write(self, pipe: IO[bytes]) -> None:
        # A broken pipe needs no report here, since `ask` sees the exit or the missing answer.
        with suppress(OSError), pipe:
            while line := self._requests.get():
                self._is_writing = True
                while line:
                    line = line[pipe.write(line) :]
                self._is_writing = False

    def _read_output(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:
            while len(self._output) <= MAX_REPLY_BYTES and (block := pipe.read(_BLOCK_BYTES)):
                with self._output_changed:
                    self._output += block
                    self._output_changed.notify()
        with self._output_changed:
            self._output_has_ended = True
            self._output_changed.notify()

    def _read_errors(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:
            while block := pipe.read(_BLOCK_BYTES):
                self._errors = (self._errors + block)[-_TAIL_BYTES:]
