"""The store, which holds venues, their recordings, and each frame's pose and image."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

from sqlalchemy import Connection, case, delete, insert, select, update

from realitysim_server.db import queries
from realitysim_server.db.checks import check_same_field, check_venue_name, free_name
from realitysim_server.db.claims import Claims
from realitysim_server.db.database import Database
from realitysim_server.db.image_storage.bucket import Bucket, ImageBucket
from realitysim_server.db.image_storage.folder import ImageFiles
from realitysim_server.db.image_storage.location import (
    ImageLocation,
    batches,
    content_hash,
    name_of,
    read_image,
)
from realitysim_server.db.models import (
    BackgroundModelRow,
    FrameRow,
    ObjectRow,
    RecordingRow,
    VenueRow,
)
from realitysim_server.db.ownership import MARK, Ownership, foreign_images
from realitysim_server.db.records import (
    FrameFile,
    NewFrame,
    RecordingInfo,
    StoredFrame,
    StoreError,
    VenueInfo,
)
from realitysim_server.db.rows import (
    count_statuses,
    field_from_json,
    frame_columns,
    frame_from_row,
    storable,
)
from realitysim_server.errors import InputError, NotFoundError
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount

__all__ = ["NewFrame", "RecordingInfo", "Store", "StoreError", "StoredFrame", "VenueInfo"]

DATABASE_NAME = "realitysim.db"
_IMAGES_PER_CLAIM, _LONGEST_NAME = 16, 500


class Store:
    """A database and an image location. Threads and processes may share a store.

    Both lie in `directory`, unless a PostgreSQL URL or a bucket is given. With `adopt`, the store
    takes over images that belong to an earlier copy of its database or have lost their marker file.
    """

    def __init__(
        self,
        directory: Path,
        *,
        create: bool = True,
        database_url: str | None = None,
        bucket: Bucket | None = None,
        adopt: bool = False,
    ) -> None:
        self.directory = directory
        self.images: ImageLocation = (
            ImageBucket(bucket) if bucket else ImageFiles(directory / "images")
        )
        _prepare(directory, self.images, create, has_file=not database_url)
        self.database = Database(database_url or directory / DATABASE_NAME, create=create)
        together = not (database_url or bucket)
        apart = f"{self.database.description} with {self.images.description}"
        self.description = str(directory) if together else apart
        try:
            self.ownership = Ownership(self.database, self.images, together)
            self.ownership.establish(adopt)
        except BaseException:
            self.database.close()
            raise
        self.claims = Claims(self.database, self.images, self.ownership)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the store, and remove the images that were put but never added to a recording."""
        # Leftover images do no harm, and an error here would hide the error that left them.
        with suppress(StoreError):
            self.claims.close()
        self.database.close()

    def check_ready(self) -> None:
        """Raise StoreError unless the database and the image location answer. This may block."""
        self.database.revision()
        self.ownership.check()

    def put_image(self, data: bytes) -> str:
        """Store an image for `add_recording` on this same open store, and return its SHA-256."""
        return self.put_images([data])[0]

    def put_images(self, images: Iterable[bytes]) -> list[str]:
        """Store several images like `put_image`, but with one transaction for each batch."""
        hashes: list[str] = []
        for batch in batches(images, _IMAGES_PER_CLAIM):
            own = [content_hash(data) for data in batch]
            self.claims.claim(own)
            self.images.write(dict(zip(map(name_of, own), batch, strict=True)))
            hashes += own
        return hashes

    def holds(self, path: Path) -> bool:
        """Return whether writing to `path` would damage the store."""
        path, directory = path.resolve(), self.directory.resolve()
        is_database = path.parent == directory and path.name.startswith(DATABASE_NAME)
        return is_database or path.is_relative_to(directory / "images")

    def read_image(self, image_hash: str) -> bytes:
        return read_image(self.images, image_hash)

    def check_venue(self, venue: str, field: Field) -> None:
        """Raise InputError if `add_recording` would refuse this name or this field."""
        check_venue_name(venue)
        with self.database.reading() as connection:
            if (row := queries.find_venue(connection, venue)) and _is_in_use(connection, row.id):
                check_same_field(venue, field_from_json(row.field), field)

    def add_recording(
        self,
        venue: str,
        field: Field,
        name: str,
        fingerprint: str,
        lens: Lens,
        mount: Mount,
        frames: Iterable[NewFrame],
        synthetic: bool = False,
        *,
        side_is_guess: bool = False,
        replace: bool = False,
        background_model: bytes | None = None,
    ) -> RecordingInfo:
        """Add a recording atomically.

        If the venue already has a recording with this fingerprint, add nothing, or with `replace`
        replace that recording.
        """
        self.check_venue(venue, field)
        # `frames` may be a generator that tags, so it is consumed before the write lock is taken.
        rows: list[dict[str, Any]] = [
            dict(frame_columns(frame, field), number=n) for n, frame in enumerate(frames)
        ]
        if not rows:
            raise InputError(f"the recording {name!r} has no frames")
        # A bucket is slow, so all images are checked here, and only unclaimed ones under the lock.
        files = {row["image_hash"]: row["file"] for row in rows}
        self._check_images(files, files)
        with self.database.writing() as connection:
            venue_id = _ensure_venue(connection, venue, field)
            in_venue = RecordingRow.venue_id == venue_id
            same = in_venue & (RecordingRow.fingerprint == fingerprint)
            replaced: set[str] = set()
            if replace and (old := queries.recordings(connection, same)):
                name, replaced = old[0].name, _image_hashes(connection, same)
                connection.execute(delete(RecordingRow).where(same))
            if not queries.recordings(connection, same):
                self._check_images(self.claims.unprotected(connection, files), files)
                taken = set(connection.scalars(select(RecordingRow.name).where(in_venue)))
                recording = insert(RecordingRow).values(
                    venue_id=venue_id,
                    name=free_name(storable(name)[:_LONGEST_NAME] or "recording", taken),
                    fingerprint=fingerprint,
                    lens=asdict(lens),
                    mount=asdict(mount),
                    synthetic=synthetic,
                    side_is_guess=side_is_guess,
                    counts=count_statuses(row["status"] for row in rows),
                    revision=0,
                )
                recording_id = connection.execute(recording.returning(RecordingRow.id)).scalar_one()
                connection.execute(insert(FrameRow).values(recording_id=recording_id), rows)
                queries.pack_poses(connection, recording_id)
                if background_model:
                    row = {"recording_id": recording_id, "data": background_model}
                    connection.execute(insert(BackgroundModelRow), row)
            [info] = queries.recordings(connection, same)
        # The recording is already stored, so a failed cleanup is not an error.
        with suppress(StoreError):
            self.claims.release(row["image_hash"] for row in rows)
            self.claims.remove_unused(replaced)
        return info

    def flip_recording(self, venue: str, name: str) -> RecordingInfo:
        """Turn every pose by 180° about the center mark. The side is then no longer a guess."""
        yaw = FrameRow.yaw + case((FrameRow.yaw < 0, math.pi), else_=-math.pi)
        with self.database.writing() as connection:
            recording_id = queries.recording_id(connection, venue, name)
            frames = update(FrameRow).where(FrameRow.recording_id == recording_id)
            connection.execute(frames.values(x=-FrameRow.x, y=-FrameRow.y, yaw=yaw))
            turn = case((ObjectRow.direction < 0, math.pi), else_=-math.pi)
            objects = update(ObjectRow).where(ObjectRow.recording_id == recording_id)
            connection.execute(objects.values(direction=ObjectRow.direction + turn))
            queries.revise(connection, recording_id, side_is_guess=False)
            return queries.recordings(connection, RecordingRow.id == recording_id)[0]

    def recording(self, venue: str, name: str) -> RecordingInfo:
        with self.database.reading() as connection:
            this = RecordingRow.id == queries.recording_id(connection, venue, name)
            return queries.recordings(connection, this)[0]

    def find_recording(self, venue: str, fingerprint: str) -> RecordingInfo | None:
        """Return the venue's recording with this fingerprint, if there is one."""
        with self.database.reading() as connection:
            if (row := queries.find_venue(connection, venue)) is None:
                return None
            same = (RecordingRow.venue_id == row.id) & (RecordingRow.fingerprint == fingerprint)
            return next(iter(queries.recordings(connection, same)), None)

    def venues(self) -> list[VenueInfo]:
        """Return all venues, sorted by name."""
        with self.database.reading() as connection:
            rows = sorted(connection.execute(select(VenueRow)), key=lambda row: row.name)
            return [queries.venue_info(connection, row) for row in rows]

    def venue(self, name: str) -> VenueInfo:
        with self.database.reading() as connection:
            return queries.venue_info(connection, queries.venue_row(connection, name))

    def recordings(self, venue: str) -> list[RecordingInfo]:
        """Return a venue's recordings, oldest first."""
        return list(self.venue(venue).recordings)

    def frames(self, venue: str, recording: str | None = None) -> Iterator[StoredFrame]:
        """Iterate over all frames, recording by recording. An unknown name raises at once."""
        with self.database.reading() as connection:
            if recording is None:
                wanted = RecordingRow.venue_id == queries.venue_row(connection, venue).id
            else:
                wanted = RecordingRow.id == queries.recording_id(connection, venue, recording)
        return self._stream_frames(wanted)

    def frame(self, frame_id: int) -> FrameFile:
        columns = "recording_id, file, image_hash, image_format, movers"
        for row in self.database.raw_query(f"SELECT {columns} FROM frames WHERE id = ?", frame_id):
            return FrameFile(*row)
        raise NotFoundError(f"there is no frame with the id {frame_id}")

    def background_model(self, recording_id: int) -> bytes | None:
        """Return a recording's encoded background model, if one is stored."""
        with self.database.reading() as connection:
            of_recording = BackgroundModelRow.recording_id == recording_id
            return connection.scalar(select(BackgroundModelRow.data).where(of_recording))

    def delete_recording(self, venue: str, name: str) -> None:
        """Delete a recording, and the images that nothing else uses. The venue stays."""
        with self.database.writing() as connection:
            this = RecordingRow.id == queries.recording_id(connection, venue, name)
            hashes = _image_hashes(connection, this)
            connection.execute(delete(RecordingRow).where(this))
        self.claims.remove_unused(hashes)

    def delete_venue(self, name: str) -> None:
        """Delete a venue with its recordings, and the images that nothing else uses."""
        with self.database.writing() as connection:
            venue_id = queries.venue_row(connection, name).id
            hashes = _image_hashes(connection, RecordingRow.venue_id == venue_id)
            connection.execute(delete(VenueRow).where(VenueRow.id == venue_id))
        self.claims.remove_unused(hashes)

    def _stream_frames(self, wanted: Any) -> Iterator[StoredFrame]:
        statement = queries.FRAMES.where(wanted).execution_options(yield_per=1000)
        with self.database.reading() as connection, connection.execute(statement) as rows:
            yield from map(frame_from_row, rows)

    def _check_images(self, hashes: Iterable[str], files: dict[str, str]) -> None:
        names = {name_of(each): files[each] for each in hashes}
        if absent := self.images.absent(names):
            raise StoreError(
                f"the image of {names[absent[0]]} is missing from {self.images.description}; "
                "nothing was added, so ingest the recording again"
            )


def _prepare(directory: Path, images: ImageLocation, create: bool, has_file: bool) -> None:
    try:
        if create:
            directory.mkdir(parents=True, exist_ok=True)
        if has_file and not (file := directory / DATABASE_NAME).exists():
            # Another process that is creating this store writes the database before the marker
            # file.
            if images.read(MARK) and not file.exists():
                raise foreign_images(images, f"{file}, which does not exist")
            if not create:
                raise NotFoundError(
                    f"there is no store in {directory}; ingest a recording first, "
                    "or name your store's folder with --data"
                )
    except OSError as error:
        cause = "it is not a directory" if type(error) is FileExistsError else error.strerror
        raise StoreError(f"{directory} cannot hold a store: {cause}") from error


def _is_in_use(connection: Connection, venue_id: int) -> bool:
    """Return whether the venue has a usable frame. Until then, a wrong field can be replaced."""
    own = queries.recordings(connection, RecordingRow.venue_id == venue_id)
    return any(recording.usable_count for recording in own)


def _ensure_venue(connection: Connection, name: str, field: Field) -> int:
    if row := queries.find_venue(connection, name):
        if _is_in_use(connection, row.id):
            check_same_field(name, field_from_json(row.field), field)
        else:
            connection.execute(
                update(VenueRow).where(VenueRow.id == row.id).values(field=asdict(field))
            )
        return row.id
    venue = insert(VenueRow).values(name=name, field=asdict(field)).returning(VenueRow.id)
    return connection.execute(venue).scalar_one()


def _image_hashes(connection: Connection, recordings: Any) -> set[str]:
    return set(connection.scalars(select(FrameRow.image_hash).join(RecordingRow).where(recordings)))
