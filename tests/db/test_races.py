import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import select, update

from realitysim_server.db.models import RecordingRow, VenueRow
from tests.backends import reopened
from tests.db.recordings import add, add_images, frame, image_files, tag


@pytest.mark.parametrize("same_process", [False, True])
def test_a_deletion_spares_the_images_of_an_unfinished_ingest(store, same_process):
    with reopened(store) as other:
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
    with reopened(store) as other:
        for data in (b"stored", b"pending", b"abandoned"):
            other.put_image(data)
    assert image_files(store) == [b"pending", b"stored"]


def test_the_same_recording_from_several_writers_is_stored_once(store):
    def ingest(_):
        with reopened(store) as own:
            return add_images(own, b"a", b"b", b"c").id

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(ingest, range(4)))) == 1
    assert len(list(store.frames("lab"))) == len(image_files(store)) == 3


def test_writers_that_add_and_delete_the_same_images_lose_none(store):
    def churn(name):
        with reopened(store) as own:
            for _ in range(4):
                add_images(own, b"a", b"b", name=name)
                assert [own.read_image(f.image_hash) for f in own.frames("lab", name)] == [
                    b"a",
                    b"b",
                ]
                own.delete_recording("lab", name)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(churn, "xyz"))
    assert image_files(store) == []


def test_a_reader_keeps_its_state_and_waits_for_no_writer(store):
    add_images(store, b"a")
    names = select(VenueRow.name)
    with store.database.reading() as reader:
        assert reader.scalars(names).all() == ["lab"]
        with store.database.writing() as writer:
            writer.execute(update(VenueRow).values(name="hall"))
            assert [venue.name for venue in store.venues()] == ["lab"]
        assert reader.scalars(names).all() == ["lab"]
    assert [venue.name for venue in store.venues()] == ["hall"]


def test_there_is_one_writer_at_a_time(store):
    recording = add_images(store, b"a")

    def count_up(_):
        with store.database.writing(announce=False) as connection:
            seen = connection.scalar(select(RecordingRow.revision))
            time.sleep(0.002)
            connection.execute(update(RecordingRow).values(revision=seen + 1))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count_up, range(20)))
    assert store.recording("lab", "walk").revision == recording.revision + 20
