"""Deleting from history: to stay within the budget, by age, and for deleted streams.

Rows go first, and their files go into the table ``trash`` in the same transaction. So the database
never lists a file that is gone, and a crash leaves no file that is never deleted.
"""

import time
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, Table, delete, exists, func, select, tuple_

from daswatch.history.archive.files import Files
from daswatch.history.archive.rows import TIER_FACTOR
from daswatch.history.database import Database, now_ms
from daswatch.history.errors import OverBudget
from daswatch.history.events.rows import OPEN
from daswatch.history.streams import change_stream, lock_stream
from daswatch.history.tables import (
    anchors,
    clips,
    events,
    metadata,
    reviews,
    segments,
    streams,
    trash,
)
from daswatch.settings import Settings

DAY_MS = 86_400_000
_USABLE = 0.98  # of the budget; the rest is for the folders that hold the streams' files
_CLIPS_SHARE = 0.5  # of the budget, once it is all in use
_ROWS_AT_ONCE = 2000
_LATE_WRITES_MS = 60_000  # a deleted stream's folder is deleted once more after this long


def discard(
    connection: Connection, table: Table, stream: int, keys: Sequence[int], *only: Any
) -> None:
    """Take some of a stream's clips or segments off the list, and put their files in the trash."""
    row = lock_stream(connection, stream)
    found = delete(table).where(table.c.key.in_(keys), table.c.stream == stream, *only)
    gone = connection.execute(found.returning(table.c.path, table.c.bytes)).all()
    if gone and row.deleted_ms is None:
        connection.execute(trash.insert(), [file._asdict() for file in gone])
        total = "clip_bytes" if table is clips else "series_bytes"
        change_stream(
            connection, stream, **{total: getattr(row, total) - sum(f.bytes for f in gone)}
        )


def _total(connection: Connection, column: Any, *conditions: Any) -> int:
    return int(connection.scalar(select(func.sum(column)).where(*conditions)) or 0)


def _used(connection: Connection) -> int:
    return _total(
        connection, streams.c.series_bytes + streams.c.clip_bytes + streams.c.reserved_bytes
    )


def _oldest_for_its_tier(connection: Connection, settled: bool) -> Row[Any] | None:
    """Each tier is meant to reach back TIER_FACTOR times as far as the one before it."""
    now, columns = (
        now_ms(),
        (segments.c.key, segments.c.stream, segments.c.tier, segments.c.written_ms),
    )
    found = (
        select(*columns)
        .where(segments.c.settled == settled)
        .order_by(segments.c.tier, segments.c.written_ms)
    )
    oldest: list[Row[Any]] = []
    while row := connection.execute(
        found.where(segments.c.tier > (oldest[-1].tier if oldest else -1)).limit(1)
    ).first():
        oldest.append(row)
    return max(oldest, key=lambda row: (now - row.written_ms) / TIER_FACTOR**row.tier, default=None)


class Retention:
    """Several workers may do all of this at once."""

    def __init__(self, database: Database, files: Files, settings: Settings) -> None:
        self._database, self._files, self._settings = database, files, settings

    def budget(self) -> int:
        gigabytes = self._settings.archive_gb
        return self._files.default_budget() if gigabytes is None else int(gigabytes * 1e9)

    @property
    def seconds(self) -> float:
        """The age limit."""
        return self._settings.history_days * DAY_MS / 1000

    def check_fits(self, size: int) -> None:
        """Refuse what would not fit even if all but the reviewed clips were deleted."""
        with self._database.reading() as connection:
            reviewed = _total(connection, clips.c.bytes, clips.c.reviewed == True)  # noqa: E712
        if reviewed + size > _USABLE * (budget := self.budget()):
            raise OverBudget(
                f"{size / 1e6:,.1f} MB do not fit in the archive's budget of {budget / 1e6:,.1f} "
                f"MB, of which reviewed clips take {reviewed / 1e6:,.1f}: raise DASWATCH_ARCHIVE_GB"
            )

    def make_room(self) -> None:
        """Delete until what is stored and what is reserved fit the budget."""
        budget = self.budget()
        while True:
            with self._database.reading() as connection:
                used = _used(connection)
                if used + _total(connection, trash.c.bytes) <= _USABLE * budget:
                    return
                victim = self._victim(connection, budget) if used > _USABLE * budget else None
            if victim:
                table, row = victim
                unreviewed = [~clips.c.reviewed] if table is clips else []
                with self._database.writing() as connection:
                    discard(connection, table, row.stream, [row.key], *unreviewed)
            elif used > _USABLE * budget:
                raise OverBudget(
                    "reviewed clips fill the archive's budget: raise DASWATCH_ARCHIVE_GB"
                )
            else:
                self.empty_trash()

    def _victim(self, connection: Connection, budget: int) -> tuple[Table, Row[Any]] | None:
        mildest = (
            select(clips.c.key, clips.c.stream).filter_by(reviewed=False).order_by(clips.c.worth)
        )
        clip = connection.execute(mildest.limit(1)).first()
        if clip and _total(connection, streams.c.clip_bytes) > _CLIPS_SHARE * budget:
            return clips, clip
        if segment := _oldest_for_its_tier(connection, settled=True):
            return segments, segment
        if clip:
            return clips, clip
        segment = _oldest_for_its_tier(connection, settled=False)
        return segment and (segments, segment)

    def empty_trash(self) -> None:
        with self._database.reading() as connection:
            found = connection.execute(select(trash).limit(_ROWS_AT_ONCE)).all()
        for row in found:
            self._files.delete(row.path)
        if found:
            with self._database.writing() as connection:
                connection.execute(delete(trash).where(trash.c.key.in_([row.key for row in found])))

    def expire(self, stream: int) -> bool:
        """Delete some of what has passed the age limit. True once there is no more."""
        before = now_ms() - int(min(1000 * self.seconds, now_ms()))
        with self._database.reading() as connection:

            def old(table: Table, column: Any, order: Any, *conditions: Any) -> list[int]:
                # Rows are written in about this order, so only the first need to be looked at.
                found = select(column, table.c.written_ms).where(
                    table.c.stream == stream, *conditions
                )
                if (
                    first := connection.execute(found.order_by(order).limit(1)).first()
                ) is None or first[1] >= before:
                    return []
                rows = connection.execute(found.order_by(order).limit(_ROWS_AT_ONCE))
                return [key for key, written in rows if written < before]

            ended = (events.c.verdict.is_(None), events.c.stop_sample != OPEN)
            old_events = old(events, events.c.key, events.c.change, *ended)
            old_segments = old(segments, segments.c.key, segments.c.written_ms)
            old_anchors = old(anchors, anchors.c.sample, anchors.c.sample)[
                :-1
            ]  # the last still holds
        if old_events or old_segments or old_anchors:
            with self._database.writing() as connection:
                discard(connection, segments, stream, old_segments, segments.c.written_ms < before)
                connection.execute(
                    delete(anchors)
                    .filter_by(stream=stream)
                    .where(anchors.c.sample.in_(old_anchors))
                )
                self._delete_events(connection, stream, old_events)
        return max(map(len, (old_events, old_segments, old_anchors))) < _ROWS_AT_ONCE - 1

    def _delete_events(self, connection: Connection, stream: int, keys: list[int]) -> None:
        unreviewed = select(events.c.key).where(events.c.key.in_(keys), events.c.verdict.is_(None))
        keys = list(connection.scalars(unreviewed))
        theirs = connection.scalars(select(clips.c.key).where(clips.c.event.in_(keys))).all()
        discard(connection, clips, stream, theirs)
        connection.execute(delete(reviews).where(reviews.c.event.in_(keys)))
        connection.execute(delete(events).where(events.c.key.in_(keys)))

    def purge(self, seconds: float) -> None:
        """Spend up to about this long on deleting the rows and files of deleted streams."""
        deadline = time.monotonic() + seconds
        waiting = select(streams).where(streams.c.deleted_ms.is_not(None), ~streams.c.purged)
        with self._database.reading() as connection:
            found = connection.execute(waiting).all()
        for row in found:
            self._files.delete(row.folder)
            for table in reversed(metadata.sorted_tables):
                while self._delete_some(table, row.key):
                    if time.monotonic() > deadline:
                        return
            purged = now_ms() - row.deleted_ms > _LATE_WRITES_MS
            if purged or row.series_bytes + row.clip_bytes + row.reserved_bytes:
                empty = {"series_bytes": 0, "clip_bytes": 0, "reserved_bytes": 0, "writing": None}
                with self._database.writing() as connection:
                    change_stream(connection, row.key, purged=purged, **empty)

    def _delete_some(self, table: Table, stream: int) -> bool:
        """Delete some of a table's rows that refer to a stream. False if it had none."""
        own = [key.parent == stream for key in table.foreign_keys if key.column is streams.c.key]
        with self._database.reading() as connection:
            if not (own and connection.scalar(select(exists().where(*own)))):
                return False
        some = select(*table.primary_key).where(*own).limit(_ROWS_AT_ONCE).correlate(None)
        with self._database.writing() as connection:
            connection.execute(delete(table).where(tuple_(*table.primary_key).in_(some)))
        return True
