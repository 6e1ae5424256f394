"""Caches each venue's pose index, and reloads it when any process changes the store."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

from realitysim_server.db import queries
from realitysim_server.db.memory import return_freed_memory
from realitysim_server.db.pose_index import PoseIndex
from realitysim_server.db.records import RecordingInfo, UsableFrames, VenueInfo
from realitysim_server.db.store import Store
from realitysim_server.errors import NotFoundError
from realitysim_server.geometry.lens import Lens


@dataclass(frozen=True, eq=False)
class IndexedVenue:
    """A venue with its pose index, at one `revision` of the store.

    The keys of `recordings` and `frames` are recording ids. `is_whole` is False after `reduced_to`.
    """

    revision: int
    info: VenueInfo
    lens: Lens
    index: PoseIndex
    recordings: dict[int, RecordingInfo]
    frames: dict[int, UsableFrames]
    is_whole: bool = True

    def reduced_to(self, frames: dict[int, UsableFrames]) -> "IndexedVenue":
        """Return the venue as it would be if only these frames had been stored."""
        index = PoseIndex(UsableFrames.joined(frames.values()))
        return replace(self, index=index, frames=frames, is_whole=False)


class Catalog:
    """The cache of a store's indexed venues."""

    def __init__(self, store: Store) -> None:
        self._database = store.database
        self._venues: dict[str, IndexedVenue] = {}
        self._loading = threading.Lock()

    def loaded(self, name: str) -> IndexedVenue | None:
        """Return the venue if it is cached and up to date. This never blocks for long."""
        return self._current(name, self._database.try_revision)

    def venue(self, name: str) -> IndexedVenue:
        """Return the venue. Raise NotFoundError if it does not exist or has no usable frame."""
        if venue := self._current(name, self._database.revision):
            return venue
        with self._loading:
            if (venue := self._current(name, self._database.revision)) is None:
                venue = self._venues[name] = self._load(name)
                return_freed_memory()
            return venue

    def _current(self, name: str, revision: Callable[[], int | None]) -> IndexedVenue | None:
        venue = self._venues.get(name)
        return venue if venue and venue.revision == revision() else None

    def _load(self, name: str) -> IndexedVenue:
        # Read the revision first. A concurrent write then causes one more reload, and is not
        # missed.
        revision, old = self._database.revision(), self._venues.pop(name, None)
        with self._database.reading() as connection:
            info = queries.venue_info(connection, queries.venue_row(connection, name))
            if old and old.info == info:
                return replace(old, revision=revision)
            if info.lens is None:
                raise NotFoundError(_why_empty(info))
            frames = {
                each.id: old.frames[each.id]
                if old and old.recordings.get(each.id) == each
                else queries.usable_frames(connection, each.id)
                for each in info.recordings
            }
        # Neither the old index nor a second copy of the poses is held while the new one is built.
        del old
        joined, start = UsableFrames.joined(frames.values()), 0
        for number, own in frames.items():
            frames[number] = joined[start : start + len(own.ids)]
            start += len(own.ids)
        return_freed_memory()
        recordings = {each.id: each for each in info.recordings}
        return IndexedVenue(revision, info, info.lens, PoseIndex(joined), recordings, frames)


def _why_empty(venue: VenueInfo) -> str:
    if not venue.recordings:
        return f"the venue {venue.name!r} is empty; ingest a recording into it"
    return (
        f"the venue {venue.name!r} is empty: none of its {venue.frame_count} frames "
        "is tracked or has a given pose"
    )
