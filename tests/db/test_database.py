import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import create_engine, inspect, text

from realitysim_server.db.catalog import Catalog
from realitysim_server.db.database import MIGRATIONS, SCHEMA_VERSION, upgrade
from realitysim_server.db.models import Base
from realitysim_server.db.ownership import MARK
from realitysim_server.db.store import DATABASE_NAME, Store
from realitysim_server.db.verifying import VerificationReport, verify
from realitysim_server.errors import InputError
from tests.backends import new_storage, reopened, using
from tests.db.recordings import add_images


def execute(directory, statement):
    with closing(sqlite3.connect(directory / DATABASE_NAME, isolation_level=None)) as connection:
        return connection.execute(statement).fetchall()


def test_the_migrations_give_the_schema_of_the_models(store):
    with store.database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []
    assert ScriptDirectory(str(MIGRATIONS)).get_current_head() == SCHEMA_VERSION


def test_sqlite_writes_ahead(tmp_path):
    Store(tmp_path).close()
    assert execute(tmp_path, "PRAGMA journal_mode") == [("wal",)]


def test_processes_that_start_at_once_share_one_new_store(tmp_path):
    script = (
        "import sys, json, alembic.command\n"
        "from realitysim_server.app.storage_settings import StorageSettings\n"
        "for line in sys.stdin:\n"
        "    print(StorageSettings(**json.loads(line)).open_store().venues(), flush=True)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with ExitStack() as stack:
        stack.enter_context(using({}))
        command = [sys.executable, "-c", script]
        children = [stack.enter_context(subprocess.Popen(command, **pipes)) for _ in range(2)]
        for number, kind in enumerate(["sqlite", "postgres+s3"] * 3):
            settings = new_storage(kind) | {"data": str(tmp_path / str(number))}
            for child in children:
                print(json.dumps(settings), file=child.stdin)
            assert [child.stdout.readline() for child in children] == ["[]\n", "[]\n"]


def test_a_store_from_a_newer_version_is_refused_untouched(store):
    def state():
        with store.database.reading() as connection:
            return [connection.execute(text(f"SELECT * FROM {name}")).all() for name in tables]

    tables = [*Base.metadata.tables, "alembic_version"]
    with store.database.writing() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    store.images.remove([MARK])
    before = state()
    with pytest.raises(InputError, match="newer version"):
        reopened(store, adopt=True)
    assert (state(), list(store.images.names())) == (before, [])


def test_a_newer_file_keeps_every_byte(tmp_path):
    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    Store(tmp_path).close()
    execute(tmp_path, "UPDATE alembic_version SET version_num = '9999'")
    before = files()
    with pytest.raises(InputError, match="newer version"):
        Store(tmp_path)
    assert files() == before


def test_a_store_of_the_first_schema_keeps_its_frames_and_its_images(tmp_path):
    old = tmp_path / "old"
    with Store(tmp_path / "new") as new:
        add_images(new, b"a", b"b")
        expected = new.venues(), list(new.frames("lab"))
    shutil.copytree(new.directory / "images", old / "images", ignore=lambda *_: [MARK])
    engine = create_engine(f"sqlite:///{old / DATABASE_NAME}")
    with engine.begin() as connection:
        upgrade(connection, "0001")
        connection.exec_driver_sql("ATTACH ? AS new", (str(new.directory / DATABASE_NAME),))
        for table in ("venues", "recordings", "frames"):
            columns = ", ".join(each["name"] for each in inspect(connection).get_columns(table))
            connection.execute(text(f"INSERT INTO {table} SELECT {columns} FROM new.{table}"))
        connection.execute(text("UPDATE state SET revision = 1"))
        connection.execute(text(f"INSERT INTO claims VALUES ('{'0' * 64}', '{'1' * 32}', 0)"))
    engine.dispose()
    with Store(old) as store:
        assert (store.venues(), list(store.frames("lab"))) == expected
        assert verify(store) == VerificationReport(recordings=1, frames=2, images=2, dead_claims=1)
        add_images(store, b"c", name="later")
        assert Catalog(store).venue("lab").index.frames.poses[:, 0].tolist() == [0, 0.1, 0]


def test_another_program_s_database_is_refused(tmp_path):
    execute(tmp_path, "CREATE TABLE notes (text)")
    with pytest.raises(InputError, match="not a Reality Sim database"):
        Store(tmp_path)


@pytest.mark.parametrize("damage", [lambda data: b"text" * 500, lambda data: data[:9000]])
def test_a_damaged_database_is_named(tmp_path, damage):
    Store(tmp_path).close()
    path = tmp_path / DATABASE_NAME
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=r"realitysim\.db cannot be used"):
        Store(tmp_path).venues()


@pytest.mark.parametrize("directory", ["file", "file/below"])
def test_a_file_cannot_hold_a_store(tmp_path, directory):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"cannot hold a store: .*ot a directory"):
        Store(tmp_path / directory)


def test_without_create_nothing_is_made(tmp_path):
    with pytest.raises(InputError, match="there is no store"):
        Store(tmp_path / "typo", create=False)
    assert list(tmp_path.iterdir()) == []


def test_a_path_is_not_read_as_a_url(tmp_path):
    directory = tmp_path / "50% ü?mode=ro#a"
    with Store(directory) as store:
        add_images(store, b"a")
    assert execute(directory, "SELECT name FROM venues") == [("lab",)]


def test_the_revision_moves_with_rows_and_not_with_images(store):
    with reopened(store) as other:
        before = store.database.revision()
        other.put_image(b"a")
        assert store.database.revision() == before
        add_images(other, b"a")
        assert store.database.revision() > before
