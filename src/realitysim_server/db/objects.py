"""Stores each venue's recorded balls and robots.

Their images are small, so they lie in the rows, and every change is one transaction.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from sqlalchemy import Connection, delete, insert, select, update

from realitysim_server.db import queries
from realitysim_server.db.models import ObjectRow, ObjectSearchRow, RecordingRow
from realitysim_server.db.records import RecordingInfo
from realitysim_server.db.rows import AnyRow, storable
from realitysim_server.db.store import Store
from realitysim_server.errors import NotFoundError
from realitysim_server.rendering.recorded.cutout import Cutout, Sighting, decode_cutout
from realitysim_server.vision.percepts import box_overlaps

_SAME_OBJECT = 0.5  # the overlap of two boxes in one frame
_IS_KEPT = ObjectRow.image.is_not(None)
_LARGEST_ID = 2**63 - 1


@dataclass(frozen=True, slots=True)
class SourcedCutout:
    """A cutout with the `file` name and the SHA-256 of its frame, and its recording if stored."""

    cutout: Cutout
    file: str
    frame_hash: str
    recording_id: int | None = None


@dataclass(frozen=True, slots=True)
class StoredObject:
    """A cutout in the store. It was `added` by a user, or else found in a search."""

    id: int
    source: SourcedCutout
    added: bool


def stored_objects(store: Store, venue_id: int, only: int | None = None) -> list[StoredObject]:
    """Return a venue's objects, or `only` the one with that id. Damaged ones are left out.

    The order depends on neither the ids nor the order of the searches, so copies of a store agree.
    """
    wanted = [] if only is None else [ObjectRow.id == min(only, _LARGEST_ID)]
    own = select(ObjectRow).where(ObjectRow.venue_id == venue_id, _IS_KEPT, *wanted)
    with store.database.reading() as connection:
        rows = connection.execute(own).all()
    found = [
        StoredObject(r.id, SourcedCutout(cutout, r.file, r.frame_hash, r.recording_id), r.added)
        for r in rows
        if (cutout := cutout_from_row(r))
    ]
    return sorted(found, key=lambda o: (o.source.frame_hash, o.source.cutout.sighting.box, o.id))


def objects_state(store: Store, venue_id: int) -> tuple[set[int], list[tuple[int, float]]]:
    """Return the ids of the searched recordings, and a list that changes when any object does."""
    searched = select(ObjectSearchRow.recording_id).join(RecordingRow)
    own = select(ObjectRow.id, ObjectRow.direction).where(ObjectRow.venue_id == venue_id, _IS_KEPT)
    with store.database.reading() as connection:
        return (
            set(connection.scalars(searched.where(RecordingRow.venue_id == venue_id))),
            [(row.id, row.direction) for row in connection.execute(own.order_by(ObjectRow.id))],
        )


def save_search(
    store: Store, venue_id: int, recording: RecordingInfo, found: Iterable[SourcedCutout]
) -> None:
    """Store what a search found, unless the recording has changed or was searched meanwhile.

    The first search wins, so all replicas serve the same objects.
    """
    rows = [_row(venue_id, each, added=False) for each in found]
    with store.database.writing() as connection:
        same = RecordingRow.id == recording.id, RecordingRow.revision == recording.revision
        done = select(ObjectSearchRow).where(ObjectSearchRow.recording_id == recording.id)
        if queries.recordings(connection, *same) and not connection.execute(done).first():
            connection.execute(insert(ObjectSearchRow).values(recording_id=recording.id))
            _insert_new(connection, venue_id, rows)


def forget_search(connection: Connection, recording_id: int) -> None:
    """Delete what was found with a recording's old poses. What a user added or pruned stays."""
    own = ObjectRow.recording_id == recording_id
    connection.execute(delete(ObjectRow).where(own, _IS_KEPT, ObjectRow.added.is_(False)))
    connection.execute(delete(ObjectSearchRow).where(ObjectSearchRow.recording_id == recording_id))


def search_again(store: Store, venue: str) -> None:
    """Forget what was found and what was pruned in a venue. What a user added stays."""
    with store.database.writing() as connection:
        venue_id = queries.venue_row(connection, venue).id
        for recording in queries.recordings(connection, RecordingRow.venue_id == venue_id):
            forget_search(connection, recording.id)
        connection.execute(delete(ObjectRow).where(ObjectRow.venue_id == venue_id, ~_IS_KEPT))


def add_objects(store: Store, venue: str, cutouts: Iterable[SourcedCutout]) -> list[int]:
    """Add a user's cutouts, and return the ids of those that the venue did not have yet."""
    with store.database.writing() as connection:
        venue_id = queries.venue_row(connection, venue).id
        recordings = queries.recordings(connection, RecordingRow.venue_id == venue_id)
        rows = [_row(venue_id, each, added=True) for each in cutouts]
        if {row["recording_id"] for row in rows} - {None, *(each.id for each in recordings)}:
            raise NotFoundError(f"a recording of the venue {venue!r} was deleted meanwhile")
        return _insert_new(connection, venue_id, rows, _IS_KEPT)


def prune_objects(store: Store, venue: str, ids: Collection[int]) -> None:
    """Remove these objects from a venue. If one of them is unknown, remove none."""
    with store.database.writing() as connection:
        own = ObjectRow.venue_id == queries.venue_row(connection, venue).id
        kept = set(connection.scalars(select(ObjectRow.id).where(own, _IS_KEPT)))
        for unknown in sorted(set(ids) - kept):
            raise NotFoundError(f"the venue {venue!r} has no recorded object {unknown}")
        connection.execute(update(ObjectRow).where(ObjectRow.id.in_(ids)).values(image=None))


def cutout_from_row(row: AnyRow) -> Cutout | None:
    """Return the cutout in an `ObjectRow`, or None if the row is damaged."""
    try:
        values: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in row.sighting.items()
        }
        return decode_cutout(Sighting(direction=row.direction, **values), row.image)
    except (AttributeError, TypeError):
        return None


def _row(venue_id: int, source: SourcedCutout, added: bool) -> dict[str, Any]:
    sighting = asdict(source.cutout.sighting)
    return {
        "venue_id": venue_id,
        "recording_id": source.recording_id,
        "file": storable(source.file),
        "frame_hash": source.frame_hash,
        "added": added,
        "direction": sighting.pop("direction"),
        "sighting": sighting,
        "image": source.cutout.png(),
    }


def _insert_new(
    connection: Connection, venue_id: int, rows: Sequence[dict[str, Any]], *rivals: Any
) -> list[int]:
    """Insert the rows that show no object of an existing row which meets the `rivals`."""
    known = select(ObjectRow.frame_hash, ObjectRow.sighting)
    boxes: dict[str, list[Any]] = {}
    for row in connection.execute(known.where(ObjectRow.venue_id == venue_id, *rivals)):
        boxes.setdefault(row.frame_hash, []).append(row.sighting.get("box", (0, 0, 0, 0)))
    ids = []
    for new in rows:
        box, taken = new["sighting"]["box"], boxes.setdefault(new["frame_hash"], [])
        if not (box_overlaps(np.array(box), np.array(taken)) > _SAME_OBJECT).any():
            taken.append(box)
            ids.append(connection.scalar(insert(ObjectRow).values(new).returning(ObjectRow.id)))
    return [int(each or 0) for each in ids]
