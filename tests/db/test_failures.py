"""Full disks, lost connections and kills."""

import errno
import os
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

import pytest
from sqlalchemy import event, text

from realitysim_server.db.catalog import Catalog
from realitysim_server.db.editing import some_frames
from realitysim_server.db.store import StoreError
from realitysim_server.db.verifying import VerificationReport, verify
from realitysim_server.errors import NotFoundError
from realitysim_server.ingest.pipeline import ingest_recordings
from realitysim_server.ingest.recording.opening import open_recording
from tests.backends import cluster, only_on, reopened
from tests.db.recordings import FIELD, LENS, MOUNT, add, add_images, frame, image_files, tag
from tests.db.short_walks import write_recordings


@only_on("sqlite")
def test_an_image_is_synced_then_renamed_then_its_folder_synced_before_its_row(store, monkeypatch):
    steps, sync = [], os.fsync

    def noting(descriptor):
        is_folder = stat.S_ISDIR(os.fstat(descriptor).st_mode)
        [file] = store.directory.glob("images/*/*")
        steps.append((is_folder, file.suffix, file.read_bytes(), store.venues()))
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", noting)
    add_images(store, b"a")
    assert steps == [(False, ".partial", b"a", []), *[(True, "", b"a", [])] * 3]


@only_on("sqlite")
def test_a_full_disk_is_named_and_leaves_no_file(store, monkeypatch):
    def fail(_descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    add_images(store, b"first")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(StoreError, match="No space left"):
        store.put_image(b"second")
    assert image_files(store) == [b"first"]


def fill_the_database(store):
    if "postgres" not in store.description:
        store.database.close()
        limit = "PRAGMA max_page_count = 1"  # which SQLite raises to the present size
        event.listen(store.database.backend.writers, "connect", lambda c, _: c.execute(limit))
        return
    with store.database.writing() as connection:
        refusal = "RAISE disk_full USING MESSAGE = 'could not extend file: disk is full'"
        function = f"RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {refusal}; END $$"
        connection.execute(text(f"CREATE FUNCTION fail() {function}"))
        trigger = "CREATE TRIGGER fail BEFORE INSERT ON sceneries EXECUTE FUNCTION fail()"
        connection.execute(text(trigger))


def test_a_full_database_is_named_and_keeps_what_was_to_be_replaced(store):
    add_images(store, b"a")
    with reopened(store) as full, pytest.raises(StoreError, match="disk is full"):
        frames = [frame(full, b"b", tag(1))]
        fill_the_database(full)
        full.add_recording(
            "lab",
            FIELD,
            "",
            "walk",
            LENS,
            MOUNT,
            frames,
            replace=True,
            background_model=bytes(10**5),
        )
    assert (verify(store), image_files(store)) == (VerificationReport(1, 1, 1), [b"a"])


def test_huge_numbers_and_names_are_no_fault_of_the_database(store):
    name = add_images(store, b"a", name=os.urandom(2000).hex(), fingerprint="1").name
    assert some_frames(store, "lab", name, 10**20, 1) == []
    assert len(some_frames(store, "lab", name, 0, 10**20, 10**20)) == 1


@only_on("postgres")
def test_all_goes_on_after_the_connections_are_dropped(store):
    add_images(store, b"a")
    catalog, pending = Catalog(store), [frame(store, b"b", tag(0))]
    venue = catalog.venue("lab")
    for work in (
        store.check_ready,
        lambda: store.frame(venue.index.frames.ids.item(0)),
        lambda: add(store, pending, name="second"),
        lambda: add_images(store, b"c", name="third"),
    ):
        cluster().drop_connections()
        work()
    assert len(catalog.venue("lab").recordings) == 3
    assert catalog.loaded("lab") is catalog.venue("lab")


@only_on("postgres")
def test_a_database_that_hangs_holds_up_no_event_loop(store, monkeypatch):
    from realitysim_server.db.backends import postgres_watcher

    add_images(store, b"a")
    catalog = Catalog(store)
    venue = catalog.venue("lab")
    asked = "SELECT pid FROM pg_stat_activity WHERE query = 'SELECT revision FROM state'"
    stopped = [pid for (pid,) in cluster().admin.execute(asked)]
    for pid in stopped:
        os.kill(pid, signal.SIGSTOP)
    try:
        assert catalog.loaded("lab") is None
        with monkeypatch.context() as patch, pytest.raises(StoreError, match="did not answer"):
            patch.setattr(postgres_watcher, "TIMEOUT", 0.05)
            store.check_ready()
    finally:
        for pid in stopped:
            os.kill(pid, signal.SIGCONT)
    assert catalog.venue("lab") is venue


@only_on("postgres")
def test_an_answer_that_came_late_is_not_taken_for_the_next(store):
    before = store.database.revision()
    with store.database.writing() as connection:
        connection.execute(text("LOCK state"))
        assert store.database.try_revision() is None
    add_images(store, b"a")
    assert store.database.revision() == before + 2


@pytest.mark.skipif(os.name != "posix", reason="forks")
@pytest.mark.slow
def test_kills_at_random_moments_of_an_ingest_lose_nothing():
    command = [sys.executable, "-m", "benchmarks.kills", "--kills", "3", "--seed", "1"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert (done.returncode, "0 of 3 kills" in done.stdout) == (0, True), done.stdout + done.stderr


@pytest.fixture(scope="module")
def two_walks(tmp_path_factory):
    return write_recordings(tmp_path_factory.mktemp("walks"))


def test_two_ingests_at_once_beside_a_reader(store, two_walks):
    def ingest(folder):
        with reopened(store) as own:
            return list(ingest_recordings(own, "lab", [open_recording(folder)]))

    def sizes():
        with suppress(NotFoundError):
            ids = catalog.venue("lab").index.frames.ids.tolist()
            return len([store.read_image(store.frame(each).image_hash) for each in ids])
        return 0

    catalog = Catalog(store)
    with ThreadPoolExecutor(2) as pool:
        ingests = [pool.submit(ingest, folder) for folder in two_walks]
        while wait(ingests, 0.1).not_done:
            assert sizes() in (0, 4, 8)
    assert [len(each.result()) for each in ingests] == [1, 1]
    assert (sizes(), verify(store)) == (8, VerificationReport(recordings=2, frames=8, images=6))
