"""What differs between the kinds of database."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol

from sqlalchemy import Connection, Engine

from realitysim_server.db.records import StoreError

LOCK_TIMEOUT = 120.0
"""How many seconds a writer waits for another."""

REVISION = "SELECT revision FROM state"


class Backend(Protocol):
    """A transaction of `readers` sees one state, and one of `writers` all that was committed."""

    description: str
    readers: Engine
    writers: Engine
    driver_error: type[Exception]

    def close(self) -> None: ...

    def explain(self, error: BaseException) -> StoreError: ...

    def migrating(self) -> AbstractContextManager[Connection]:
        """A transaction that no other migration overlaps, even before there is a table."""

    def raw_query(self, query: str, values: tuple[object, ...]) -> list[Any]: ...

    def revision(self) -> int: ...

    def revision_at_once(self) -> int | None: ...

    def location(self, connection: Connection) -> str:
        """What tells this database from a copy of it."""

    def faults(self, connection: Connection, quick: bool) -> list[str]:
        """What the database finds wrong with itself."""

    def appear(self, owner: str) -> Callable[[], None]:
        """Be present until the result is called, or the process ends. Needs the write lock."""

    def is_present(self, connection: Connection, owner: str) -> bool: ...

    def forget_the_absent(self, connection: Connection) -> None:
        """Remove what `appear` left behind in killed processes. Needs the write lock."""
