"""Tags several recordings at once, each in a process of its own."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from realitysim_server.ingest.tagging import Tagged

Job = Callable[[Callable[[], None]], Tagged]
"""Takes what to call after each frame. It is sent to another process."""

_shared: Any = None


class _StoppedError(Exception):
    """Nobody waits for the result any more."""


@dataclass(frozen=True)
class Running:
    """The jobs' results, and how many frames each has done."""

    results: list[Future[Tagged]]
    frames_done: Callable[[int], int]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def run_jobs(jobs: Sequence[Job], workers: int) -> Iterator[Running]:
    """Start the jobs in order. Leaving the block stops those that still run."""
    # A forked child would inherit the locks of this process's threads.
    context = multiprocessing.get_context("spawn")
    # A count of frames for each job, and last the request to stop.
    counters = context.RawArray("q", len(jobs) + 1)
    workers = min(workers, len(jobs))
    pool: ThreadPoolExecutor | ProcessPoolExecutor
    if workers <= 1:
        pool = ThreadPoolExecutor(1)
        results = [pool.submit(_run, job, number, counters) for number, job in enumerate(jobs)]
    else:
        pool = ProcessPoolExecutor(workers, context, _prepare, (counters,))
        results = [pool.submit(_run, job, number, None) for number, job in enumerate(jobs)]
    try:
        yield Running(results, counters.__getitem__)
    finally:
        counters[-1] = 1
        pool.shutdown(cancel_futures=True)


def _prepare(counters: Any) -> None:
    global _shared
    _shared = counters
    # The parent answers Ctrl-C.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A parent that is killed cannot tell its workers."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(job: Job, number: int, counters: Any) -> Tagged:
    counters = counters or _shared

    def on_frame() -> None:
        if counters[-1]:
            raise _StoppedError
        counters[number] += 1

    return job(on_frame)
