"""Builds a stored recording's background model again, from its stored frames and poses."""

from collections.abc import Iterable, Iterator

from realitysim_server.arrays import Image
from realitysim_server.db.editing import save_background_model
from realitysim_server.db.records import USABLE
from realitysim_server.db.store import Store
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.interpolation.background.preprocessing import background_model_of


def rebuild_background_model(store: Store, venue: str, name: str) -> bool:
    """Replace the recording's background model. Return False if it has no usable frame."""
    recording = store.recording(venue, name)
    frames = [each for each in store.frames(venue, name) if each.tag.status in USABLE]
    poses = {number: each.tag.pose for number, each in enumerate(frames) if each.tag.pose}

    def read(numbers: Iterable[int]) -> Iterator[tuple[int, Image]]:
        return ((n, decode_image(store.read_image(frames[n].image_hash))) for n in numbers)

    model = poses and background_model_of(poses, read, recording.lens, store.venue(venue).field)
    if model:
        save_background_model(store, recording, model.to_bytes(), announce=True)
    return bool(model)
