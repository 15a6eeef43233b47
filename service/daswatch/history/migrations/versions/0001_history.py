"""Streams, their clocks, events, reviews, clips and series."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

Key = sa.BigInteger().with_variant(sa.Integer, "sqlite")
Name = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def _required(kind: Any, *names: str) -> list[sa.Column]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def upgrade() -> None:
    op.create_table(
        "streams",
        sa.Column("key", Key, primary_key=True),
        *_required(Name, "name"),
        *_required(sa.BigInteger, "created_ms"),
        *_required(sa.Text, "folder"),
        sa.Column("owner", sa.Text),
        *_required(
            sa.BigInteger, "cursor", "changes", "series_bytes", "clip_bytes", "reserved_bytes"
        ),
        sa.Column("writing", sa.Text),
        sa.Column("deleted_ms", sa.BigInteger),
        *_required(sa.Boolean, "purged"),
        sa.Index("streams_by_name", "name", "created_ms", unique=True),
    )
    op.create_table(
        "anchors",
        sa.Column("stream", Key, sa.ForeignKey("streams.key"), primary_key=True),
        sa.Column("sample", sa.BigInteger, primary_key=True, autoincrement=False),
        *_required(sa.BigInteger, "time_ns", "written_ms"),
        sa.Index("anchors_by_time", "stream", "time_ns"),
    )
    op.create_table(
        "facets",
        sa.Column("key", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("stream", Key, sa.ForeignKey("streams.key"), nullable=False),
        *_required(sa.Text, "kind", "source", "zones"),
        *_required(sa.BigInteger, "first_channel", "last_channel"),
        *_required(sa.Double, "mildness"),
        sa.Index("facets_by_stream", "stream"),
    )
    op.create_table(
        "events",
        sa.Column("key", Key, primary_key=True),
        sa.Column("stream", Key, sa.ForeignKey("streams.key"), nullable=False),
        *_required(Name, "name"),
        *_required(
            sa.BigInteger,
            "change",
            "written_ms",
            "facet",
            "start_sample",
            "stop_sample",
            "length_class",
            "first_channel",
            "last_channel",
        ),
        *_required(sa.Double, "mildness"),
        sa.Column("verdict", sa.Text),
        sa.Column("review", sa.BigInteger),
        sa.Column("clip_pending", sa.Boolean),
        *_required(sa.Text, "body"),
        sa.Index(
            "events_awaiting_clips",
            "stream",
            "clip_pending",
            sqlite_where=sa.text("clip_pending IS NOT NULL"),
            postgresql_where=sa.text("clip_pending IS NOT NULL"),
        ),
        sa.Index("events_by_change", "stream", "change"),
        sa.Index(
            "events_by_facet",
            "facet",
            "start_sample",
            "name",
            "mildness",
            "first_channel",
            "last_channel",
        ),
        sa.Index("events_by_length", "stream", "length_class", "start_sample"),
        sa.Index("events_by_name", "stream", "name", unique=True),
        sa.Index(
            "events_by_severity",
            "stream",
            "mildness",
            "start_sample",
            "name",
            "facet",
            "first_channel",
            "last_channel",
        ),
        sa.Index(
            "events_by_start",
            "stream",
            "start_sample",
            "name",
            "facet",
            "mildness",
            "first_channel",
            "last_channel",
        ),
        sa.Index(
            "events_by_verdict",
            "stream",
            "verdict",
            "start_sample",
            sqlite_where=sa.text("verdict IS NOT NULL"),
            postgresql_where=sa.text("verdict IS NOT NULL"),
        ),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "reviews",
        sa.Column("key", Key, primary_key=True),
        sa.Column("stream", Key, sa.ForeignKey("streams.key"), nullable=False),
        sa.Column("event", Key, sa.ForeignKey("events.key"), nullable=False),
        sa.Column("verdict", sa.Text),
        sa.Column("label", sa.Text),
        sa.Column("comment", sa.Text),
        sa.Column("author", sa.Text),
        *_required(sa.BigInteger, "written_ms"),
        sa.Index("reviews_by_event", "event"),
    )
    op.create_table(
        "clips",
        sa.Column("key", Key, primary_key=True),
        sa.Column("stream", Key, sa.ForeignKey("streams.key"), nullable=False),
        sa.Column("event", Key, sa.ForeignKey("events.key"), nullable=False),
        *_required(sa.Text, "part"),
        *_required(sa.BigInteger, "start", "stop", "first_channel", "last_channel"),
        *_required(sa.Text, "path"),
        *_required(sa.BigInteger, "bytes", "written_ms"),
        *_required(sa.Double, "worth"),
        *_required(sa.Boolean, "reviewed"),
        sa.Index("clips_by_event", "event", "part", unique=True),
        sa.Index("clips_by_stop", "stream", "stop"),
        sa.Index("clips_by_worth", "reviewed", "worth"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "series",
        sa.Column("stream", Key, sa.ForeignKey("streams.key"), primary_key=True),
        sa.Column("name", Name, primary_key=True),
        *_required(sa.BigInteger, "step", "start"),
        *_required(sa.JSON, "stops"),
    )
    op.create_table(
        "segments",
        sa.Column("key", Key, primary_key=True),
        sa.Column("stream", Key, sa.ForeignKey("streams.key"), nullable=False),
        *_required(Name, "series"),
        *_required(sa.BigInteger, "tier", "start", "stop"),
        *_required(sa.Text, "path"),
        *_required(sa.BigInteger, "bytes", "written_ms"),
        *_required(sa.Boolean, "settled"),
        *_required(sa.Text, "depths", "contents"),
        sa.Index("segments_by_age", "settled", "tier", "written_ms"),
        sa.Index("segments_by_stop", "stream", "series", "tier", "stop"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "trash",
        sa.Column("key", Key, primary_key=True),
        *_required(sa.Text, "path"),
        *_required(sa.BigInteger, "bytes"),
        sqlite_autoincrement=True,
    )
