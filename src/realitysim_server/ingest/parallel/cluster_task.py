"""Packs one recording's task for a Dask worker, and runs it there.

A task is `pickle.loads` of plain bytes, so the scheduler needs no part of this package. The module
imports little, so that a worker can compare versions before it unpacks anything else.
"""

import hashlib
import io
import os
import pickle
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from realitysim_server.errors import InputError

if TYPE_CHECKING:
    from realitysim_server.ingest.parallel.workers import Job
    from realitysim_server.ingest.recording.opening import Recording

PROGRESS_TOPIC = "realitysim-progress"
_PROGRESS_PERIOD = 0.5
_TAGGING_PACKAGES = (
    "geometry",
    "imaging",
    "parsing",
    "vision",
    "localization",
    "interpolation",
    "formats",
    "ingest",
)

# Threads that import SciPy or Numba at the same time can see partly initialized modules.
_importing = threading.Lock()


def _code_version() -> str:
    """Return the version and a hash of the tagging code, which can change between releases."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    paths = (path for name in _TAGGING_PACKAGES for path in (root / name).rglob("[!.]*.py"))
    for path in sorted(paths, key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('realitysim-server')}+{digest.hexdigest()[:8]}"


_VERSION = _code_version()


@dataclass(frozen=True)
class Task:
    """A recording to tag. `fingerprint` was computed on the machine that has the store."""

    recording: "Recording"
    fingerprint: str
    job: "Job"


class _Call:
    """An object that unpickles as the result of a function call."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


class _AbsolutePaths(pickle.Pickler):
    """A pickler that makes paths absolute.

    A worker has another working directory, and may not have this one at all.
    """

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, Path):
            return NotImplemented
        parts = value.absolute().parts
        if ".." in parts:
            after = len(parts) - parts[::-1].index("..")
            parts = (os.path.realpath(Path(*parts[:after])), *parts[after:])
        return type(value), parts


def packed(task: Task) -> bytes:
    """Return bytes that run the task when a worker unpickles them, giving its pickled result."""
    file = io.BytesIO()
    _AbsolutePaths(file).dump(task)
    return pickle.dumps(_Call(_work, _VERSION, file.getvalue()))


def packed_probe() -> bytes:
    """Return bytes that raise ImportError when unpickled on a worker that cannot run tasks."""
    return pickle.dumps(_Call(_probe))


def _probe() -> None:
    with _importing:
        import realitysim_server.ingest.tagging  # noqa: F401


def _work(wanted_version: str, pickled_task: bytes) -> bytes:
    from distributed import get_worker

    worker = get_worker()
    if wanted_version != _VERSION:
        raise InputError(
            f"the worker {worker.address} runs Reality Sim {_VERSION}, and this is "
            f"{wanted_version}; install the same on both, and restart the worker"
        )
    # As on the command line: OpenCV's threads would only busy-wait on the cores of other tasks.
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    with _importing:
        task: Task = pickle.loads(pickled_task)
    key, count, next_report = worker.get_current_task(), 0, 0.0
    state = worker.state.tasks[key]

    def on_frame() -> None:
        nonlocal count, next_report
        # Dask cannot interrupt a thread. It only marks the task as cancelled.
        if state.state == "cancelled":
            raise InputError(f"{task.recording.path}: its tagging was cancelled")
        count += 1
        if time.monotonic() >= next_report:
            next_report = time.monotonic() + _PROGRESS_PERIOD
            worker.log_event(PROGRESS_TOPIC, (key, count))

    _check_files(task, worker.address)
    try:
        result = task.job(on_frame)
    finally:
        # If files disappeared meanwhile, that explains a failure and invalidates a result.
        if state.state != "cancelled":
            _check_files(task, worker.address)
    worker.log_event(PROGRESS_TOPIC, (key, count))
    return pickle.dumps(result)


def _check_files(task: Task, worker: str) -> None:
    path = task.recording.path
    try:
        if task.recording.fingerprint() == task.fingerprint:
            return
        problem = "sees other files there, or cannot read them all"
    except InputError:
        problem = "cannot read it"
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a locked folder)
        problem = "cannot see it"
    raise InputError(
        f"{path}: the worker {worker} {problem}; every worker needs the same files under this path"
    )
