"""A store knows itself and its images' place. A claim lasts as long as its process."""

import uuid

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("state", sa.Column("identity", sa.Text))
    op.add_column("state", sa.Column("image_place", sa.Text))
    op.execute(sa.text("UPDATE state SET identity = :new").bindparams(new=uuid.uuid4().hex))
    op.execute(
        "UPDATE state SET image_place = 'its own directory' "
        "WHERE revision > 0 OR EXISTS (SELECT 1 FROM claims)"
    )
    op.drop_column("claims", "claimed_at")
