"""The tables of alarms, as the latest revision in migrations/ leaves them."""

from sqlalchemy import BigInteger, Boolean, Column, ForeignKey, Index, Table, Text

from daswatch.history.tables import Key, metadata

# Every version of every rule. The one with the highest key is in force; a null body deletes it.
rules = Table(
    "rules",
    metadata,
    Column("key", Key, primary_key=True),
    Column("name", Text, nullable=False),
    Column("body", Text),
    Column("author", Text),
    Column("written_ms", BigInteger, nullable=False),
)

# How far the rules have got on a stream.
alarm_progress = Table(
    "alarm_progress",
    metadata,
    Column("stream", Key, ForeignKey("streams.key"), primary_key=True, autoincrement=False),
    Column("version", BigInteger, nullable=False),  # grows with each change to it or its alarms
    Column("cursor", BigInteger, nullable=False),  # the last change to events that is read
    Column("states", Text, nullable=False),  # JSON: each rule's tracker
)

alarms = Table(
    "alarms",
    metadata,
    Column("key", Key, primary_key=True),
    Column("id", Text, nullable=False),
    Column("stream", Key, ForeignKey("streams.key"), nullable=False),
    Column("rule", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("acknowledged", Boolean, nullable=False),
    Column("body", Text, nullable=False),  # JSON
    Index("alarms_by_id", "id", unique=True),
    Index("alarms_by_stream", "stream", "state"),
    Index("alarms_by_state", "state"),
)

# Messages that are not yet delivered.
outbox = Table(
    "outbox",
    metadata,
    Column("key", Key, primary_key=True),
    Column("id", Text, nullable=False),  # the same at every attempt
    Column("destination", Text, nullable=False),
    Column("alarm", Text),  # its id, or null for a test
    Column("payload", Text, nullable=False),
    Column("attempts", BigInteger, nullable=False),
    Column("error", Text),  # of the last attempt; null while one is under way
    Column("written_ms", BigInteger, nullable=False),
    Column("due_ms", BigInteger, nullable=False),
    Index("outbox_by_alarm", "destination", "alarm"),
)

# What came of sending to each destination. Its URL is never stored.
destinations = Table(
    "destinations",
    metadata,
    Column("name", Text, primary_key=True),
    Column("disabled", Boolean, nullable=False),
    Column("delivered", BigInteger, nullable=False),
    Column("failures", BigInteger, nullable=False),
    Column("delivered_ms", BigInteger),
    Column("error", Text),  # of the last attempt
    Column("test", Text),  # the id of the last test that was tried
    Column("test_error", Text),
)
