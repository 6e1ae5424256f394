"""Runs transactions and migrations on SQLite or PostgreSQL."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, exc, inspect, text, update

from realitysim_server.db.backends.protocol import Backend
from realitysim_server.db.backends.sqlite import Sqlite
from realitysim_server.db.models import StateRow
from realitysim_server.db.records import StoreError, missing_extra
from realitysim_server.errors import NotFoundError

SCHEMA_VERSION = "0005"
MIGRATIONS = Path(__file__).parent / "migrations"
_ALEMBIC_LOCK = threading.Lock()  # Alembic keeps its context in globals.


class Database:
    """A SQLite or PostgreSQL database, migrated to the current schema. It is thread-safe."""

    def __init__(self, path: Path | str, *, create: bool = True) -> None:
        self.backend: Backend = Sqlite(path) if isinstance(path, Path) else _postgres(path)
        self.description = self.backend.description
        try:
            self._migrate(create)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.backend.close()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Open a transaction that sees one snapshot of the store, and waits for no writer."""
        with self._explaining_errors(), self.backend.readers.begin() as connection:
            yield connection

    @contextmanager
    def writing(self, *, announce: bool = True) -> Iterator[Connection]:
        """Open a transaction with the write lock, which only one thread of any process can hold.

        With `announce`, the revision is incremented, so that readers refresh their caches.
        """
        with self._explaining_errors(), self.backend.writers.begin() as connection:
            connection.execute(update(StateRow).values(revision=StateRow.revision + int(announce)))
            yield connection

    def revision(self) -> int:
        """Return a number that grows with every announced write of any process."""
        with self._explaining_errors():
            return self.backend.revision()

    def try_revision(self) -> int | None:
        """Return the revision, or None if the database is slow or down. The event loop uses it."""
        with self._explaining_errors():
            return self.backend.try_revision()

    def raw_query(self, query: str, *values: object) -> list[Any]:
        """Return the rows of a small, frequent query. Write `?` in the query for each value."""
        with self._explaining_errors():
            return self.backend.raw_query(query, values)

    def _migrate(self, create: bool) -> None:
        with self.reading() as connection:
            version = self._version(connection)
        if version == SCHEMA_VERSION:
            return
        if version is None and not create:
            raise NotFoundError(
                f"there is no store in {self.description}; ingest a recording first"
            )
        with _ALEMBIC_LOCK, self._explaining_errors(), self.backend.migrating() as connection:
            if self._version(connection) != SCHEMA_VERSION:
                upgrade(connection, SCHEMA_VERSION)

    def _version(self, connection: Connection) -> str | None:
        """Return the schema version, or None if the database is empty. Raise if it is unknown."""
        tables = inspect(connection).get_table_names()
        if not tables:
            return None
        version = None
        if {"alembic_version", "state"} <= set(tables):
            version = connection.scalar(text("SELECT version_num FROM alembic_version"))
        if not (version and version.isdigit()):
            raise StoreError(f"{self.description} is not a Reality Sim database")
        if version > SCHEMA_VERSION:
            raise StoreError(
                f"{self.description} was written by a newer version of Reality Sim (schema "
                f"{version}; this version reads up to {SCHEMA_VERSION}); upgrade to use it"
            )
        return str(version)

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except exc.IntegrityError:
            raise  # This is a bug in this package, not a fault of the database.
        except (exc.DBAPIError, exc.TimeoutError, self.backend.driver_error) as error:
            raise self.backend.explain(getattr(error, "orig", error)) from error


def upgrade(connection: Connection, version: str) -> None:
    """Apply the migrations up to `version`, inside the caller's transaction."""
    # Importing Alembic is slow, and most starts do without it.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, version)


def _postgres(url: str) -> Backend:
    try:
        from realitysim_server.db.backends.postgres import Postgres
    except ImportError as error:
        raise missing_extra("PostgreSQL", "postgres") from error
    return Postgres(url)
