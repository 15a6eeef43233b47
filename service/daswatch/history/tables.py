"""The database's tables, as the latest revision in migrations/ leaves them.

Times that end in ``_ms`` are this machine's clock when a row was written. Retention goes by those,
so that an old recording which is played in today is kept as long as any other.
"""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    text,
)

metadata = MetaData()

# SQLite numbers only INTEGER keys by itself, and without sqlite_autoincrement it reuses them.
Key = BigInteger().with_variant(Integer, "sqlite")
Name = Text().with_variant(Text(collation="C"), "postgresql")  # sorted as Python sorts


def _key() -> Column:
    return Column("key", Key, primary_key=True)


def _stream(primary_key: bool = False) -> Column:
    return Column("stream", Key, ForeignKey("streams.key"), nullable=False, primary_key=primary_key)


def _numbers(*names: str) -> list[Column]:
    return [Column(name, BigInteger, nullable=False) for name in names]


def _index_of_set(name: str, column: str, *columns: str) -> Index:
    """An index of only those rows in which ``column`` is not null."""
    where = text(f"{column} IS NOT NULL")
    return Index(name, *columns, sqlite_where=where, postgresql_where=where)


# A stream that is deleted and made again gets a new row. The old one stays, marked as deleted.
streams = Table(
    "streams",
    metadata,
    _key(),
    Column("name", Name, nullable=False),
    *_numbers("created_ms"),
    Column("folder", Text, nullable=False),  # in the archive
    Column("owner", Text),  # the token of the one recorder that may write
    *_numbers("cursor"),  # the last of the broker's changes to events that is recorded
    *_numbers("changes"),  # the last of our own change numbers
    *_numbers("series_bytes", "clip_bytes", "reserved_bytes"),
    Column("writing", Text),  # the new path that reserved_bytes are for
    Column("deleted_ms", BigInteger),
    Column("purged", Boolean, nullable=False),
    Index("streams_by_name", "name", "created_ms", unique=True),
)

# From `sample` on, time follows `time_ns` at the nominal rate.
anchors = Table(
    "anchors",
    metadata,
    _stream(primary_key=True),
    Column("sample", BigInteger, primary_key=True, autoincrement=False),
    *_numbers("time_ns", "written_ms"),
    Index("anchors_by_time", "stream", "time_ns"),
)

# Events that are alike share a facet, so that a rare mix of filters need not scan all events.
facets = Table(
    "facets",
    metadata,
    Column("key", BigInteger, primary_key=True, autoincrement=False),  # a hash of the rest
    _stream(),
    Column("kind", Text, nullable=False),
    Column("source", Text, nullable=False),
    Column("zones", Text, nullable=False),  # each name between two newlines
    *_numbers("first_channel", "last_channel"),  # bounds on those of its events
    Column("mildness", Double, nullable=False),  # a lower bound
    Index("facets_by_stream", "stream"),
)

_FILTERED = ("first_channel", "last_channel")
events = Table(
    "events",
    metadata,
    _key(),
    _stream(),
    Column("name", Name, nullable=False),  # its id, less the stream's
    *_numbers("change", "written_ms", "facet", "start_sample"),
    *_numbers("stop_sample"),  # OPEN while it is open
    *_numbers("length_class", *_FILTERED),
    Column("mildness", Double, nullable=False),  # minus its severity in dB
    Column("verdict", Text),
    Column("review", BigInteger),  # the key of the review in force
    Column("clip_pending", Boolean),  # true or null
    Column("body", Text, nullable=False),  # JSON, as the API shows it
    Index("events_by_name", "stream", "name", unique=True),
    Index("events_by_change", "stream", "change"),
    Index("events_by_length", "stream", "length_class", "start_sample"),
    # These three hold all that a search reads, so that it need not visit the rows.
    Index("events_by_start", "stream", "start_sample", "name", "facet", "mildness", *_FILTERED),
    Index("events_by_severity", "stream", "mildness", "start_sample", "name", "facet", *_FILTERED),
    Index("events_by_facet", "facet", "start_sample", "name", "mildness", *_FILTERED),
    _index_of_set("events_by_verdict", "verdict", "stream", "verdict", "start_sample"),
    _index_of_set("events_awaiting_clips", "clip_pending", "stream", "clip_pending"),
    sqlite_autoincrement=True,
)

# Every review that was ever given. One with no verdict withdrew the one before.
reviews = Table(
    "reviews",
    metadata,
    _key(),
    _stream(),
    Column("event", Key, ForeignKey("events.key"), nullable=False),
    *(Column(name, Text) for name in ("verdict", "label", "comment", "author")),
    *_numbers("written_ms"),
    Index("reviews_by_event", "event"),
)

# One PRODML file in the archive.
clips = Table(
    "clips",
    metadata,
    _key(),
    _stream(),
    Column("event", Key, ForeignKey("events.key"), nullable=False),
    Column("part", Text, nullable=False),
    *_numbers("start", "stop", "first_channel", "last_channel"),
    Column("path", Text, nullable=False),
    *_numbers("bytes", "written_ms"),
    Column("worth", Double, nullable=False),  # the lowest is deleted first
    Column("reviewed", Boolean, nullable=False),
    Index("clips_by_event", "event", "part", unique=True),
    Index("clips_by_stop", "stream", "stop"),
    Index("clips_by_worth", "reviewed", "worth"),
    sqlite_autoincrement=True,
)

series = Table(
    "series",
    metadata,
    _stream(primary_key=True),
    Column("name", Name, primary_key=True),
    *_numbers("step"),  # of its first row; a cell of tier k is step * 4**k samples
    *_numbers("start"),  # of its first row
    Column("stops", JSON, nullable=False),  # the sample that each tier is written up to
)

# One Zarr group in the archive: consecutive rows of one tier of a series.
segments = Table(
    "segments",
    metadata,
    _key(),
    _stream(),
    Column("series", Name, nullable=False),
    *_numbers("tier", "start", "stop"),
    Column("path", Text, nullable=False),
    *_numbers("bytes", "written_ms"),
    Column("settled", Boolean, nullable=False),  # it is not the last, and the next tier covers it
    Column("depths", Text, nullable=False),  # a hash of those in its coordinates
    Column("contents", Text, nullable=False),  # JSON: see archive/segment.py
    Index("segments_by_stop", "stream", "series", "tier", "stop"),
    Index("segments_by_age", "settled", "tier", "written_ms"),
    sqlite_autoincrement=True,
)

# Files that nothing refers to any more. They count against the budget until they are gone.
trash = Table(
    "trash",
    metadata,
    _key(),
    Column("path", Text, nullable=False),
    *_numbers("bytes"),
    sqlite_autoincrement=True,
)
