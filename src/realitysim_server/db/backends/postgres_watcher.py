"""Asks PostgreSQL for the store's revision, and gives up in time. Every request does this."""

import selectors
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psycopg

from realitysim_server.db.backends.protocol import REVISION

PATIENCE, MOMENT = 3.0, 0.02


class Watcher:
    """It speaks to libpq itself, as psycopg cannot stop waiting for a server that hangs."""

    def __init__(self, connect: Callable[[], psycopg.Connection[Any]]) -> None:
        self._connect = connect
        self._connection: psycopg.Connection[Any] | None = None
        self._is_answering = False
        self._lock = threading.Lock()

    def close(self) -> None:
        with self._lock:
            self._drop()

    def revision(self) -> int:
        if self._lock.acquire(timeout=PATIENCE):
            try:
                if self._connection is not None:
                    # A connection that was lost while idle says nothing of the server now.
                    with suppress(psycopg.OperationalError):
                        return self._ask(self._connection, PATIENCE)
                    self._drop()
                self._connection = self._connect()
                return self._ask(self._connection, PATIENCE)
            except TimeoutError:
                self._drop()
            finally:
                self._lock.release()
        raise psycopg.OperationalError(f"it did not answer within {PATIENCE:g} s")

    def revision_at_once(self) -> int | None:
        """After one failure it waits for nothing, until `revision` has succeeded."""
        if self._is_answering and self._lock.acquire(timeout=MOMENT):
            try:
                if self._connection is not None and self._is_answering:
                    with suppress(psycopg.OperationalError, TimeoutError):
                        return self._ask(self._connection, MOMENT)
            finally:
                self._lock.release()
        self._is_answering = False
        return None

    def _ask(self, connection: psycopg.Connection[Any], seconds: float) -> int:
        link, deadline = connection.pgconn, time.monotonic() + seconds
        try:
            _results(link, deadline)  # of a question that was given up
            link.send_query(REVISION.encode())
            result = _results(link, deadline)[0]
            if result.status != psycopg.pq.ExecStatus.TUPLES_OK:
                raise psycopg.OperationalError(result.error_message.decode(errors="replace"))
        except BaseException:
            self._is_answering = False
            raise
        self._is_answering = True
        return int(result.get_value(0, 0))

    def _drop(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection, self._is_answering = None, False


def _results(link: Any, deadline: float) -> list[Any]:
    results: list[Any] = []
    while True:
        while link.is_busy():
            with selectors.DefaultSelector() as selector:
                selector.register(link.socket, selectors.EVENT_READ)
                if not selector.select(deadline - time.monotonic()):
                    raise TimeoutError
            link.consume_input()
        if (result := link.get_result()) is None:
            return results
        results.append(result)
