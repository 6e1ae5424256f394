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
"""Takes what to call after each frame. It is sent to another process."""

WAITING_PERIOD = 0.1

_shared: Any = None


class _StoppedError(Exception):
    """Nobody waits for the result any more."""


@dataclass(frozen=True)
class Running:
    """The jobs' results and how many frames each has done, by the job's number.

    `take` waits for a result, ticking meanwhile, and gives it once: it keeps none in memory.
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
    # A count of frames for each job, and last the request to stop.
    counters = context.RawArray("q", len(jobs) + 1)
    others = max(min(workers, len(jobs)) - 1, 0)
    with ExitStack() as stack:
        # This process takes a share too, for it has already paid for its imports.
        lanes: SimpleQueue[Executor | None] = SimpleQueue()
        lanes.put(None)
        for _ in range(others):
            lanes.put(stack.enter_context(ProcessPoolExecutor(1, context, _prepare, (counters,))))

        def dispatch(job: Job, number: int) -> Result:
            lane = lanes.get()
            try:
                if lane is None:
                    return _run(job, number, counters)
                return lane.submit(_run, job, number, None).result()
            finally:
                lanes.put(lane)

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
    # Numba and SciPy make so many objects that sweeping them would slow the start and the exit.
    gc.freeze()
    gc.set_threshold(50_000)
    # The parent answers Ctrl-C.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A parent that is killed cannot tell its workers."""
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
