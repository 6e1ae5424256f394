import pytest

from realitysim_server.db.catalog import Catalog
from realitysim_server.errors import NotFoundError
from realitysim_server.geometry.pose import Status
from tests.backends import reopened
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


def test_what_did_not_change_is_not_read_again(store):
    catalog, first = Catalog(store), add_images(store, b"a")
    before = catalog.venue("lab")
    assert catalog.loaded("lab") is before
    add_images(store, b"b", venue="hall")
    assert catalog.venue("lab").index is before.index
    add_images(store, b"b", name="second")
    assert catalog.venue("lab").frames[first.id] is before.frames[first.id]


def test_an_empty_venue_says_why(store):
    add(store, [frame(store, b"a", tag(0, Status.LOST))])
    with pytest.raises(NotFoundError, match="'lab' is empty: none of its 1 frames is tracked"):
        Catalog(store).venue("lab")
    store.delete_recording("lab", "walk")
    with pytest.raises(NotFoundError, match="'lab' is empty; ingest a recording"):
        Catalog(store).venue("lab")
