"""Tags several recordings at once, each in a process of its own."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any

from realitysim_server.ingest.tagging import Tagged, Tick
from realitysim_server.interpolation.background.preprocessing import PreprocessedRecording

Result = tuple[Tagged, PreprocessedRecording]
Job = Callable[[Tick], Result]
"""A picklable job. Its argument is the function to call after each frame."""

WAITING_PERIOD = 0.1

_shared: Any = None


class _StoppedError(Exception):
    """The job was stopped, because its result is no longer needed."""


@dataclass(frozen=True)
class Running:
    """A handle on running jobs, which gives their results and frame counts by job number.

    `take` waits for a result, and calls its callback meanwhile. It returns each result only once,
    so that no result stays in memory.
    """

    take: Callable[[int, Tick], Result]
    frames_done: Callable[[int], int]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def run_jobs(jobs: Sequence[Job], workers: int) -> Iterator[Running]:
    """Start the jobs in order. Leaving the block stops those that still run."""
    # A forked child would inherit the locks of this process's threads.
    context = multiprocessing.get_context("spawn")
    # There is one frame counter for each job. The last entry is the flag that stops them.
    counters = context.RawArray("q", len(jobs) + 1)
    others = max(min(workers, len(jobs)) - 1, 0)
    with ExitStack() as stack:
        # This process runs jobs too, because it has already spent the time to import the modules.
        executors: SimpleQueue[Executor | None] = SimpleQueue()
        executors.put(None)
        for _ in range(others):
            executors.put(
                stack.enter_context(ProcessPoolExecutor(1, context, _prepare, (counters,)))
            )

        def dispatch(job: Job, number: int) -> Result:
            executor = executors.get()
            try:
                if executor is None:
                    return _run(job, number, counters)
                return executor.submit(_run, job, number, None).result()
            finally:
                executors.put(executor)

        def take(number: int, on_wait: Tick) -> Result:
            while not wait([results[number]], WAITING_PERIOD).done:
                on_wait()
            return results.pop(number).result()

        threads = ThreadPoolExecutor(others + 1)
        try:
            results = {n: threads.submit(dispatch, job, n) for n, job in enumerate(jobs)}
            yield Running(take, counters.__getitem__)
        finally:
            counters[-1] = 1
            threads.shutdown(cancel_futures=True)


def _prepare(counters: Any) -> None:
    global _shared
    _shared = counters
    # Numba and SciPy make so many objects that garbage collection would slow the start and exit.
    gc.freeze()
    gc.set_threshold(50_000)
    # The parent handles Ctrl-C.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """Exit when the parent ends, because a killed parent cannot stop its workers."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(job: Job, number: int, counters: Any) -> Result:
    counters = counters or _shared

    def on_frame() -> None:
        if counters[-1]:
            raise _StoppedError
        counters[number] += 1

    return job(on_frame)
