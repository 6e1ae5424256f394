"""Each recording's usable poses in one piece. Older recordings do without."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "packed_poses",
        sa.Column(
            "recording_id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), autoincrement=False
        ),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("recording_id", name="pk_packed_poses"),
        sa.ForeignKeyConstraint(
            ["recording_id"], ["recordings.id"], "fk_packed_poses_recording_id", ondelete="CASCADE"
        ),
    )
