"""Jobs, with each fit's plan, checkpoint, draws and default results."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "jobs",
        sa.Column("seq", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("comparison_id", sa.Text, sa.ForeignKey("jobs.id", ondelete="CASCADE")),
        sa.Column("name", sa.Text),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("stage", sa.Text, nullable=False),
        sa.Column("fraction", sa.Double, nullable=False),
        sa.Column("eta_seconds", sa.Double),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("started_at", sa.Double),
        sa.Column("finished_at", sa.Double),
        sa.Column("running_seconds", sa.Double, nullable=False),
        sa.Column("converged", sa.Boolean),
        sa.Column("stop_reason", sa.Text),
        sa.Column("error", sa.Text),
        sa.Column("version", sa.Text, nullable=False),
        sa.Column("series_sha256", sa.Text, nullable=False),
        sa.Column("key_sha256", sa.Text, unique=True),
        sa.Column("request_digest", sa.Text),
        sa.Column("rounds", sa.Integer, nullable=False),
        sa.Column("level", sa.Integer, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("lease_token", sa.Text),
        sa.Column("lease_expires_at", sa.Double),
        sa.Column("warnings", sa.JSON, nullable=False),
        sa.Column("model", sa.JSON, nullable=False),
        sa.Column("sampler", sa.JSON, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_jobs_kind", "jobs", ["kind", "seq"])
    op.create_index("ix_jobs_status", "jobs", ["kind", "status", "seq"])
    op.create_index("ix_jobs_name", "jobs", ["kind", "name", "seq"])
    op.create_index("ix_jobs_comparison", "jobs", ["comparison_id"])
    op.create_index("ix_jobs_finished", "jobs", ["finished_at"])

    _create_for_fits("plans", sa.Column("data", sa.Text, nullable=False))
    _create_for_fits("checkpoints", sa.Column("data", sa.LargeBinary, nullable=False))
    _create_for_fits(
        "stretches",
        sa.Column("chain", sa.Integer, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    _create_for_fits(
        "results",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )


def _create_for_fits(name: str, *columns: sa.Column[Any]) -> None:
    job = sa.ForeignKey("jobs.id", ondelete="CASCADE")
    op.create_table(name, sa.Column("job_id", sa.Text, job, primary_key=True), *columns)
