"""Venues, recordings, frames and claims."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")
_OPTIONAL_NUMBERS = (
    *("t", "x", "y", "z", "yaw", "pitch", "roll"),
    *("sensor_t", "odometry_x", "odometry_y", "odometry_yaw"),
    *("sensor_z", "sensor_pitch", "sensor_roll"),
)


def upgrade() -> None:
    state = op.create_table(
        "state",
        sa.Column("id", sa.Integer, autoincrement=False),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_state"),
    )
    op.bulk_insert(state, [{"id": 1, "revision": 0}])
    op.create_table(
        "venues",
        sa.Column("id", _ID),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("field", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_venues"),
        sa.UniqueConstraint("name", name="uq_venues_name"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "recordings",
        sa.Column("id", _ID),
        sa.Column("venue_id", _ID, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.Column("lens", sa.JSON, nullable=False),
        sa.Column("mount", sa.JSON, nullable=False),
        sa.Column("synthetic", sa.Boolean, nullable=False),
        sa.Column("side_is_guess", sa.Boolean, nullable=False),
        sa.Column("counts", sa.JSON, nullable=False),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_recordings"),
        sa.ForeignKeyConstraint(
            ["venue_id"], ["venues.id"], name="fk_recordings_venue_id", ondelete="CASCADE"
        ),
        sa.UniqueConstraint("venue_id", "name", name="uq_recordings_venue_id_name"),
        sa.UniqueConstraint("venue_id", "fingerprint", name="uq_recordings_venue_id_fingerprint"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "frames",
        sa.Column("id", _ID),
        sa.Column("recording_id", _ID, nullable=False),
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("file", sa.Text, nullable=False),
        sa.Column("image_hash", sa.String(64), nullable=False),
        sa.Column("image_format", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("confidence", sa.Double, nullable=False),
        *(sa.Column(name, sa.Double) for name in _OPTIONAL_NUMBERS),
        sa.Column("sharpness", sa.Double),
        sa.Column("movers", sa.LargeBinary),
        sa.PrimaryKeyConstraint("id", name="pk_frames"),
        sa.ForeignKeyConstraint(
            ["recording_id"], ["recordings.id"], name="fk_frames_recording_id", ondelete="CASCADE"
        ),
        sa.UniqueConstraint("recording_id", "number", name="uq_frames_recording_id_number"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_frames_image_hash", "frames", ["image_hash"])
    op.create_table(
        "sceneries",
        sa.Column("recording_id", _ID, autoincrement=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("recording_id", name="pk_sceneries"),
        sa.ForeignKeyConstraint(
            ["recording_id"],
            ["recordings.id"],
            name="fk_sceneries_recording_id",
            ondelete="CASCADE",
        ),
    )
    op.create_table(
        "claims",
        sa.Column("image_hash", sa.String(64)),
        sa.Column("owner", sa.String(32)),
        sa.Column("claimed_at", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("image_hash", "owner", name="pk_claims"),
    )
