import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from realitysim_server.db.database import MIGRATIONS, SCHEMA_VERSION
from realitysim_server.db.models import Base
from realitysim_server.db.store import DATABASE_NAME, Store
from realitysim_server.errors import InputError
from tests.db.recordings import add_images


def execute(directory, statement):
    with closing(sqlite3.connect(directory / DATABASE_NAME, isolation_level=None)) as connection:
        return connection.execute(statement).fetchall()


def test_the_migrations_give_the_schema_of_the_models(store):
    with store.database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []
    assert ScriptDirectory(str(MIGRATIONS)).get_current_head() == SCHEMA_VERSION
    assert execute(store.directory, "PRAGMA journal_mode") == [("wal",)]


def test_processes_that_start_at_once_share_one_new_store(tmp_path):
    script = (
        "import sys, pathlib, alembic.command; from realitysim_server.db.store import Store\n"
        "print(flush=True); input()\n"
        "for n in range(5): assert Store(pathlib.Path(sys.argv[1], str(n))).venues() == []"
    )
    command = [sys.executable, "-c", script, tmp_path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    children = [subprocess.Popen(command, bufsize=0, **pipes) for _ in range(2)]
    for child in children:
        child.stdout.readline()
    for child in children:
        child.stdin.write(b"\n")
    for child in children:
        child.communicate(timeout=60)
    assert [child.returncode for child in children] == [0, 0]


def test_a_store_from_a_newer_version_is_refused_untouched(tmp_path):
    Store(tmp_path).close()
    execute(tmp_path, "UPDATE alembic_version SET version_num = '9999'")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="newer version"):
        Store(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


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
    with Store(store.directory) as other:
        before = store.database.revision()
        other.put_image(b"a")
        assert store.database.revision() == before
        add_images(other, b"a")
        assert store.database.revision() > before
