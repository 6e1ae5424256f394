"""Reads the store's revision from PostgreSQL with a timeout. Every request does this."""

import selectors
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psycopg

from realitysim_server.db.backends.protocol import REVISION

# Timeouts in seconds, for `revision` and for `try_revision`.
TIMEOUT, QUICK_TIMEOUT = 3.0, 0.02


class Watcher:
    """A connection that polls the store's revision.

    It calls libpq directly, because psycopg cannot stop waiting for a server that hangs.
    """

    def __init__(self, connect: Callable[[], psycopg.Connection[Any]]) -> None:
        self._connect = connect
        self._connection: psycopg.Connection[Any] | None = None
        self._is_answering = False
        self._lock = threading.Lock()

    def close(self) -> None:
        with self._lock:
            self._drop()

    def revision(self) -> int:
        """Return the revision. Reconnect if needed, and raise if the server does not answer."""
        if self._lock.acquire(timeout=TIMEOUT):
            try:
                if self._connection is not None:
                    # The connection may have been lost while idle, so reconnect after a failure.
                    with suppress(psycopg.OperationalError):
                        return self._ask(self._connection, TIMEOUT)
                    self._drop()
                self._connection = self._connect()
                return self._ask(self._connection, TIMEOUT)
            except TimeoutError:
                self._drop()
            finally:
                self._lock.release()
        raise psycopg.OperationalError(f"it did not answer within {TIMEOUT:g} s")

    def try_revision(self) -> int | None:
        """Return the revision, or None if the server takes over `QUICK_TIMEOUT` seconds.

        After one failure, this returns None without waiting until `revision` has succeeded.
        """
        if self._is_answering and self._lock.acquire(timeout=QUICK_TIMEOUT):
            try:
                if self._connection is not None and self._is_answering:
                    with suppress(psycopg.OperationalError, TimeoutError):
                        return self._ask(self._connection, QUICK_TIMEOUT)
            finally:
                self._lock.release()
        self._is_answering = False
        return None

    def _ask(self, connection: psycopg.Connection[Any], seconds: float) -> int:
        link, deadline = connection.pgconn, time.monotonic() + seconds
        try:
            _results(link, deadline)  # Discard the results of an earlier query that timed out.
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
