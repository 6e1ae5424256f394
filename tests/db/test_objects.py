import math
from dataclasses import replace

import numpy as np
import pytest
from sqlalchemy import update

from realitysim_server.db import objects
from realitysim_server.db.copying import copy_store
from realitysim_server.db.editing import exclude_frames
from realitysim_server.db.models import ObjectRow
from realitysim_server.db.store import Store
from realitysim_server.db.verifying import verify
from realitysim_server.errors import NotFoundError
from realitysim_server.rendering.recorded.cutout import Cutout, Sighting
from tests.db.recordings import add_images

SEEN = Sighting(
    "ball", (0.0, 0.0, 9.0, 9.0), 0.05, 1.0, 0.5, 0.4, 5.0, 0.7, 0.9, (50.0, 99.0, 50.0)
)


def cutout(name, recording=None):
    image = np.full((4, 4, 4), ord(name), np.uint8)
    return objects.SourcedCutout(Cutout(SEEN, image), name, name * 64, recording and recording.id)


def kept(store):
    return {each.source.file: each for each in objects.stored_objects(store, store.venue("lab").id)}


def search(store, names):
    recording = store.recording("lab", "walk")
    found = [cutout(name, recording) for name in names]
    objects.save_search(store, store.venue("lab").id, recording, found)


def test_objects_follow_their_recording(store):
    walk = add_images(store, b"1", b"2")
    search(store, "ab")
    search(store, "c")
    assert (
        len(objects.add_objects(store, "lab", [cutout("a"), cutout("d", walk), cutout("e")])) == 2
    )
    assert list(kept(store)) == list("abde")
    assert kept(store)["a"].source.cutout.sighting == SEEN

    store.flip_recording("lab", "walk")
    directions = [each.source.cutout.sighting.direction for each in kept(store).values()]
    assert directions == pytest.approx([0.5 - math.pi] * 3 + [0.5])

    with pytest.raises(NotFoundError, match="no recorded object 999"):
        objects.prune_objects(store, "lab", [kept(store)["b"].id, 999])
    objects.prune_objects(store, "lab", [kept(store)["a"].id])
    exclude_frames(store, "lab", "walk", 0, 0, True)
    assert list(kept(store)) == list("de")
    objects.save_search(store, store.venue("lab").id, walk, [cutout("f", walk)])
    search(store, "ab")
    assert list(kept(store)) == list("bde")

    objects.search_again(store, "lab")
    search(store, "ab")
    assert list(kept(store)) == list("abde")
    store.delete_recording("lab", "walk")
    assert list(kept(store)) == ["e"]


def test_a_copy_has_the_objects_and_verify_finds_a_damaged_one(store, tmp_path):
    add_images(store, b"1")
    search(store, "ab")
    objects.add_objects(store, "lab", [cutout("c")])
    with Store(tmp_path / "copy") as copy:
        copy_store(store, copy)
        assert list(kept(copy)) == list("abc")
        venue = copy.venue("lab")
        assert objects.objects_state(copy, venue.id)[0] == {venue.recordings[0].id}
        assert replace(kept(copy)["b"].source, cutout=None) == replace(
            cutout("b", venue.recordings[0]), cutout=None
        )
    assert verify(store).damage == []
    number = kept(store)["b"].id
    with store.database.writing() as connection:
        connection.execute(update(ObjectRow).where(ObjectRow.id == number).values(image=b"\x89PNG"))
    [damage] = verify(store).damage
    assert (damage.recording, f"object {number} is damaged" in damage.fault) == ("walk", True)
    assert list(kept(store)) == list("ac")
    objects.prune_objects(store, "lab", [number])
    assert verify(store).damage == []
