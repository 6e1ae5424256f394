"""Keeps a store's frames and mosaics in memory, within a size limit."""

import math
import threading
import weakref
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from realitysim_server.arrays import Array, Image
from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.db.editing import save_background_model
from realitysim_server.db.memory import return_freed_memory
from realitysim_server.db.pose_index import PoseIndex
from realitysim_server.db.store import RecordingInfo, Store, StoreError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.interpolation.background.model import BackgroundModel
from realitysim_server.interpolation.background.mosaic import Mosaic, build_mosaic
from realitysim_server.interpolation.background.preprocessing import (
    background_model_of,
    decode_dynamic_mask,
    dynamic_mask_of,
)
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.interpolation.warp.source_image import SourceImage, make_source_image
from realitysim_server.views.byte_cache import ByteCache
from realitysim_server.vision.field.color_learning import SAMPLE_FRAMES, sample_colors
from realitysim_server.vision.field.field_colors import FieldColors

DEFAULT_CACHE_BYTES = 512 * 2**20
MAX_MOSAICS = 8
MAX_RECORDINGS_IN_A_MOSAIC = 12
# The seconds that a request waits for a new mosaic while the old one is still valid. An idle server
# builds the largest mosaic in less time, and a busy server needs far more.
TIMEOUT = 3.0
_POSE_CELL = (1.0, 1.0, math.tau / 8)  # meters in x and y, and radians in yaw
_SAMPLED_POSES = 500  # for each recording
_ENTRY_OVERHEAD = 1024  # bytes


@dataclass(frozen=True, slots=True)
class CachedFrame:
    """The data of a frame that never changes. The pose can change, so it comes from the index."""

    name: tuple[str, str]
    lens: Lens
    image_hash: str
    format: str
    data: bytes
    dynamic_mask: bytes | None

    def stored_mask(self) -> Array | None:
        """Return the decoded dynamic-object mask, or None if it is missing or damaged."""
        return decode_dynamic_mask(self.dynamic_mask) if self.dynamic_mask else None


@dataclass(frozen=True, slots=True)
class _CachedMosaic:
    """A cached mosaic, with the recordings (`parts`) that it was built from.

    `index` is a weak reference, so that a large venue's old index does not stay in memory.
    """

    index: weakref.ref[PoseIndex]
    parts: list[RecordingInfo] | None
    mosaic: Mosaic

    def is_valid_for(self, venue: IndexedVenue) -> bool:
        """Return whether none of its recordings has since been deleted, flipped or excluded."""
        if not (self.parts and venue.is_whole):
            return False
        return all(venue.recordings.get(each.id) == each for each in self.parts)


class FrameCache:
    """A cache of a store's frames and mosaics, which threads may share.

    A quarter of `capacity`, in bytes, holds image files, and the rest holds decoded frames. In
    addition, the `MAX_MOSAICS` most recently built mosaics are kept.
    """

    def __init__(self, store: Store, capacity: int) -> None:
        self._store = store
        self._files: ByteCache[CachedFrame] = ByteCache(capacity // 4)
        self._decoded: ByteCache[Image | SourceImage] = ByteCache(capacity - capacity // 4)
        self._mosaics: OrderedDict[int, _CachedMosaic] = OrderedDict()
        self._colors: weakref.WeakKeyDictionary[PoseIndex, FieldColors | None] = (
            weakref.WeakKeyDictionary()
        )
        self._building, self._builder = threading.Lock(), ThreadPoolExecutor(1, "mosaic")

    @property
    def size(self) -> int:
        return self._files.size + self._decoded.size

    def has_decoded(self, frame_id: int, as_source: bool) -> bool:
        """Return whether the frame is cached as a `SourceImage`, or else as a plain image."""
        if as_source:
            return frame_id in self._decoded
        frame = self.held(frame_id)
        return frame is not None and frame.image_hash in self._decoded

    def held(self, frame_id: int) -> CachedFrame | None:
        """Return the frame if it is in memory, without reading the store."""
        return self._files.get(frame_id)

    def frame(self, venue: IndexedVenue, frame_id: int) -> CachedFrame:
        """Return the frame, and read it from the store if necessary."""
        if (frame := self._files.get(frame_id)) is None:
            row = self._store.frame(frame_id)
            frame = CachedFrame(
                name=(venue.recordings[row.recording_id].name, row.file),
                lens=venue.recordings[row.recording_id].lens,
                image_hash=row.image_hash,
                format=row.image_format,
                data=self._store.read_image(row.image_hash),
                dynamic_mask=row.dynamic_mask,
            )
            size = len(frame.data) + len(frame.dynamic_mask or b"") + _ENTRY_OVERHEAD
            self._files.put(frame_id, frame, size)
        return frame

    def colors(self, venue: IndexedVenue) -> FieldColors | None:
        """Return the colors of the venue's carpet and paint, as its frames show them."""
        if venue.index not in self._colors:
            ids = venue.index.frames.ids
            frames = (self.frame(venue, n) for n in ids[:: len(ids) // SAMPLE_FRAMES + 1].tolist())
            readers = [partial(decode_image, frame.data) for frame in frames]
            self._colors[venue.index] = sample_colors(readers)
        return self._colors[venue.index]

    def image(self, frame: CachedFrame) -> Image:
        """Return the frame's decoded image."""
        image = self._decoded.get(frame.image_hash)
        if image is None or isinstance(image, SourceImage):
            image = decode_image(frame.data)
            self._decoded.put(frame.image_hash, image, image.nbytes + _ENTRY_OVERHEAD)
        return image

    def source(self, venue: IndexedVenue, frame_id: int, pose: Pose) -> SourceImage:
        """Return the frame prepared for blending. A missing dynamic-object mask is computed."""
        source = self._decoded.get(frame_id)
        if not isinstance(source, SourceImage):
            frame = self.frame(venue, frame_id)
            image = decode_image(frame.data)
            if (dynamic_mask := frame.stored_mask()) is None:
                dynamic_mask = dynamic_mask_of(
                    PosedImage(image, frame.lens, pose), venue.info.field
                )
            source = make_source_image(image, dynamic_mask)
            self._decoded.put(frame_id, source, source.nbytes + _ENTRY_OVERHEAD)
        return source

    def mosaic(self, venue: IndexedVenue) -> Mosaic:
        """Return the venue's mosaic, which is rebuilt whenever its recordings have changed.

        If recordings were only added and the build is slow, the old mosaic is returned meanwhile.
        """
        held = self._mosaics.get(venue.info.id)
        if held and held.index() is venue.index:
            return held.mosaic
        if not (held and held.is_valid_for(venue)):
            return self._build(venue)
        if not self._building.locked():
            with suppress(TimeoutError):
                return self._builder.submit(self._build, venue).result(TIMEOUT)
        return held.mosaic

    def exposures(self, venue: IndexedVenue, recording_id: int) -> Array | None:
        """Return the `exposures` of a recording's background model, or None if it has none."""
        with self._building:
            background_model = self._background_model(venue, recording_id)
        return background_model.exposures if background_model else None

    def _build(self, venue: IndexedVenue) -> Mosaic:
        key = venue.info.id
        with self._building:
            if (held := self._mosaics.get(key)) is None or held.index() is not venue.index:
                held = self._updated(venue, held)
                return_freed_memory()
                self._mosaics[key] = held
                self._mosaics.move_to_end(key)
                if len(self._mosaics) > MAX_MOSAICS:
                    self._mosaics.popitem(last=False)
        return held.mosaic

    def _updated(self, venue: IndexedVenue, old: _CachedMosaic | None) -> _CachedMosaic:
        chosen, index = mosaic_recordings(venue), weakref.ref(venue.index)
        parts = [venue.recordings[number] for number in chosen] if venue.is_whole else None
        if old and parts and old.parts == parts:
            return _CachedMosaic(index, parts, old.mosaic)
        background_models = [self._background_model(venue, number) for number in chosen]
        return _CachedMosaic(
            index, parts, build_mosaic([*filter(None, background_models)], venue.info.field)
        )

    def _background_model(self, venue: IndexedVenue, recording_id: int) -> BackgroundModel | None:
        """Return the recording's stored background model, or else build one from its frames."""
        usable = venue.frames[recording_id]
        if len(usable.ids) == 0:
            return None
        data = self._store.background_model(recording_id) if venue.is_whole else None
        if data and (background_model := BackgroundModel.from_bytes(data)):
            return background_model.facing(usable.poses[0])

        def read(ids: Iterable[int]) -> Iterator[tuple[int, Image]]:
            return ((each, decode_image(self.frame(venue, each).data)) for each in ids)

        poses = dict(zip(usable.ids.tolist(), map(Pose.from_array, usable.poses), strict=True))
        recording = venue.recordings[recording_id]
        background_model = background_model_of(poses, read, recording.lens, venue.info.field)
        if background_model and venue.is_whole:
            data = background_model.to_bytes()
            # A store that cannot be written to can still be served.
            with suppress(StoreError):
                save_background_model(self._store, recording, data)
            # The stored backdrop is compressed, and every replica must serve the same pixels.
            return BackgroundModel.from_bytes(data)
        return background_model


def mosaic_recordings(venue: IndexedVenue) -> list[int]:
    """Return the ids of the recordings that make up the venue's mosaic.

    They are chosen greedily to cover the most places and headings, and ties go to the longest. Each
    additional recording costs the first view a sixth of a second and 15 MB.
    """
    if len(venue.frames) <= MAX_RECORDINGS_IN_A_MOSAIC:
        return sorted(venue.frames)
    unseen = {}
    for number, frames in venue.frames.items():
        sample = frames.poses[:: len(frames.ids) // _SAMPLED_POSES + 1, [0, 1, 3]]
        unseen[number] = set(map(tuple, (sample // _POSE_CELL).tolist()))
    chosen: list[int] = []
    while len(chosen) < MAX_RECORDINGS_IN_A_MOSAIC:
        chosen.append(max(unseen, key=lambda n: (len(unseen[n]), len(venue.frames[n].ids), n)))
        seen = unseen.pop(chosen[-1])
        unseen = {number: own - seen for number, own in unseen.items()}
    return sorted(chosen)
