"""Frames that a user has excluded, and jobs with their reports."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("frames", sa.Column("excluded_status", sa.Text))
    op.create_table(
        "jobs",
        sa.Column("id", sa.String(32)),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("kind", "venue", "state")),
        sa.Column("request", sa.JSON, nullable=False),
        *(sa.Column(name, sa.BigInteger, nullable=False) for name in ("done", "total", "attempts")),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("heard_at", sa.Double, nullable=False),
        *(sa.Column(name, sa.Text) for name in ("runner", "error")),
        sa.Column("result", sa.JSON),
        sa.PrimaryKeyConstraint("id", name="pk_jobs"),
    )
    op.create_index("ix_jobs_state", "jobs", ["state"])
    op.create_table(
        "job_files",
        sa.Column("job_id", sa.String(32)),
        sa.Column("name", sa.Text),
        sa.Column("data", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("job_id", "name", name="pk_job_files"),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], "fk_job_files_job_id", ondelete="CASCADE"),
    )
