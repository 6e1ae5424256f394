"""The database schema. Every change to it needs a migration."""

from typing import Any, ClassVar

from sqlalchemy import (
    JSON,
    BigInteger,
    Double,
    ForeignKey,
    Integer,
    MetaData,
    String,
    Text,
    UniqueConstraint,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

# SQLite auto-increments only a key that is declared INTEGER, and reuses ids unless told not to.
_Id = BigInteger().with_variant(Integer, "sqlite")
_FRESH_IDS = {"sqlite_autoincrement": True}


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map: ClassVar = {float: Double, str: Text, dict[str, Any]: JSON}


class StateRow(Base):
    """The store's global state, in a single row. Writers lock it first, and readers poll it."""

    __tablename__ = "state"

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    revision: Mapped[int] = mapped_column(BigInteger)
    identity: Mapped[str | None]
    # A description of where the images were when the store took ownership of them.
    image_place: Mapped[str | None]


class VenueRow(Base):
    """A venue with its field model."""

    __tablename__ = "venues"
    __table_args__ = (_FRESH_IDS,)

    id: Mapped[int] = mapped_column(_Id, primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)
    field: Mapped[dict[str, Any]]


class RecordingRow(Base):
    """A recording of a venue, made by one camera."""

    __tablename__ = "recordings"
    __table_args__ = (
        UniqueConstraint("venue_id", "name"),
        UniqueConstraint("venue_id", "fingerprint"),
        _FRESH_IDS,
    )

    id: Mapped[int] = mapped_column(_Id, primary_key=True)
    venue_id: Mapped[int] = mapped_column(_Id, ForeignKey("venues.id", ondelete="CASCADE"))
    name: Mapped[str]
    fingerprint: Mapped[str]
    lens: Mapped[dict[str, Any]]
    mount: Mapped[dict[str, Any]]
    synthetic: Mapped[bool]
    side_is_guess: Mapped[bool]
    # The number of frames with each status, kept here so that a listing reads no frames.
    counts: Mapped[dict[str, Any]]
    revision: Mapped[int] = mapped_column(BigInteger)


class FrameRow(Base):
    """A frame with its pose and its sensor readings, in meters, radians and seconds."""

    __tablename__ = "frames"
    __table_args__ = (UniqueConstraint("recording_id", "number"), _FRESH_IDS)

    id: Mapped[int] = mapped_column(_Id, primary_key=True)
    recording_id: Mapped[int] = mapped_column(_Id, ForeignKey("recordings.id", ondelete="CASCADE"))
    number: Mapped[int]
    file: Mapped[str]
    image_hash: Mapped[str] = mapped_column(String(64), index=True)
    image_format: Mapped[str]
    status: Mapped[str]
    confidence: Mapped[float]
    t: Mapped[float | None]
    x: Mapped[float | None]
    y: Mapped[float | None]
    z: Mapped[float | None]
    yaw: Mapped[float | None]
    pitch: Mapped[float | None]
    roll: Mapped[float | None]
    sensor_t: Mapped[float | None]
    odometry_x: Mapped[float | None]
    odometry_y: Mapped[float | None]
    odometry_yaw: Mapped[float | None]
    sensor_z: Mapped[float | None]
    sensor_pitch: Mapped[float | None]
    sensor_roll: Mapped[float | None]
    # These two are derived from the image and the pose, for frames from which views are built.
    sharpness: Mapped[float | None]
    # The dynamic-object mask. This column and the table of `BackgroundModelRow`, `sceneries`, keep
    # their released names so that existing stores need no migration.
    movers: Mapped[bytes | None]
    # The status that the frame had before a user excluded it, which made it `lost`.
    excluded_status: Mapped[str | None]


class BackgroundModelRow(Base):
    """A recording's background model. It can be rebuilt from the frames."""

    __tablename__ = "sceneries"

    recording_id: Mapped[int] = mapped_column(
        _Id, ForeignKey("recordings.id", ondelete="CASCADE"), primary_key=True, autoincrement=False
    )
    data: Mapped[bytes]


class PackedPosesRow(Base):
    """A copy of the usable frames' poses at one `revision` of their recording, quick to load.

    Each frame has 8 little-endian doubles: its id, its pose and its sharpness.
    """

    __tablename__ = "packed_poses"

    recording_id: Mapped[int] = mapped_column(
        _Id, ForeignKey("recordings.id", ondelete="CASCADE"), primary_key=True, autoincrement=False
    )
    revision: Mapped[int] = mapped_column(BigInteger)
    data: Mapped[bytes]


class ObjectRow(Base):
    """A recorded image of a ball or robot, as a PNG with its opacity.

    `sighting` tells how it was seen, apart from the `direction`, which a flip changes. A row that a
    user `added` may have no recording. A row without an `image` was pruned, and stays so that the
    next search does not bring it back.
    """

    __tablename__ = "objects"
    __table_args__ = (_FRESH_IDS,)

    id: Mapped[int] = mapped_column(_Id, primary_key=True)
    venue_id: Mapped[int] = mapped_column(
        _Id, ForeignKey("venues.id", ondelete="CASCADE"), index=True
    )
    recording_id: Mapped[int | None] = mapped_column(
        _Id, ForeignKey("recordings.id", ondelete="CASCADE"), index=True
    )
    file: Mapped[str]
    frame_hash: Mapped[str] = mapped_column(String(64))
    added: Mapped[bool]
    direction: Mapped[float]
    sighting: Mapped[dict[str, Any]]
    image: Mapped[bytes | None]


class ObjectSearchRow(Base):
    """A note that a recording has been searched for objects since its poses last changed."""

    __tablename__ = "object_searches"

    recording_id: Mapped[int] = mapped_column(
        _Id, ForeignKey("recordings.id", ondelete="CASCADE"), primary_key=True, autoincrement=False
    )


class ClaimRow(Base):
    """A claim on an image that an unfinished ingest needs."""

    __tablename__ = "claims"

    image_hash: Mapped[str] = mapped_column(String(64), primary_key=True)
    owner: Mapped[str] = mapped_column(String(32), primary_key=True)


class JobRow(Base):
    """A job in the queue. Times are Unix time, and `heard_at` is the runner's last heartbeat."""

    __tablename__ = "jobs"

    id: Mapped[str] = mapped_column(String(32), primary_key=True)
    kind: Mapped[str]
    venue: Mapped[str]
    state: Mapped[str] = mapped_column(index=True)
    request: Mapped[dict[str, Any]]
    done: Mapped[int] = mapped_column(BigInteger)
    total: Mapped[int] = mapped_column(BigInteger)
    attempts: Mapped[int] = mapped_column(BigInteger)
    created_at: Mapped[float]
    heard_at: Mapped[float]
    runner: Mapped[str | None]
    error: Mapped[str | None]
    result: Mapped[dict[str, Any] | None]


class JobFileRow(Base):
    """A file that a job produced."""

    __tablename__ = "job_files"

    job_id: Mapped[str] = mapped_column(
        String(32), ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True
    )
    name: Mapped[str] = mapped_column(primary_key=True)
    data: Mapped[bytes]
