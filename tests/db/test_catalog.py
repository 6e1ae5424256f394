import pytest

from realitysim_server.db import queries
from realitysim_server.db.catalog import Catalog
from realitysim_server.errors import NotFoundError
from realitysim_server.geometry.pose import Status
from realitysim_server.views import frame_cache
from tests.backends import only_on, reopened
from tests.db.recordings import MOUNT, add, add_images, frame, tag


def nearest_x(catalog, x):
    return catalog.venue("lab").index.nearest(MOUNT.at(x, 0, 0)).pose.x


def test_only_tracked_and_given_frames_are_indexed(store):
    statuses = [Status.TRACKED, Status.PREDICTED, Status.LOST, Status.GIVEN]
    add(store, [frame(store, b"a", tag(n, status)) for n, status in enumerate(statuses)])
    assert [nearest_x(Catalog(store), x) for x in (0.1, 0.2)] == [0.0, 0.3]


def test_every_kind_of_change_by_another_writer_shows_at_once(store):
    catalog = Catalog(store)
    with reopened(store) as other:
        add_images(other, b"a")
        assert nearest_x(catalog, 1) == 0.0
        add_images(other, b"a", b"b", name="second")
        assert nearest_x(catalog, 1) == 0.1
        other.flip_recording("lab", "second")
        assert nearest_x(catalog, 1) == 0.0
        other.flip_recording("lab", "second")
        assert nearest_x(catalog, 1) == 0.1
        other.delete_recording("lab", "second")
        assert nearest_x(catalog, 1) == 0.0
        other.delete_venue("lab")
        add(other, [frame(other, b"a", tag(5))])
        assert nearest_x(catalog, 1) == 0.5


def test_what_did_not_change_is_not_read_again(store, monkeypatch):
    catalog, read, reader = Catalog(store), [], queries.usable_frames
    add_images(store, b"a")
    before = catalog.venue("lab")
    assert catalog.loaded("lab") is before
    add_images(store, b"b", venue="hall")
    assert catalog.venue("lab").index is before.index
    second = add_images(store, b"b", b"c", name="second")
    monkeypatch.setattr(queries, "usable_frames", lambda c, n: read.append(n) or reader(c, n))
    assert [len(each.ids) for each in catalog.venue("lab").frames.values()] == [1, 2]
    assert read == [second.id]


@only_on("sqlite")
def test_a_mosaic_takes_the_recordings_that_add_most_and_lasts_while_they_do(store, monkeypatch):
    monkeypatch.setattr(frame_cache, "MAX_RECORDINGS_IN_A_MOSAIC", 2)
    monkeypatch.setattr(
        frame_cache.FrameCache, "_background_model", lambda _self, _venue, number: number
    )
    monkeypatch.setattr(frame_cache, "build_mosaic", lambda numbers, _field: numbers)
    catalog, cache = Catalog(store), frame_cache.FrameCache(store, 0)
    longest = add_images(store, b"a", b"b", b"c")
    add_images(store, b"a", b"b", name="same place")
    far = add(store, [frame(store, b"a", tag(25))], name="far")
    mosaic = cache.mosaic(catalog.venue("lab"))
    assert mosaic == [longest.id, far.id]
    store.delete_recording("lab", "same place")
    assert cache.mosaic(catalog.venue("lab")) is mosaic
    store.flip_recording("lab", "far")
    assert cache.mosaic(catalog.venue("lab")) is not mosaic


def test_an_empty_venue_says_why(store):
    add(store, [frame(store, b"a", tag(0, Status.LOST))])
    with pytest.raises(NotFoundError, match="'lab' is empty: none of its 1 frames is tracked"):
        Catalog(store).venue("lab")
    store.delete_recording("lab", "walk")
    with pytest.raises(NotFoundError, match="'lab' is empty; ingest a recording"):
        Catalog(store).venue("lab")
