"""Reads single frames of a stored recording, and corrects the recording."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from sqlalchemy import Connection, delete, func, insert, select, update

from realitysim_server.db import queries
from realitysim_server.db.models import BackgroundModelRow, FrameRow, RecordingRow
from realitysim_server.db.objects import forget_search
from realitysim_server.db.records import USABLE, NewFrame, RecordingInfo, StoredFrame
from realitysim_server.db.rows import field_from_json, frame_columns, frame_from_row
from realitysim_server.db.store import Store
from realitysim_server.errors import InputError, NotFoundError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, Status

_IS_USABLE = FrameRow.status.in_([status.value for status in USABLE])
_LARGEST_NUMBER = 2**31 - 1  # PostgreSQL compares no larger number with an integer column.
_EXCLUDE = {"excluded_status": FrameRow.status, "status": Status.LOST.value}


def some_frames(
    store: Store, venue: str, name: str, first: int, count: int, every: int = 1
) -> list[StoredFrame]:
    """Return up to `count` frames from number `first` on, in steps of `every`. The first is 0."""
    first, count, every = (min(each, _LARGEST_NUMBER) for each in (first, count, every))
    with store.database.reading() as connection:
        own = FrameRow.recording_id == queries.recording_id(connection, venue, name)
        chosen = FrameRow.number >= first, (FrameRow.number - first) % every == 0
        rows = connection.execute(queries.FRAMES.where(own, *chosen).limit(count))
        return [frame_from_row(row) for row in rows]


def one_frame(store: Store, venue: str, name: str, number: int) -> StoredFrame:
    if found := some_frames(store, venue, name, number, 1):
        return found[0]
    raise NotFoundError(f"the recording {name!r} has no frame {number}; they count from 0")


def exclude_frames(
    store: Store, venue: str, name: str, first: int, last: int, excluded: bool
) -> RecordingInfo:
    """Exclude the frames from `first` to `last` inclusive, or restore them.

    An excluded frame has the status `lost`, but keeps its pose.
    """
    count = store.recording(venue, name).frame_count
    if not 0 <= first <= last < count:
        raise InputError(f"the frames {first} to {last} are not among {name!r}'s 0 to {count - 1}")
    with store.database.writing() as connection:
        recording_id = queries.recording_id(connection, venue, name)
        frames = update(FrameRow).where(
            FrameRow.recording_id == recording_id, FrameRow.number.between(first, last)
        )
        if excluded:
            changed = connection.execute(frames.where(_IS_USABLE).values(_EXCLUDE))
        else:
            restored = {"status": FrameRow.excluded_status, "excluded_status": None}
            changed = connection.execute(
                frames.where(FrameRow.excluded_status.is_not(None)).values(restored)
            )
        if changed.rowcount:
            # The background model may contain a bad frame. It is rebuilt when a view needs it.
            connection.execute(
                delete(BackgroundModelRow).where(BackgroundModelRow.recording_id == recording_id)
            )
            _revise(connection, recording_id)
        return queries.recordings(connection, RecordingRow.id == recording_id)[0]


def replace_poses(
    store: Store,
    venue: str,
    old: RecordingInfo,
    lens: Lens,
    mount: Mount,
    frames: Iterable[NewFrame],
    side_is_guess: bool,
    background_model: bytes | None,
) -> RecordingInfo:
    """Replace a recording's poses, lens and mount. Excluded frames stay excluded.

    `frames` must have the same images as the recording, in the same order.
    """
    frames, this = list(frames), RecordingRow.id == old.id
    own = FrameRow.recording_id == old.id
    with store.database.writing() as connection:
        field = field_from_json(queries.venue_row(connection, venue).field)
        if not queries.recordings(connection, this):
            raise NotFoundError(f"the recording {old.name!r} was deleted meanwhile")
        rows = [dict(frame_columns(frame, field), number=n) for n, frame in enumerate(frames)]
        excluded = set(
            connection.scalars(
                select(FrameRow.number).where(own, FrameRow.excluded_status.is_not(None))
            )
        )
        for row in rows:
            row["excluded_status"] = None
            if row["number"] in excluded and row["status"] in USABLE:
                row.update(excluded_status=row["status"], status=Status.LOST.value)
        # New rows have new ids, so that no cache mistakes them for the old ones.
        connection.execute(delete(FrameRow).where(own))
        connection.execute(insert(FrameRow).values(recording_id=old.id), rows)
        connection.execute(
            delete(BackgroundModelRow).where(BackgroundModelRow.recording_id == old.id)
        )
        if background_model and not excluded:
            connection.execute(
                insert(BackgroundModelRow).values(recording_id=old.id, data=background_model)
            )
        _revise(
            connection, old.id, lens=asdict(lens), mount=asdict(mount), side_is_guess=side_is_guess
        )
        return queries.recordings(connection, this)[0]


def save_background_model(
    store: Store, recording: RecordingInfo, background_model: bytes, announce: bool = False
) -> None:
    """Store the background model, unless the recording has changed since the model was built.

    With `announce`, running servers load it in place of the one that they hold.
    """
    with store.database.writing(announce=announce) as connection:
        same = RecordingRow.id == recording.id, RecordingRow.revision == recording.revision
        if queries.recordings(connection, *same):
            connection.execute(
                delete(BackgroundModelRow).where(BackgroundModelRow.recording_id == recording.id)
            )
            connection.execute(
                insert(BackgroundModelRow).values(recording_id=recording.id, data=background_model)
            )
            if announce:
                queries.revise(connection, recording.id)


def _revise(connection: Connection, recording_id: int, **changes: Any) -> None:
    by_status = select(FrameRow.status, func.count()).group_by(FrameRow.status)
    rows = connection.execute(by_status.where(FrameRow.recording_id == recording_id))
    counts = {status.value: 0 for status in Status} | {row[0]: row[1] for row in rows}
    queries.revise(connection, recording_id, counts=counts, **changes)
    forget_search(connection, recording_id)
