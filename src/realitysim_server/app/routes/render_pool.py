"""A small thread pool for image work. More threads than cores would only use more memory."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from realitysim_server.errors import BusyError

_Result = TypeVar("_Result")


class RenderPool(ThreadPoolExecutor):
    """A thread pool with a bounded queue. Only the event loop calls `run`, so it needs no lock."""

    def __init__(self, threads: int, max_waiting: int) -> None:
        super().__init__(threads, "render")
        self._maximum, self._waiting = max_waiting, 0

    def check_room(self) -> None:
        if self._waiting >= self._maximum:
            raise BusyError(f"the server is overloaded: {self._maximum} requests are waiting")

    async def run(self, work: Callable[..., _Result], *arguments: Any) -> _Result:
        self.check_room()
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self, work, *arguments)
        finally:
            self._waiting -= 1
