"""Tags a stored recording again, from the store's own images."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from realitysim_server.arrays import Image
from realitysim_server.db.editing import replace_poses
from realitysim_server.db.store import NewFrame, RecordingInfo, Store, StoredFrame, StoreError
from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import Status
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.ingest.alignment import align_with_venue
from realitysim_server.ingest.recording.opening import Recording
from realitysim_server.ingest.tagging import Tagged, tag_and_preprocess, tag_recording
from realitysim_server.localization.options import TaggerOptions
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING, TaggingParameters


class _StoredImages:
    """A frame source that reads the images of stored frames."""

    def __init__(self, store: Store, frames: list[StoredFrame]) -> None:
        self._store, self._hashes = store, [frame.image_hash for frame in frames]
        self.names = [frame.tag.file for frame in frames]

    def read(self, index: int) -> bytes:
        return self._store.read_image(self._hashes[index])

    def image(self, index: int) -> Image:
        return decode_image(self.read(index))


def retag_recording(
    store: Store,
    venue: str,
    name: str,
    start: tuple[float, float, float] | None,
    stills: bool = False,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    parameters: TaggingParameters = DEFAULT_TAGGING,
) -> tuple[RecordingInfo, Tagged]:
    """Tag a stored recording again. If no frame is tracked, raise and keep the old poses."""
    old, frames = store.recording(venue, name), list(store.frames(venue, name))
    recording = Recording(
        name=name,
        path=store.directory,
        lens=old.lens,
        field=store.venue(venue).field,
        mount=old.mount,
        start=start,
        stills=stills,
        synthetic=old.synthetic,
        notices=[],
        sensors=[frame.sensors for frame in frames],
        source=_StoredImages(store, frames),
    )
    ticks = 0

    def tick() -> None:
        nonlocal ticks
        on_progress(min((ticks := ticks + 1) // 2, len(frames)), len(frames))

    tagged, preprocessed = tag_and_preprocess(
        recording, partial(tag_recording, recording, TaggerOptions(parameters=parameters)), tick
    )
    if tagged.skipped:
        raise StoreError(f"{name}: {tagged.skipped[0].reason}")
    if not any(tag.status is Status.TRACKED for tag in tagged.tags.values()):
        causes = "".join(f"; {warning}" for warning in tagged.warnings)
        raise InputError(f"no frame of {name!r} could be tracked, so its poses were kept{causes}")
    tagged = align_with_venue(tagged, recording, old.fingerprint, store, venue, parameters)

    def retagged_frame(index: int, frame: StoredFrame) -> NewFrame:
        preprocessed_frame = preprocessed.frames.get(index)
        derived = (
            (preprocessed_frame.sharpness, preprocessed_frame.dynamic_mask)
            if preprocessed_frame
            else (None, None)
        )
        tag = replace(tagged.tags[index], t=frame.tag.t)
        return NewFrame(tag, frame.image_hash, frame.image_format, frame.sensors, *derived)

    setup, background_model = (
        tagged.setup,
        preprocessed.background_model.to_bytes() if preprocessed.background_model else None,
    )
    new = map(retagged_frame, range(len(frames)), frames)
    return replace_poses(
        store, venue, old, setup.lens, setup.mount, new, tagged.side_is_guess, background_model
    ), tagged
