"""The recorded balls and robots. Older recordings get theirs when they are first needed."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    key = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    op.create_table(
        "objects",
        sa.Column("id", key),
        sa.Column("venue_id", key, nullable=False),
        sa.Column("recording_id", key),
        sa.Column("file", sa.Text, nullable=False),
        sa.Column("frame_hash", sa.String(64), nullable=False),
        sa.Column("added", sa.Boolean, nullable=False),
        sa.Column("direction", sa.Double, nullable=False),
        sa.Column("sighting", sa.JSON, nullable=False),
        sa.Column("image", sa.LargeBinary),
        sa.PrimaryKeyConstraint("id", name="pk_objects"),
        sa.ForeignKeyConstraint(
            ["venue_id"], ["venues.id"], "fk_objects_venue_id", ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["recording_id"], ["recordings.id"], "fk_objects_recording_id", ondelete="CASCADE"
        ),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_objects_venue_id", "objects", ["venue_id"])
    op.create_index("ix_objects_recording_id", "objects", ["recording_id"])
    op.create_table(
        "object_searches",
        sa.Column("recording_id", key, autoincrement=False),
        sa.PrimaryKeyConstraint("recording_id", name="pk_object_searches"),
        sa.ForeignKeyConstraint(
            ["recording_id"],
            ["recordings.id"],
            "fk_object_searches_recording_id",
            ondelete="CASCADE",
        ),
    )
