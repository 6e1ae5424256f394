"""A store's frames and mosaics in memory, within a cap."""

import threading
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from realitysim_server.arrays import Image
from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.db.editing import keep_scenery
from realitysim_server.db.store import Store, StoreError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.interpolation.mosaic import Mosaic, build_mosaic
from realitysim_server.interpolation.scenery import Scenery
from realitysim_server.interpolation.source import Source, make_source
from realitysim_server.interpolation.study import decode_movers, movers_in, scenery_of
from realitysim_server.simulation.byte_cache import ByteCache
from realitysim_server.vision.decoding import decode_image

DEFAULT_CACHE_BYTES = 512 * 2**20
MOST_MOSAICS, MOST_RECORDINGS_IN_A_MOSAIC = 8, 24
_ENTRY_OVERHEAD = 1024


@dataclass(frozen=True, slots=True)
class Frame:
    """What never changes about a frame. Its pose can, so that comes from the index."""

    name: tuple[str, str]
    lens: Lens
    image_hash: str
    format: str
    data: bytes
    movers: bytes | None


class FrameCache:
    """A quarter of `capacity` holds image files, and the rest decoded frames. Beside it, the
    mosaics of the `MOST_MOSAICS` venues last built are kept. Safe to share between threads.
    """

    def __init__(self, store: Store, capacity: int) -> None:
        self._store = store
        self._files: ByteCache[Frame] = ByteCache(capacity // 4)
        self._decoded: ByteCache[Image | Source] = ByteCache(capacity - capacity // 4)
        self._mosaics: OrderedDict[int, tuple[object, Mosaic]] = OrderedDict()
        self._building = threading.Lock()

    @property
    def size(self) -> int:
        return self._files.size + self._decoded.size

    def has_decoded(self, frame_id: int, as_source: bool) -> bool:
        if as_source:
            return frame_id in self._decoded
        frame = self.held(frame_id)
        return frame is not None and frame.image_hash in self._decoded

    def held(self, frame_id: int) -> Frame | None:
        return self._files.get(frame_id)

    def frame(self, venue: IndexedVenue, frame_id: int) -> Frame:
        if (frame := self._files.get(frame_id)) is None:
            row = self._store.frame(frame_id)
            frame = Frame(
                name=(venue.recordings[row.recording_id].name, row.file),
                lens=venue.recordings[row.recording_id].lens,
                image_hash=row.image_hash,
                format=row.image_format,
                data=self._store.read_image(row.image_hash),
                movers=row.movers,
            )
            size = len(frame.data) + len(frame.movers or b"") + _ENTRY_OVERHEAD
            self._files.put(frame_id, frame, size)
        return frame

    def image(self, frame: Frame) -> Image:
        image = self._decoded.get(frame.image_hash)
        if image is None or isinstance(image, Source):
            image = decode_image(frame.data)
            self._decoded.put(frame.image_hash, image, image.nbytes + _ENTRY_OVERHEAD)
        return image

    def source(self, venue: IndexedVenue, frame_id: int, pose: Pose) -> Source:
        source = self._decoded.get(frame_id)
        if not isinstance(source, Source):
            frame = self.frame(venue, frame_id)
            image = decode_image(frame.data)
            movers = decode_movers(frame.movers) if frame.movers else None
            if movers is None:
                movers = movers_in(PosedImage(image, frame.lens, pose), venue.info.field)
            source = make_source(image, movers)
            self._decoded.put(frame_id, source, source.nbytes + _ENTRY_OVERHEAD)
        return source

    def mosaic(self, venue: IndexedVenue) -> Mosaic:
        """Built anew whenever the venue's frames have changed."""
        key = venue.info.id
        if (held := self._mosaics.get(key)) is None or held[0] is not venue.index:
            with self._building:
                if (held := self._mosaics.get(key)) is None or held[0] is not venue.index:
                    sceneries = [self._scenery(venue, number) for number in _largest(venue)]
                    held = venue.index, build_mosaic([*filter(None, sceneries)], venue.info.field)
                    self._mosaics.pop(key, None)
                    self._mosaics[key] = held
                    if len(self._mosaics) > MOST_MOSAICS:
                        self._mosaics.popitem(last=False)
        return held[1]

    def _scenery(self, venue: IndexedVenue, recording_id: int) -> Scenery | None:
        usable = venue.frames[recording_id]
        if len(usable.ids) == 0:
            return None
        data = self._store.scenery(recording_id) if venue.is_whole else None
        if data and (scenery := Scenery.from_bytes(data)):
            return scenery.facing(usable.poses[0])

        def read(ids: Iterable[int]) -> Iterator[tuple[int, Image]]:
            return ((each, decode_image(self.frame(venue, each).data)) for each in ids)

        poses = dict(zip(usable.ids.tolist(), map(Pose.from_array, usable.poses), strict=True))
        recording = venue.recordings[recording_id]
        scenery = scenery_of(poses, read, recording.lens, venue.info.field)
        if scenery and venue.is_whole:
            # A store that cannot be written to can still be served.
            with suppress(StoreError):
                keep_scenery(self._store, recording, scenery.to_bytes())
        return scenery


def _largest(venue: IndexedVenue) -> list[int]:
    """The recordings that make its mosaic. More would only take time and memory."""
    by_size = sorted(venue.frames, key=lambda number: (-len(venue.frames[number].ids), -number))
    return sorted(by_size[:MOST_RECORDINGS_IN_A_MOSAIC])
