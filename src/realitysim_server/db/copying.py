"""Copies a store, while it is in use, into an empty one of any kind."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, func, insert, select

from realitysim_server.db.image_storage.location import batches, thread_map
from realitysim_server.db.models import (
    BackgroundModelRow,
    FrameRow,
    ObjectRow,
    ObjectSearchRow,
    RecordingRow,
    VenueRow,
)
from realitysim_server.db.queries import pack_poses
from realitysim_server.db.records import DamageError, StoreError
from realitysim_server.db.rows import AnyRow
from realitysim_server.db.store import Store
from realitysim_server.errors import InputError

_BATCH = 64


@dataclass(frozen=True)
class Copied:
    """The counts of what `copy_store` copied.

    `bad_images` counts the images that were missing or damaged in the source. The rows of their
    frames are still copied.
    """

    recordings: int
    frames: int
    images: int
    bad_images: int


def copy_store(
    source: Store, target: Store, on_progress: Callable[[int, int], None] | None = None
) -> Copied:
    """Copy one snapshot of all venues. They appear in `target` together or not at all."""
    with target.database.reading() as connection:
        _check_empty(target, connection)
    done: set[str] = set()
    while True:
        with source.database.reading() as snapshot:
            hashes = set(snapshot.scalars(select(FrameRow.image_hash)))
            for batch in batches(sorted(hashes - done), _BATCH):
                images = thread_map(lambda each: _read(source, each), batch)
                done.update(target.put_images(data for data in images if data is not None))
                if on_progress:
                    on_progress(min(len(done), len(hashes)), len(hashes))
            if hashes - done and _has_lost_frames(source, snapshot):
                continue  # The images were deleted meanwhile, so take a newer snapshot.
            with target.database.writing() as connection:
                _check_empty(target, connection)
                _check_images(target, connection, done)
                _copy_rows(snapshot, connection)
                counts = [_count(connection, table) for table in (RecordingRow, FrameRow)]
        return Copied(counts[0], counts[1], len(hashes & done), len(hashes - done))


def _read(source: Store, image_hash: str) -> bytes | None:
    with suppress(DamageError):
        return source.read_image(image_hash)
    return None


def _has_lost_frames(source: Store, snapshot: Connection) -> bool:
    old = FrameRow.id <= snapshot.scalar(select(func.max(FrameRow.id)))
    with source.database.reading() as now:
        return _count(now, FrameRow, old) < _count(snapshot, FrameRow)


def _count(connection: Connection, table: Any, *conditions: Any) -> int:
    return connection.scalar(select(func.count()).select_from(table).where(*conditions)) or 0


def _check_empty(target: Store, connection: Connection) -> None:
    if _count(connection, VenueRow):
        raise InputError(
            f"{target.description} has venues already; name a new folder or an empty store"
        )


def _check_images(target: Store, connection: Connection, hashes: set[str]) -> None:
    if target.claims.unprotected(connection, hashes):
        raise StoreError(f"the connection to {target.description} was lost; run the command again")


def _copy_rows(source: Connection, target: Connection) -> None:
    """Copy the rows under new ids, since a server on the target may have cached earlier ids."""

    def add(table: Any, row: AnyRow, **changes: int | None) -> int:
        statement = insert(table).values(_values(row, **changes)).returning(table.id)
        return int(target.execute(statement).scalar_one())

    venues = {row.id: add(VenueRow, row) for row in source.execute(select(VenueRow))}
    recordings: dict[int | None, int | None] = {None: None}
    for recording in source.execute(select(RecordingRow).order_by(RecordingRow.id)).all():
        new = add(RecordingRow, recording, venue_id=venues[recording.venue_id])
        frames = select(FrameRow).where(FrameRow.recording_id == recording.id)
        background_model = select(BackgroundModelRow).where(
            BackgroundModelRow.recording_id == recording.id
        )
        for table, query in (
            (FrameRow, frames.order_by(FrameRow.number)),
            (BackgroundModelRow, background_model),
        ):
            for rows in source.execute(query.execution_options(yield_per=1000)).partitions():
                target.execute(insert(table), [_values(row, recording_id=new) for row in rows])
        pack_poses(target, new)
        recordings[recording.id] = new
    for searched in source.scalars(select(ObjectSearchRow.recording_id)).all():
        target.execute(insert(ObjectSearchRow).values(recording_id=recordings[searched]))
    for row in source.execute(select(ObjectRow).order_by(ObjectRow.id)):
        add(
            ObjectRow, row, venue_id=venues[row.venue_id], recording_id=recordings[row.recording_id]
        )


def _values(row: AnyRow, **changes: int | None) -> dict[str, Any]:
    return {name: value for name, value in row._mapping.items() if name != "id"} | changes
