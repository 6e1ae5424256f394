"""Queries that several modules share. Each runs inside the caller's transaction."""

import itertools
from collections.abc import Collection
from typing import Any

import numpy as np
from sqlalchemy import Connection, Select, delete, func, insert, select, update

from realitysim_server.db.models import FrameRow, PackedPosesRow, RecordingRow, VenueRow
from realitysim_server.db.records import USABLE, RecordingInfo, UsableFrames, VenueInfo
from realitysim_server.db.rows import AnyRow, field_from_json, recording_from_row, storable
from realitysim_server.errors import NotFoundError
from realitysim_server.geometry.pose import COORDINATES, Pose
from realitysim_server.parsing.folders import composed

_POSE = [getattr(FrameRow, name) for name in COORDINATES]
_MAX_LISTED_NAMES = 20

FRAMES = (
    select(FrameRow, RecordingRow.name.label("recording_name"))
    .join(RecordingRow)
    .order_by(RecordingRow.id, FrameRow.number)
)


def find_venue(connection: Connection, name: str) -> AnyRow | None:
    """Return a venue's row, or None. Accents match whether they are composed or not."""
    if not name.isascii():
        name = _as_stored(name, connection.scalars(select(VenueRow.name)).all())
    return connection.execute(select(VenueRow).where(VenueRow.name == storable(name))).first()


def _as_stored(name: str, stored: Collection[str]) -> str:
    same = (each for each in stored if composed(each) == composed(storable(name)))
    return name if name in stored else next(same, name)


def venue_row(connection: Connection, name: str) -> AnyRow:
    """Return a venue's row, or raise a NotFoundError that lists the existing venues."""
    row = find_venue(connection, name)
    if row is None:
        names = sorted(connection.scalars(select(VenueRow.name)))
        others = f"the venues are {_listed(names)}" if names else "the store has no venues yet"
        raise NotFoundError(f"there is no venue {name!r}; {others}")
    return row


def venue_info(connection: Connection, row: AnyRow) -> VenueInfo:
    found = recordings(connection, RecordingRow.venue_id == row.id)
    example = None
    if first := next((recording for recording in found if recording.usable_count), None):
        _, *pose = connection.execute(_usable_poses(first.id).limit(1)).one()
        example = Pose(*pose)
    return VenueInfo(row.id, row.name, field_from_json(row.field), tuple(found), example)


def recordings(connection: Connection, *conditions: Any) -> list[RecordingInfo]:
    """Return the recordings that meet the conditions, oldest first."""
    rows = connection.execute(select(RecordingRow).where(*conditions).order_by(RecordingRow.id))
    return [recording_from_row(row) for row in rows]


def recording_id(connection: Connection, venue: str, name: str) -> int:
    """Return a recording's id, or raise a NotFoundError that lists the venue's recordings."""
    in_venue = RecordingRow.venue_id == venue_row(connection, venue).id
    rows = connection.execute(select(RecordingRow.name, RecordingRow.id).where(in_venue))
    ids = {row.name: row.id for row in rows}
    if storable(name := _as_stored(name, ids)) not in ids:
        others = f"its recordings are {_listed(sorted(ids))}" if ids else "it has none"
        raise NotFoundError(f"the venue {venue!r} has no recording {name!r}; {others}")
    return ids[storable(name)]


def usable_frames(connection: Connection, recording: int) -> UsableFrames:
    """Return a recording's tracked and given frames, in order."""
    data = packed_poses(connection, recording) or poses_of_rows(connection, recording)
    table = np.frombuffer(data, "<f8").reshape(-1, 8)
    ids, poses = table[:, 0].astype(np.int64), table[:, 1:7].astype(float)
    return UsableFrames(ids, np.full(len(ids), recording), poses, table[:, 7].astype(np.float32))


def packed_poses(connection: Connection, recording: int) -> bytes | None:
    """Return the data of a recording's `PackedPosesRow`, or None if it is missing or outdated."""
    current = RecordingRow.id == recording, RecordingRow.revision == PackedPosesRow.revision
    return connection.scalar(select(PackedPosesRow.data).join(RecordingRow).where(*current))


def poses_of_rows(connection: Connection, recording: int) -> bytes:
    """Pack the poses from the frames' rows. The result should equal that of `packed_poses`."""
    sharpness = func.coalesce(FrameRow.sharpness, 1.0)
    rows = connection.execute(_usable_poses(recording).add_columns(sharpness))
    return np.fromiter(itertools.chain.from_iterable(rows), "<f8").tobytes()


def revise(connection: Connection, recording: int, **changes: Any) -> None:
    """Increment a recording's revision after its frames changed, and pack its poses again.

    `changes` are applied to the recording's own row. This needs the write lock.
    """
    changes["revision"] = RecordingRow.revision + 1
    connection.execute(update(RecordingRow).where(RecordingRow.id == recording).values(changes))
    pack_poses(connection, recording)


def pack_poses(connection: Connection, recording: int) -> None:
    """Store the packed poses of a new recording; `revise` calls this too. Needs the write lock."""
    revision = connection.scalar(select(RecordingRow.revision).where(RecordingRow.id == recording))
    row = {"recording_id": recording, "revision": revision}
    connection.execute(delete(PackedPosesRow).where(PackedPosesRow.recording_id == recording))
    connection.execute(insert(PackedPosesRow), row | {"data": poses_of_rows(connection, recording)})


def _usable_poses(recording: int) -> Select[*tuple[Any, ...]]:
    usable = FrameRow.status.in_([status.value for status in USABLE])
    return (
        select(FrameRow.id, *_POSE)
        .where(FrameRow.recording_id == recording, usable)
        .order_by(FrameRow.number)
    )


def _listed(names: list[str]) -> str:
    more = len(names) - _MAX_LISTED_NAMES
    return ", ".join(map(repr, names[:_MAX_LISTED_NAMES])) + (
        f" and {more} more" if more > 0 else ""
    )
