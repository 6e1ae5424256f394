"""Checks a store's rows and images for damage, and removes what killed processes left behind.

Both are safe while other processes read and write.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from sqlalchemy import Connection, delete, func, or_, select

from realitysim_server.db.claims import live_claims
from realitysim_server.db.image_storage.folder import final_name
from realitysim_server.db.image_storage.location import (
    batches,
    content_hash,
    hash_of,
    name_of,
    thread_map,
)
from realitysim_server.db.models import ClaimRow, FrameRow, ObjectRow, RecordingRow, VenueRow
from realitysim_server.db.objects import cutout_from_row
from realitysim_server.db.queries import packed_poses, poses_of_rows
from realitysim_server.db.records import DamageError
from realitysim_server.db.rows import count_statuses
from realitysim_server.db.store import Store
from realitysim_server.geometry.pose import COORDINATES, Status

Progress = Callable[[int, int], None]
_BATCH = 256
_NAMES = VenueRow.name.label("venue"), RecordingRow.name.label("recording")
_NAMED_FRAMES = (
    select(*_NAMES, FrameRow.file, FrameRow.image_hash)
    .select_from(FrameRow)
    .join(RecordingRow)
    .join(VenueRow)
)


@dataclass(frozen=True)
class AffectedFrame:
    """A frame that is affected by damage."""

    file: str
    image_hash: str


@dataclass(frozen=True)
class Damage:
    """One fault in a store. Damage to the database as a whole names no venue or recording."""

    fault: str
    venue: str | None = None
    recording: str | None = None
    frames: list[AffectedFrame] = field(default_factory=list)


@dataclass
class VerificationReport:
    """The result of `verify`. Partial files, orphan images and dead claims are harmless."""

    recordings: int = 0
    frames: int = 0
    images: int = 0
    damage: list[Damage] = field(default_factory=list)
    partial_files: int = 0
    orphan_images: int = 0
    dead_claims: int = 0
    swept: bool = False


def verify(
    store: Store, *, quick: bool = False, sweep: bool = False, on_progress: Progress | None = None
) -> VerificationReport:
    """Check a store, and with `sweep` remove its leftovers. With `quick`, no image is read.

    A damaged store is not swept, because its leftovers may help to repair it.
    """
    report = VerificationReport()
    try:
        with store.database.reading() as connection:
            faults = store.database.backend.faults(connection, quick)
            report.damage += [Damage(f"the database is damaged: {each}") for each in faults]
            _check_rows(connection, report)
            report.damage += [] if quick else _damaged_objects(connection)
            hashes = _referenced_hashes(connection)
            last_frame = connection.scalar(select(func.max(FrameRow.id))) or 0
        report.images = len(hashes)
        present, partial = _listing(store)
        suspects = dict.fromkeys(hashes - present, "missing")
        if not quick:
            suspects |= _read_all(store, sorted(hashes & present), on_progress)
        report.damage += _affected_frames(store, suspects, last_frame)
        _count_and_sweep_leftovers(
            store, report, present - hashes, partial, sweep and not report.damage
        )
    except DamageError as error:
        report.damage.append(Damage(str(error)))
    return report


def _check_rows(connection: Connection, report: VerificationReport) -> None:
    recordings = select(RecordingRow.id, RecordingRow.counts, *_NAMES).join(VenueRow)
    has_no_pose = or_(*(getattr(FrameRow, name).is_(None) for name in COORDINATES))
    for number, counts, venue, name in connection.execute(
        recordings.order_by(RecordingRow.id)
    ).all():
        own = FrameRow.recording_id == number
        columns = select(FrameRow.status, FrameRow.number).where(own).order_by(FrameRow.number)
        frames = connection.execute(columns).all()
        poseless = _NAMED_FRAMES.where(own, FrameRow.status != Status.LOST.value, has_no_pose)
        report.recordings += 1
        report.frames += len(frames)
        if affected := [
            AffectedFrame(row.file, row.image_hash) for row in connection.execute(poseless)
        ]:
            fault = "the pose is missing"
        elif count_statuses(status for status, _ in frames) != counts:
            fault = f"its {len(frames)} frames are not the {sum(counts.values())} that it counts"
        elif [row.number for row in frames] != list(range(len(frames))):
            fault = "its frames' numbers have gaps"
        elif packed_poses(connection, number) not in (None, poses_of_rows(connection, number)):
            fault = "the poses that are served differ from its frames'"
        else:
            continue
        report.damage.append(Damage(fault, venue, name, affected))


def _damaged_objects(connection: Connection) -> list[Damage]:
    kept = select(ObjectRow, *_NAMES).join(VenueRow, VenueRow.id == ObjectRow.venue_id)
    kept = kept.outerjoin(RecordingRow, RecordingRow.id == ObjectRow.recording_id)
    return [
        Damage(
            f"the recorded object {row.id} is damaged; `realitysim objects prune` removes it",
            row.venue,
            row.recording,
        )
        for row in connection.execute(kept.where(ObjectRow.image.is_not(None)))
        if cutout_from_row(row) is None
    ]


def _referenced_hashes(connection: Connection) -> set[str]:
    hashes = select(FrameRow.image_hash).execution_options(yield_per=10_000)
    return set(connection.scalars(hashes))


def _listing(store: Store) -> tuple[set[str], list[str]]:
    """Return the images' hashes and the partial files' names. Other files are ignored."""
    present, partial = set(), []
    for name in store.images.names():
        if image_hash := hash_of(name):
            present.add(image_hash)
        elif final_name(name) is not None:
            partial.append(name)
    return present, partial


def _read_all(store: Store, hashes: list[str], on_progress: Progress | None) -> dict[str, str]:
    def fault(image_hash: str) -> str | None:
        try:
            data = store.images.read(name_of(image_hash))
        except DamageError:
            return "unreadable"
        if data is None:
            return "missing"
        return None if content_hash(data) == image_hash else "damaged"

    faults: dict[str, str] = {}
    for number, batch in enumerate(batches(hashes, _BATCH)):
        faults |= {h: f for h, f in zip(batch, thread_map(fault, batch), strict=True) if f}
        if on_progress:
            on_progress(number * _BATCH + len(batch), len(hashes))
    return faults


def _affected_frames(store: Store, faults: dict[str, str], last_frame: int) -> list[Damage]:
    """Return the damage to frames that existed before and after the check.

    Only these frames are sure to need their images.
    """
    affected = defaultdict(list)
    with store.database.reading() as connection:
        for batch in batches(faults, _BATCH):
            lasting = _NAMED_FRAMES.where(FrameRow.image_hash.in_(batch), FrameRow.id <= last_frame)
            for row in connection.execute(lasting.add_columns(FrameRow.number)):
                affected[row.venue, row.recording, faults[row.image_hash]].append(row)
    return [
        Damage(
            f"the image is {fault}",
            venue,
            recording,
            [
                AffectedFrame(row.file, row.image_hash)
                for row in sorted(rows, key=lambda r: r.number)
            ],
        )
        for (venue, recording, fault), rows in sorted(affected.items())
    ]


def _count_and_sweep_leftovers(
    store: Store,
    report: VerificationReport,
    unreferenced: set[str],
    partial: list[str],
    sweep: bool,
) -> None:
    def unclaimed(claimed: set[str]) -> list[str]:
        return [name for name in partial if hash_of(final_name(name) or "") not in claimed]

    with store.database.reading() as connection:
        claimed, dead = live_claims(store.database, connection)
        orphans = unreferenced - claimed
        orphans -= _referenced_hashes(connection) if orphans else set()
    report.orphan_images, report.dead_claims = len(orphans), dead.total()
    report.partial_files = len(unclaimed(claimed))
    if sweep:
        store.claims.remove_unused(orphans)
        with store.database.writing(announce=False) as connection:
            store.ownership.check()
            claimed, dead = live_claims(store.database, connection)
            store.images.remove(unclaimed(claimed))
            connection.execute(delete(ClaimRow).where(ClaimRow.owner.in_(dead)))
            store.database.backend.remove_dead_owner_locks(connection)
        report.swept = True
