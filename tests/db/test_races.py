import errno
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from realitysim_server.db import claims
from realitysim_server.db.store import Store, StoreError
from tests.db.recordings import add, add_images, frame, image_files, tag


@pytest.mark.parametrize("same_process", [False, True])
def test_a_deletion_spares_the_images_of_an_unfinished_ingest(store, same_process):
    with Store(store.directory) as other:
        ingesting = store if same_process else other
        pending = [frame(ingesting, b"shared", tag(0))]
        add_images(store, b"shared", b"own")
        store.delete_venue("lab")
        add(ingesting, pending, name="second")
    assert image_files(store) == [b"shared"]
    assert store.read_image(next(store.frames("lab")).image_hash) == b"shared"


def test_an_abandoned_ingest_takes_only_its_own_images_with_it(store):
    add_images(store, b"stored")
    store.put_image(b"pending")
    with Store(store.directory) as other:
        for data in (b"stored", b"pending", b"abandoned"):
            other.put_image(data)
    assert image_files(store) == [b"pending", b"stored"]


def test_the_claims_of_a_killed_ingest_run_out(store, monkeypatch):
    add_images(store, b"a")
    with Store(store.directory) as never_finishing:
        never_finishing.put_image(b"a")
        monkeypatch.setattr(claims, "CLAIM_LIFETIME", -1.0)
        store.delete_venue("lab")
        assert image_files(store) == []


def test_the_same_recording_from_several_writers_is_stored_once(store):
    def ingest(_):
        with Store(store.directory) as own:
            return add_images(own, b"a", b"b", b"c").id

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(ingest, range(4)))) == 1
    assert len(list(store.frames("lab"))) == len(image_files(store)) == 3


def test_writers_that_add_and_delete_the_same_images_lose_none(store):
    def churn(name):
        with Store(store.directory) as own:
            for _ in range(10):
                add_images(own, b"a", b"b", name=name)
                assert [own.read_image(f.image_hash) for f in own.frames("lab", name)] == [
                    b"a",
                    b"b",
                ]
                own.delete_recording("lab", name)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(churn, "xyz"))
    assert image_files(store) == []


def test_a_full_disk_is_named_and_leaves_no_file(store, monkeypatch):
    store.put_image(b"first")
    sync = os.fsync

    def fail_on_files(descriptor):
        if os.fstat(descriptor).st_size == len(b"second"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", fail_on_files)
    with pytest.raises(StoreError, match="No space left"):
        store.put_image(b"second")
    assert image_files(store) == [b"first"]
