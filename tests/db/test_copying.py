import os
import shutil
import subprocess
from dataclasses import replace

import pytest

from realitysim_server.app.cli import run
from realitysim_server.app.storage_settings import StorageSettings
from realitysim_server.db.copying import Copied, copy_store
from realitysim_server.db.editing import exclude_frames
from realitysim_server.db.store import Store, StoreError
from realitysim_server.db.verifying import VerificationReport, verify
from tests.backends import cluster, new_storage, only_on, reopened, using
from tests.db.recordings import FIELD, LENS, MOUNT, add_images, file_of, frame, tag


def content(store):
    """All but the ids."""
    return [
        (
            (venue.name, venue.field, replace(each, id=0), store.background_model(each.id)),
            (f.tag, f.sensors, f.is_excluded, store.frame(f.id).dynamic_mask),
            store.read_image(f.image_hash),
        )
        for venue in store.venues()
        for each in venue.recordings
        for f in store.frames(venue.name, each.name)
    ]


def test_a_backup_restores_to_the_same_content(store, tmp_path, capsys):
    frames = [replace(frame(store, b"a", tag(n)), dynamic_mask=b"\0mask") for n in range(2)]
    store.add_recording(
        "lab", FIELD, "z", "1", LENS, MOUNT, frames, True, background_model=b"\0view"
    )
    add_images(store, b"a", b"b")
    add_images(store, b"c", venue="Hall ü")
    exclude_frames(store, "lab", "z", 1, 1, True)
    expected, backup, again = content(store), str(tmp_path / "backup"), tmp_path / "again"
    assert run(["backup", str(tmp_path), "--data", str(store.directory)]) == 2
    with store.database.writing():  # A writer at work holds up no backup.
        assert run(["backup", backup, "--data", str(store.directory)]) == 0
    with using(new_storage("postgres+s3" if "s3:" in store.description else "sqlite")):
        assert run(["restore", backup, "--data", str(again)]) == 0
        assert run(["restore", backup, "--data", str(again)]) == 2
        assert "has venues already" in capsys.readouterr().err
        with StorageSettings(data=again).open_store() as restored:
            assert (content(restored), len(expected)) == (expected, 5)
            assert verify(restored) == VerificationReport(recordings=3, frames=5, images=3)
            assert add_images(restored, b"d", name="later").frame_count == 1


def test_a_deletion_during_a_backup_leaves_no_hole_in_it(store, tmp_path, monkeypatch):
    add_images(store, b"a")
    add_images(store, b"b", name="doomed")
    read, deletions = store.read_image, [lambda: store.delete_recording("lab", "doomed")]

    def delete_and_read(image_hash):
        if image_hash in file_of(b"b") and deletions:
            deletions.pop()()
        return read(image_hash)

    monkeypatch.setattr(store, "read_image", delete_and_read)
    with Store(tmp_path / "backup") as backup:
        assert copy_store(store, backup) == Copied(recordings=1, frames=1, images=1, bad_images=0)
        assert content(backup) == content(store)


@only_on("sqlite")
def test_one_damaged_image_does_not_cost_the_backup_of_the_rest(store, tmp_path, capsys):
    add_images(store, b"a", b"b")
    store.images.write({file_of(b"a"): b"o"})
    assert run(["backup", str(tmp_path / "backup"), "--data", str(store.directory)]) == 1
    assert "1 images are missing or damaged" in capsys.readouterr().err
    with Store(tmp_path / "backup") as backup:
        assert [[f.file for f in each.frames] for each in verify(backup).damage] == [["0.png"]]


@only_on("sqlite")
def test_a_copy_of_an_idle_directory_is_a_store(store, tmp_path):
    add_images(store, b"a")
    with Store(shutil.copytree(store.directory, tmp_path / "copy")) as copy:
        assert content(copy) == content(store)


@only_on("postgres+s3")
def test_a_restored_dump_gets_the_bucket_only_when_told_and_then_alone(store, monkeypatch):
    add_images(store, b"a")
    expected, url = content(store), os.environ["REALITYSIM_DATABASE_URL"]
    dump = [cluster().programs / "pg_dump", "-Fc", "-n", url.rpartition("%3D")[2], url]
    cluster().admin.execute("CREATE DATABASE restored OWNER lab")
    url = url.replace("/lab?", "/restored?")
    restore = [cluster().programs / "pg_restore", "--no-owner", "-d", url]
    subprocess.run(restore, input=subprocess.check_output(dump), check=True)

    monkeypatch.setenv("REALITYSIM_DATABASE_URL", url)
    with pytest.raises(StoreError, match="another copy of the database"):
        reopened(store)
    assert run(["verify", "--adopt", "--data", str(store.directory)]) == 0
    for attempt in (lambda: store.put_image(b"b"), lambda: store.delete_venue("lab")):
        with pytest.raises(StoreError, match="another copy of the database"):
            attempt()
    with reopened(store) as restored:
        assert content(restored) == expected
