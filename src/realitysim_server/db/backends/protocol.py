"""The interface that the SQLite and PostgreSQL backends implement."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol

from sqlalchemy import Connection, Engine

from realitysim_server.db.records import StoreError

LOCK_TIMEOUT = 120.0
"""The time in seconds that a writer waits for another writer."""

REVISION = "SELECT revision FROM state"


class Backend(Protocol):
    """The operations that differ between SQLite and PostgreSQL.

    A transaction of `readers` sees one snapshot. A transaction of `writers` sees everything that
    has been committed.
    """

    description: str
    readers: Engine
    writers: Engine
    driver_error: type[Exception]

    def close(self) -> None: ...

    def explain(self, error: BaseException) -> StoreError: ...

    def migrating(self) -> AbstractContextManager[Connection]:
        """Open a transaction that excludes other migrations, even if no table exists yet."""

    def raw_query(self, query: str, values: tuple[object, ...]) -> list[Any]: ...

    def revision(self) -> int: ...

    def try_revision(self) -> int | None: ...

    def location(self, connection: Connection) -> str:
        """Return an identifier that distinguishes this database from a copy of it."""

    def faults(self, connection: Connection, quick: bool) -> list[str]:
        """Run the database's own integrity check, and return the faults that it finds."""

    def acquire_owner_lock(self, owner: str) -> Callable[[], None]:
        """Take the liveness lock of `owner`, and return the function that releases it.

        The lock is also released when the process ends. The caller must hold the write lock.
        """

    def is_owner_alive(self, connection: Connection, owner: str) -> bool: ...

    def remove_dead_owner_locks(self, connection: Connection) -> None:
        """Remove the liveness locks that killed processes left. This needs the write lock."""
