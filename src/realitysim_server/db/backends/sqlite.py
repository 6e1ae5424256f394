"""The SQLite backend."""

import shutil
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event
from sqlalchemy.pool import PoolProxiedConnection

from realitysim_server.db.backends.protocol import LOCK_TIMEOUT, REVISION
from realitysim_server.db.records import DamageError, StoreError

_MIN_FREE_BYTES = 2**16


class Sqlite:
    """A `Backend` for the SQLite file at `path`."""

    driver_error: type[Exception] = sqlite3.DatabaseError

    def __init__(self, path: Path) -> None:
        self.description, self._path = str(path), path.absolute()
        self.readers = self.writers = engine = create_engine(
            URL.create("sqlite", database=str(self._path)),
            connect_args={"timeout": LOCK_TIMEOUT},
            max_overflow=-1,
        )
        event.listen(engine, "connect", _configure)
        event.listen(engine, "begin", _begin)
        self._watcher: PoolProxiedConnection | None = None
        self._watcher_lock = threading.Lock()

    def close(self) -> None:
        with self._watcher_lock:
            if self._watcher is not None:
                self._watcher.close()
                self._watcher = None
        self.readers.dispose()

    def explain(self, error: BaseException) -> StoreError:
        name, cause = _name(error), str(error)
        with suppress(OSError):
            if name.startswith(("SQLITE_IOERR", "SQLITE_CANTOPEN")) and self._is_full():
                cause = "its disk is full"
        kind = DamageError if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")) else StoreError
        return kind(f"the database {self.description} cannot be used: {cause}")

    @contextmanager
    def migrating(self) -> Iterator[Connection]:
        self._use_write_ahead_log()
        with self.writers.execution_options(immediate=True).begin() as connection:
            yield connection

    def raw_query(self, query: str, values: tuple[object, ...]) -> list[Any]:
        with self._watcher_lock:
            if self._watcher is None:
                self._watcher = self.readers.raw_connection()
            cursor = self._watcher.cursor()
            cursor.execute(query, values)
            return list(cursor.fetchall())

    def revision(self) -> int:
        return int(self.raw_query(REVISION, ())[0][0])

    def try_revision(self) -> int:
        return self.revision()

    def location(self, connection: Connection) -> str:
        # Unlike the path, the inode stays the same in a container and after the file is renamed.
        return f"file-{self._path.stat().st_ino}"

    def faults(self, connection: Connection, quick: bool) -> list[str]:
        check = "quick_check" if quick else "integrity_check"
        found = connection.exec_driver_sql(f"PRAGMA {check}(10)").scalars().all()
        orphan_tables = {row[0] for row in connection.exec_driver_sql("PRAGMA foreign_key_check")}
        return [
            *(" ".join(each.split()) for each in found if each != "ok"),
            *(f"some {table} belong to nothing" for table in sorted(orphan_tables)),
        ]

    def acquire_owner_lock(self, owner: str) -> Callable[[], None]:
        # Locking an empty database gives a file lock that works on every system and between
        # threads.
        path = self._lock_path(owner)
        lock = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        lock.execute("PRAGMA journal_mode = MEMORY")
        lock.execute("BEGIN EXCLUSIVE")

        def release() -> None:
            lock.close()
            with suppress(OSError):
                path.unlink()

        return release

    def is_owner_alive(self, connection: Connection, owner: str) -> bool:
        path = self._lock_path(owner)
        try:
            with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", 0, uri=True)) as probe:
                probe.execute("PRAGMA schema_version")
        except sqlite3.OperationalError:
            return path.exists()  # The file is locked, or belongs to another user.
        return False

    def remove_dead_owner_locks(self, connection: Connection) -> None:
        for path in self._path.parent.glob(self._lock_path("*").name):
            if not self.is_owner_alive(connection, path.name.rpartition("-")[2]):
                with suppress(OSError):
                    path.unlink()

    def _lock_path(self, owner: str) -> Path:
        return self._path.with_name(f"{self._path.name}-writer-{owner}")

    def _is_full(self) -> bool:
        return shutil.disk_usage(self._path.parent).free < _MIN_FREE_BYTES

    def _use_write_ahead_log(self) -> None:
        # This is the one statement for which SQLite does not wait for a lock by itself.
        deadline = time.monotonic() + LOCK_TIMEOUT
        with closing(self.writers.raw_connection()) as connection:
            while True:
                try:
                    connection.cursor().execute("PRAGMA journal_mode = WAL")
                    return
                except sqlite3.OperationalError as error:
                    if not _name(error).startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                        raise
                    time.sleep(0.02)


def _name(error: BaseException) -> str:
    return getattr(error, "sqlite_errorname", "")


def _configure(connection: sqlite3.Connection, _record: object) -> None:
    # By default, the driver begins no transaction for reads or for schema changes.
    connection.isolation_level = None
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA synchronous = FULL")


def _begin(connection: Connection) -> None:
    immediate = connection.get_execution_options().get("immediate")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if immediate else "BEGIN")
