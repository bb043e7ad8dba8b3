"""Key runs, and what is set aside, by the hour at which they begin as well. That of a whole day is 0."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for table in ("runs", "set_asides"):
        op.add_column(table, sa.Column("hour", sa.BigInteger(), nullable=False, server_default="0"))
    key = ["day", "mode", "hour"]
    op.drop_constraint("runs_day_mode_revision_key", "runs")
    op.create_unique_constraint("runs_day_mode_hour_revision_key", "runs", [*key, "revision"])
    op.drop_index("one_accepted_run", "runs")
    op.create_index("one_accepted_run", "runs", key, unique=True, postgresql_where="state = 'accepted'")
    op.drop_index("one_set_aside", "set_asides")
    op.create_index("one_set_aside", "set_asides", key, unique=True, postgresql_where="ended_at IS NULL")
