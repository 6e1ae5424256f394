"""Keeps each venue's recorded objects in memory, and collects them when they are first needed.

Collecting from the stored frames serves new and old stores alike, and costs an ingest nothing.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from realitysim_server.arrays import Image
from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.db.objects import SourcedCutout, objects_state, save_search, stored_objects
from realitysim_server.db.records import DamageError, StoreError
from realitysim_server.db.store import Store
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.rendering.recorded.collecting import collect_objects
from realitysim_server.rendering.recorded.collection import ObjectCollection
from realitysim_server.views.frame_cache import MAX_MOSAICS, mosaic_recordings

EmptyView = Callable[[IndexedVenue, Lens, Pose], Image]
"""A function that returns the empty venue as this camera sees it."""

_MAX_SIDE = 1280  # pixels; larger frames are searched at this size


@dataclass(frozen=True, slots=True)
class _CachedObjects:
    """A collection, with the store's `revision` and the objects' `state` that it was loaded at."""

    revision: int
    state: object
    collection: ObjectCollection


class ObjectCache:
    """A cache of the recorded objects of a store's venues, which threads may share."""

    def __init__(self, store: Store, empty_view: EmptyView) -> None:
        self.store, self.empty_view = store, empty_view
        self._held: OrderedDict[int, _CachedObjects] = OrderedDict()
        self._locks: dict[int, threading.RLock] = {}
        # A store that cannot be written to is served from here, by recording id and revision.
        self._unsaved: dict[tuple[int, int], list[SourcedCutout]] = {}

    def collection(self, venue: IndexedVenue) -> ObjectCollection:
        """Return the venue's objects. The recordings of its mosaic are searched first, once."""
        if not venue.is_whole:
            # Frames that are held out must give no objects, so these are neither kept nor stored.
            found = [each for n in mosaic_recordings(venue) for each in self._found(venue, n)]
            return ObjectCollection(venue.info.name, venue.lens, [each.cutout for each in found])
        key = venue.info.id
        if (held := self._held.get(key)) and held.revision >= venue.revision:
            return held.collection
        with self._locks.setdefault(key, threading.RLock()):
            self.search(venue, mosaic_recordings(venue))
            keys = [(each.id, each.revision) for each in venue.info.recordings]
            unsaved = [each for each in keys if each in self._unsaved]
            state = objects_state(self.store, key)[1], unsaved, venue.lens
            if (held := self._held.get(key)) is None or held.state != state:
                sources = [each.source for each in stored_objects(self.store, key)]
                sources += [source for each in unsaved for source in self._unsaved[each]]
                cutouts = [each.cutout for each in sources]
                held = _CachedObjects(
                    0, state, ObjectCollection(venue.info.name, venue.lens, cutouts)
                )
            self._held[key] = replace(held, revision=venue.revision)
            if len(self._held) > MAX_MOSAICS:
                self._held.popitem(last=False)
            return held.collection

    def search(
        self,
        venue: IndexedVenue,
        recordings: Iterable[int],
        on_progress: Callable[[int, int], None] | None = None,
    ) -> None:
        """Search those of the recordings with these ids that have not been searched yet."""
        with self._locks.setdefault(venue.info.id, threading.RLock()):
            searched = objects_state(self.store, venue.info.id)[0]
            wanted = [venue.recordings[each] for each in recordings if each not in searched]
            for done, recording in enumerate(wanted, start=1):
                key = recording.id, recording.revision
                found = self._unsaved[key] if key in self._unsaved else self._found(venue, key[0])
                try:
                    save_search(self.store, venue.info.id, recording, found)
                    self._unsaved.pop(key, None)
                except StoreError:
                    self._unsaved[key] = found
                if on_progress:
                    on_progress(done, len(wanted))

    def _found(self, venue: IndexedVenue, recording_id: int) -> list[SourcedCutout]:
        frames, own_lens = venue.frames[recording_id], venue.recordings[recording_id].lens
        lens = own_lens.at_most(_MAX_SIDE)

        def read(row: int) -> PosedImage | None:
            try:
                data = self.store.read_image(self.store.frame(frames.ids.item(row)).image_hash)
            except DamageError:
                return None
            pose = Pose.from_array(frames.poses[row])
            return PosedImage(decode_image(data), own_lens, pose).at_most(_MAX_SIDE)

        finds = collect_objects(
            frames.sharpness,
            read,
            lambda row: self.empty_view(venue, lens, Pose.from_array(frames.poses[row])),
            venue.info.field,
        )
        found = []
        for each in finds:
            frame = self.store.frame(frames.ids.item(each.key))
            cutout = each.cutout.in_frame_scaled_by(own_lens.width / lens.width)
            found.append(SourcedCutout(cutout, frame.file, frame.image_hash, recording_id))
        return found
