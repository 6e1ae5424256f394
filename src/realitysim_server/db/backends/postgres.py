"""The PostgreSQL backend."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import BigInteger, Connection, Engine, create_engine, func, literal, select, text

from realitysim_server.db.backends.postgres_watcher import Watcher
from realitysim_server.db.backends.protocol import LOCK_TIMEOUT
from realitysim_server.db.records import DamageError, StoreError

_DEFAULTS = {
    "application_name": "realitysim",
    "connect_timeout": 3,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "tcp_user_timeout": 20_000,
    # Only the URL gives credentials: not PGPASSWORD, ~/.pgpass or a Kerberos ticket.
    "password": "",
    "passfile": f"{os.devnull}/none",
    "gssencmode": "disable",
}
# With these keepalive settings, a client that drops off the network loses its locks in a minute.
# A session that holds an owner's lock is idle for a whole ingest, so it must not time out. Servers
# before version 14 lack that setting.
_SESSION = (
    f"SET lock_timeout = '{LOCK_TIMEOUT:g}s'; SET tcp_keepalives_idle = 30; "
    "SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 4; SET extra_float_digits = 3; "
    "SELECT set_config(name, '0', false) FROM pg_settings WHERE name = 'idle_session_timeout'"
)
_MIGRATION_KEY = int.from_bytes(b"realsim")
_CORRUPTION = ("XX001", "XX002")


class Postgres:
    """A `Backend` for the PostgreSQL database at `url`."""

    driver_error: type[Exception] = psycopg.Error

    def __init__(self, url: str) -> None:
        given = _DEFAULTS | _parse(url) | {"client_encoding": "utf8"}
        self._parameters: dict[str, Any] = given
        address = f"{given.get('host', '')}:{given.get('port', 5432)}"
        self.description = f"postgresql://{address}/{given.get('dbname', '')}"
        self.writers = create_engine(
            "postgresql+psycopg://",
            creator=self._connect,
            isolation_level="READ COMMITTED",
            pool_pre_ping=True,
            max_overflow=10,
            pool_timeout=LOCK_TIMEOUT,
            use_native_hstore=False,
        )
        self.readers: Engine = self.writers.execution_options(isolation_level="REPEATABLE READ")
        self._autocommit = self.writers.execution_options(isolation_level="AUTOCOMMIT")
        self._watcher = Watcher(self._connect)

    def close(self) -> None:
        self._watcher.close()
        self.writers.dispose()

    def explain(self, error: BaseException) -> StoreError:
        # The error's later lines repeat the first line for each address, or quote a row.
        cause = " ".join(str(error).partition("\n")[0].split())
        cause = cause.rpartition("failed: ")[2].removeprefix("FATAL: ")
        kind = DamageError if getattr(error, "sqlstate", None) in _CORRUPTION else StoreError
        return kind(f"the database {self.description} cannot be used: {cause}")

    @contextmanager
    def migrating(self) -> Iterator[Connection]:
        with self.writers.begin() as connection:
            if (encoding := connection.scalar(text("SHOW server_encoding"))) != "UTF8":
                raise StoreError(
                    f"the database {self.description} has the encoding {encoding}; "
                    "create it with ENCODING 'UTF8'"
                )
            connection.execute(text(f"SELECT pg_advisory_xact_lock({_MIGRATION_KEY})"))
            yield connection

    def raw_query(self, query: str, values: tuple[object, ...]) -> list[Any]:
        with self._autocommit.connect() as connection:
            return list(connection.exec_driver_sql(query.replace("?", "%s"), values))

    def revision(self) -> int:
        return self._watcher.revision()

    def try_revision(self) -> int | None:
        return self._watcher.try_revision()

    def location(self, connection: Connection) -> str:
        # These three numbers stay the same after a failover, but not after a dump is restored.
        numbers = text(
            "SELECT system_identifier, oid, CAST(CAST('state' AS regclass) AS oid) "
            "FROM pg_control_system(), pg_database WHERE datname = current_database()"
        )
        return "postgresql-" + "-".join(map(str, connection.execute(numbers).one()))

    def faults(self, connection: Connection, quick: bool) -> list[str]:
        """Return no faults: PostgreSQL enforces constraints, and raises on a corrupt page."""
        return []

    def acquire_owner_lock(self, owner: str) -> Callable[[], None]:
        lock = self._connect()
        lock.autocommit = True
        lock.execute("SELECT pg_advisory_lock(%s)", [_key(owner)])
        return lock.close

    def is_owner_alive(self, connection: Connection, owner: str) -> bool:
        key = literal(_key(owner), BigInteger)
        return not connection.scalar(select(func.pg_try_advisory_xact_lock_shared(key)))

    def remove_dead_owner_locks(self, connection: Connection) -> None:
        """Do nothing, because PostgreSQL releases an advisory lock when its connection ends."""

    def _connect(self) -> psycopg.Connection[Any]:
        connection = psycopg.connect(autocommit=True, **self._parameters)
        connection.execute(_SESSION)
        connection.autocommit = False
        return connection


def _key(owner: str) -> int:
    return int(owner[-15:], 16)


def _parse(url: str) -> dict[str, Any]:
    # With an unescaped @ or /, part of a password would be read as the host and appear in messages.
    shape = re.fullmatch(r"postgres(?:ql)?(?:\+\w+)?://((?:[^@/?]*@)?[^@]*)", url.strip())
    try:
        parts = conninfo_to_dict(f"postgresql://{shape[1]}") if shape else None
    except (psycopg.Error, UnicodeError):
        parts = None  # The error's message is dropped, because it quotes the URL.
    if parts is None or not re.fullmatch(r"[\d,]*", str(parts.get("port", ""))):
        raise StoreError(
            "the database's URL must look like postgresql://USER:PASSWORD@HOST:PORT/NAME, "
            "with %40 for @, %2F for /, %3F for ?, %20 for a space and %25 for % in the password"
        )
    return parts
