"""Decodes frames on an idle core, before a moving camera needs them."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from realitysim_server.errors import InputError


class Prefetcher:
    """Works through the latest wishes, for as long as at most one view is being made."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "prefetch")
        self._lock = threading.Lock()
        self._wishes: list[Callable[[], object]] = []
        self._busy, self._is_running = 0, False

    @contextmanager
    def rendering(self) -> Iterator[None]:
        with self._lock:
            self._busy += 1
        try:
            yield
        finally:
            with self._lock:
                self._busy -= 1

    def wish(self, loads: Sequence[Callable[[], object]]) -> None:
        """The most pressing first. They replace what was wished before."""
        with self._lock:
            self._wishes = list(loads) if self._busy <= 1 else []
            if self._wishes and not self._is_running:
                self._is_running = True
                self._thread.submit(self._work)

    def close(self) -> None:
        self.wish([])
        self._thread.shutdown()

    def _work(self) -> None:
        while True:
            with self._lock:
                if self._busy > 1 or not self._wishes:
                    self._is_running = False
                    return
                load = self._wishes.pop(0)
            # A request that needs the frame will meet the same fault, and report it.
            with suppress(InputError):
                load()
