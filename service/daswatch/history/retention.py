"""Deleting what has passed the age limit, and all that is left of deleted streams."""

import time
from typing import Any

from sqlalchemy import Connection, Select, Table, delete, exists, select, tuple_

from daswatch.history.archive.files import Files
from daswatch.history.budget import discard
from daswatch.history.database import DAY_MS, Database, now_ms
from daswatch.history.events.rows import OPEN
from daswatch.history.streams import change_stream
from daswatch.history.tables import anchors, clips, events, metadata, reviews, segments, streams

_ROWS_AT_ONCE = 2000
_LATE_WRITES_MS = 60_000  # a deleted stream's folder is deleted once more after this long
_NO_FILES = {"series_bytes": 0, "clip_bytes": 0, "reserved_bytes": 0, "writing": None}


def _written_before(connection: Connection, oldest_first: Select[Any], before: int) -> list[int]:
    """The keys of the first rows that are too old, of a query for keys and times of writing."""
    first = connection.execute(oldest_first.limit(1)).first()
    if first is None or first.written_ms >= before:
        return []
    rows = connection.execute(oldest_first.limit(_ROWS_AT_ONCE))
    return [row[0] for row in rows if row.written_ms < before]


def _delete_events(connection: Connection, stream: int, keys: list[int]) -> None:
    """Delete those of some events that are still not reviewed, with their clips."""
    unreviewed = select(events.c.key).where(events.c.key.in_(keys), events.c.verdict.is_(None))
    keys = list(connection.scalars(unreviewed))
    theirs = connection.scalars(select(clips.c.key).where(clips.c.event.in_(keys))).all()
    discard(connection, clips, stream, theirs)
    connection.execute(delete(reviews).where(reviews.c.event.in_(keys)))
    connection.execute(delete(events).where(events.c.key.in_(keys)))


class Retention:
    """Several workers may use this at once."""

    def __init__(self, database: Database, files: Files, days: float) -> None:
        self._database, self._files = database, files
        self.seconds = days * DAY_MS / 1000

    def expire(self, stream: int) -> bool:
        """Delete some of what has passed the age limit. True once there is no more."""
        before = now_ms() - int(min(1000 * self.seconds, now_ms()))
        # Each of these orders is about that in which the rows were written.
        queries = [
            select(key, key.table.c.written_ms).filter_by(stream=stream).order_by(order)
            for key, order in (
                (events.c.key, events.c.change),
                (segments.c.key, segments.c.written_ms),
                (anchors.c.sample, anchors.c.sample),
            )
        ]
        queries[0] = queries[0].where(events.c.verdict.is_(None), events.c.stop_sample != OPEN)
        with self._database.reading() as connection:
            found = [_written_before(connection, query, before) for query in queries]
        old_events, old_segments, old_anchors = found
        old_anchors = old_anchors[:-1]  # later samples still follow the last
        if old_events or old_segments or old_anchors:
            with self._database.writing() as connection:
                discard(connection, segments, stream, old_segments, segments.c.written_ms < before)
                _delete_events(connection, stream, old_events)
                own = delete(anchors).filter_by(stream=stream)
                connection.execute(own.where(anchors.c.sample.in_(old_anchors)))
        return max(map(len, found)) < _ROWS_AT_ONCE

    def purge(self, seconds: float) -> None:
        """Spend up to about this long on deleting the files and rows of deleted streams."""
        deadline = time.monotonic() + seconds
        waiting = select(streams).where(streams.c.deleted_ms.is_not(None), ~streams.c.purged)
        with self._database.reading() as connection:
            found = connection.execute(waiting).all()
        for row in found:
            is_final = now_ms() - row.deleted_ms > _LATE_WRITES_MS
            self._files.delete(row.folder)
            if any(getattr(row, name) for name in _NO_FILES):
                self._change(row.key, **_NO_FILES)
            for table in reversed(metadata.sorted_tables):
                while self._delete_some(table, row.key):
                    if time.monotonic() > deadline:
                        return
            if is_final:
                self._change(row.key, purged=True)

    def _change(self, stream: int, **values: Any) -> None:
        with self._database.writing() as connection:
            change_stream(connection, stream, **values)

    def _delete_some(self, table: Table, stream: int) -> bool:
        """Delete some of a table's rows that refer to a stream. False if it had none."""
        own = [key.parent == stream for key in table.foreign_keys if key.column is streams.c.key]
        if not own:
            return False
        with self._database.reading() as connection:
            if not connection.scalar(select(exists().where(*own))):
                return False
        some = select(*table.primary_key).where(*own).limit(_ROWS_AT_ONCE).correlate(None)
        with self._database.writing() as connection:
            connection.execute(delete(table).where(tuple_(*table.primary_key).in_(some)))
        return True
