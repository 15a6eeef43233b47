"""Rules, alarms and the outbox."""

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, ForeignKey, Integer, Text

revision = "0002"
down_revision = "0001"

Key = BigInteger().with_variant(Integer, "sqlite")


def upgrade() -> None:
    op.create_table(
        "rules",
        Column("key", Key, primary_key=True),
        Column("name", Text, nullable=False),
        Column("body", Text),
        Column("author", Text),
        Column("written_ms", BigInteger, nullable=False),
    )
    op.create_table(
        "alarm_progress",
        Column("stream", Key, ForeignKey("streams.key"), primary_key=True, autoincrement=False),
        Column("version", BigInteger, nullable=False),
        Column("cursor", BigInteger, nullable=False),
        Column("states", Text, nullable=False),
    )
    op.create_table(
        "alarms",
        Column("key", Key, primary_key=True),
        Column("id", Text, nullable=False),
        Column("stream", Key, ForeignKey("streams.key"), nullable=False),
        Column("rule", Text, nullable=False),
        Column("state", Text, nullable=False),
        Column("acknowledged", Boolean, nullable=False),
        Column("body", Text, nullable=False),
    )
    op.create_index("alarms_by_id", "alarms", ["id"], unique=True)
    op.create_index("alarms_by_stream", "alarms", ["stream", "state"])
    op.create_index("alarms_by_state", "alarms", ["state"])
    op.create_table(
        "outbox",
        Column("key", Key, primary_key=True),
        Column("id", Text, nullable=False),
        Column("destination", Text, nullable=False),
        Column("alarm", Text),
        Column("payload", Text, nullable=False),
        Column("attempts", BigInteger, nullable=False),
        Column("error", Text),
        Column("written_ms", BigInteger, nullable=False),
        Column("due_ms", BigInteger, nullable=False),
    )
    op.create_index("outbox_by_alarm", "outbox", ["destination", "alarm"])
    op.create_table(
        "destinations",
        Column("name", Text, primary_key=True),
        Column("disabled", Boolean, nullable=False),
        Column("delivered", BigInteger, nullable=False),
        Column("failures", BigInteger, nullable=False),
        Column("delivered_ms", BigInteger),
        Column("error", Text),
        Column("test", Text),
        Column("test_error", Text),
    )
