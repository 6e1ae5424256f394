"""Connections, transactions and migrations. All that is peculiar to SQLite is here."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event, inspect, text, update
from sqlalchemy.exc import DBAPIError, IntegrityError
from sqlalchemy.pool import PoolProxiedConnection

from realitysim_server.db.models import StateRow
from realitysim_server.db.records import StoreError

SCHEMA_VERSION = "0002"
MIGRATIONS = Path(__file__).parent / "migrations"
_LOCK_TIMEOUT = 120.0
_ALEMBIC_LOCK = threading.Lock()  # Alembic keeps its context in globals.


class Database:
    """A database at the current schema, safe to share between threads."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._engine = create_engine(
            URL.create("sqlite", database=str(path.absolute())),
            connect_args={"timeout": _LOCK_TIMEOUT},
            max_overflow=-1,
        )
        event.listen(self._engine, "connect", _configure)
        event.listen(self._engine, "begin", _begin)
        self._watcher: PoolProxiedConnection | None = None
        self._watcher_lock = threading.Lock()
        try:
            self._migrate()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with self._watcher_lock:
            if self._watcher is not None:
                self._watcher.close()
                self._watcher = None
        self._engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """A transaction that sees one state of the store, and waits for no writer."""
        with self._explaining_errors(), self._engine.begin() as connection:
            yield connection

    @contextmanager
    def writing(self, *, announce: bool = True) -> Iterator[Connection]:
        """The only write transaction in any process. `announce` moves the revision on."""
        with self.reading() as connection:
            connection.execute(update(StateRow).values(revision=StateRow.revision + int(announce)))
            yield connection

    def revision(self) -> int:
        """A number that grows with every announced write, by any process."""
        return int(self.glance("SELECT revision FROM state")[0][0])

    def glance(self, query: str, *values: object) -> list[Any]:
        """The rows of a small query that requests ask often. It goes straight to the driver."""
        with self._watcher_lock, self._explaining_errors():
            if self._watcher is None:
                self._watcher = self._engine.raw_connection()
            cursor = self._watcher.cursor()
            cursor.execute(query, values)
            return list(cursor.fetchall())

    def _migrate(self) -> None:
        with self.reading() as connection:
            if self._is_current(connection):
                return
        # Importing Alembic is slow, and most starts do without it.
        from alembic import command
        from alembic.config import Config

        with _ALEMBIC_LOCK, self._explaining_errors():
            self._use_write_ahead_log()
            with self._engine.execution_options(immediate=True).begin() as connection:
                if not self._is_current(connection):
                    config = Config(attributes={"connection": connection})
                    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
                    command.upgrade(config, SCHEMA_VERSION)

    def _is_current(self, connection: Connection) -> bool:
        """Whether no migration is due. Raises if none can help."""
        tables = inspect(connection).get_table_names()
        if not tables:
            return False
        version = None
        if "alembic_version" in tables:
            version = connection.scalar(text("SELECT version_num FROM alembic_version"))
        if version is None:
            raise StoreError(f"{self._path} is not a Reality Sim database")
        if version > SCHEMA_VERSION:
            raise StoreError(
                f"{self._path} was written by a newer version of Reality Sim (schema {version}; "
                f"this version reads up to {SCHEMA_VERSION}); upgrade to use it"
            )
        return version == SCHEMA_VERSION

    def _use_write_ahead_log(self) -> None:
        # This is the one statement for which SQLite does not wait for a lock by itself.
        deadline = time.monotonic() + _LOCK_TIMEOUT
        with closing(self._engine.raw_connection()) as connection:
            while True:
                try:
                    connection.cursor().execute("PRAGMA journal_mode = WAL")
                    return
                except sqlite3.OperationalError as error:
                    busy = error.sqlite_errorname.startswith("SQLITE_BUSY")
                    if not busy or time.monotonic() > deadline:
                        raise
                    time.sleep(0.02)

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except IntegrityError:
            raise  # a fault of ours, not of the file
        except (DBAPIError, sqlite3.DatabaseError) as error:
            cause = getattr(error, "orig", error)
            raise StoreError(f"the database {self._path} cannot be used: {cause}") from error


def _configure(connection: sqlite3.Connection, _record: object) -> None:
    # Left to itself, the driver begins no transaction for reads or for schema changes.
    connection.isolation_level = None
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA synchronous = FULL")


def _begin(connection: Connection) -> None:
    immediate = connection.get_execution_options().get("immediate")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if immediate else "BEGIN")
