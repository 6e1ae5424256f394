"""Small recordings for tests of the store and of what is built on it."""

import time

from realitysim_server.db.image_storage.location import content_hash, name_of
from realitysim_server.db.store import NewFrame
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, Status
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.tags import Sensors, Tag

FIELD = PRESETS["kidsize-2011"]
LENS = Lens.from_field_of_view(320, 240, 1.1)
MOUNT = Mount(0.5, 0.4)


def tag(number, status=Status.TRACKED, pose=None):
    return Tag(f"{number}.png", pose or MOUNT.at(number / 10, 0.0, 0.0), status, 0.9)


def frame(store, data, its_tag, image_format="png"):
    return NewFrame(its_tag, store.put_image(data), image_format, Sensors())


def add(store, frames, name="walk", venue="lab", fingerprint=None, field=FIELD, lens=LENS):
    return store.add_recording(venue, field, name, fingerprint or name, lens, MOUNT, frames)


def add_images(store, *images, **options):
    """One tracked frame for each of these byte strings, 10 cm apart."""
    return add(store, (frame(store, data, tag(n)) for n, data in enumerate(images)), **options)


def image_files(store):
    return sorted(store.images.read(name) for name in store.images.names() if "/" in name)


def file_of(data):
    return name_of(content_hash(data))


def kill(store):
    """What the system does for a killed process: its lock goes, and its claims stay."""
    store.claims._leave()
    with store.database.reading() as connection:
        while store.database.backend.is_owner_alive(connection, store.claims._owner):
            time.sleep(0.001)
