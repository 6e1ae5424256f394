"""Decodes frames on an idle core, before a moving camera needs them."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from realitysim_server.errors import InputError


class Prefetcher:
    """A thread that runs the latest requested loads, while at most one view is being made."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "prefetch")
        self._lock = threading.Lock()
        self._pending: list[Callable[[], object]] = []
        self._active_views, self._is_running = 0, False

    @contextmanager
    def rendering(self) -> Iterator[None]:
        """Count a view as being made for the duration of the block."""
        with self._lock:
            self._active_views += 1
        try:
            yield
        finally:
            with self._lock:
                self._active_views -= 1

    def wish(self, loads: Sequence[Callable[[], object]]) -> None:
        """Replace the pending loads with these, which are ordered with the most urgent first."""
        with self._lock:
            self._pending = list(loads) if self._active_views <= 1 else []
            if self._pending and not self._is_running:
                self._is_running = True
                self._thread.submit(self._work)

    def close(self) -> None:
        self.wish([])
        self._thread.shutdown()

    def _work(self) -> None:
        while True:
            with self._lock:
                if self._active_views > 1 or not self._pending:
                    self._is_running = False
                    return
                load = self._pending.pop(0)
            # A request that needs the frame will get the same error, and report it.
            with suppress(InputError):
                load()
