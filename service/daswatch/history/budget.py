"""Keeping the archive within its budget.

Rows go first, and their files go into the table ``trash`` in the same transaction. So the database
never lists a file that is gone, and a crash leaves no file that is never deleted.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Table, delete, func, select, true

from daswatch.history.archive.files import Files
from daswatch.history.archive.rows import TIER_FACTOR
from daswatch.history.database import Database, now_ms
from daswatch.history.errors import OverBudget
from daswatch.history.streams import change_stream, lock_stream
from daswatch.history.tables import clips, segments, streams, trash

_USABLE = 0.98  # of the budget; the rest is for the folders that hold the streams' files
_CLIPS_SHARE = 0.5  # of the budget, once it is all in use; no one file may be larger
_TRASH_AT_ONCE = 2000


def discard(
    connection: Connection, table: Table, stream: int, keys: Sequence[int], *only: Any
) -> None:
    """Take some of a stream's clips or segments off the list, and put their files in the trash."""
    row = lock_stream(connection, stream)
    found = delete(table).where(table.c.key.in_(keys), table.c.stream == stream, *only)
    gone = connection.execute(found.returning(table.c.path, table.c.bytes)).all()
    if gone:
        connection.execute(trash.insert(), [file._asdict() for file in gone])
        total = "clip_bytes" if table is clips else "series_bytes"
        left = max(getattr(row, total) - sum(file.bytes for file in gone), 0)
        change_stream(connection, stream, **{total: left})


def _total(connection: Connection, column: Any, *conditions: Any) -> int:
    return int(connection.scalar(select(func.sum(column)).where(*conditions)) or 0)


def _oldest_for_its_tier(connection: Connection, settled: bool) -> Any:
    """Each tier is meant to reach back TIER_FACTOR times as far as the one before it."""
    first = (
        select(segments.c.key, segments.c.stream, segments.c.tier, segments.c.written_ms)
        .filter_by(settled=settled)
        .order_by(segments.c.tier, segments.c.written_ms)
        .limit(1)
    )
    oldest, tier, now = [], -1, now_ms()
    while row := connection.execute(first.where(segments.c.tier > tier)).first():
        oldest.append(row)
        tier = row.tier
    return max(oldest, key=lambda row: (now - row.written_ms) / TIER_FACTOR**row.tier, default=None)


def _least_needed(connection: Connection, budget: int) -> tuple[Table, Any] | None:
    unreviewed = select(clips.c.key, clips.c.stream).filter_by(reviewed=False)
    clip = connection.execute(unreviewed.order_by(clips.c.worth).limit(1)).first()
    # The large reservations are those of clips.
    of_clips = _total(connection, streams.c.clip_bytes + streams.c.reserved_bytes)
    if clip and of_clips > _CLIPS_SHARE * budget:
        return clips, clip
    if segment := _oldest_for_its_tier(connection, settled=True):
        return segments, segment
    if clip:
        return clips, clip
    segment = _oldest_for_its_tier(connection, settled=False)
    return (segments, segment) if segment else None


class Budget:
    """Several workers may use this at once."""

    def __init__(self, database: Database, files: Files, gigabytes: float | None) -> None:
        self._database, self._files, self._gigabytes = database, files, gigabytes

    @property
    def nbytes(self) -> int:
        given = self._gigabytes
        return self._files.default_budget() if given is None else int(given * 1e9)

    def check_fits(self, size: int) -> None:
        """Refuse what could be stored only at the cost of nearly all else, or not at all."""
        with self._database.reading() as connection:
            reviewed = _total(connection, clips.c.bytes, clips.c.reviewed == true())
        budget = self.nbytes
        if size > min(_CLIPS_SHARE * budget, _USABLE * budget - reviewed):
            raise OverBudget(
                f"{size / 1e6:,.1f} MB is too much for the archive's budget of {budget / 1e6:,.1f} "
                f"MB, of which reviewed clips take {reviewed / 1e6:,.1f}: raise DASWATCH_ARCHIVE_GB"
            )

    def make_room(self) -> None:
        """Delete until what is stored and what is reserved fit the budget."""
        budget = self.nbytes
        counted = streams.c.series_bytes + streams.c.clip_bytes + streams.c.reserved_bytes
        while True:
            with self._database.reading() as connection:
                excess = _total(connection, counted) - _USABLE * budget
                if excess + _total(connection, trash.c.bytes) <= 0:
                    return
                found = _least_needed(connection, budget) if excess > 0 else None
            if found:
                table, row = found
                unreviewed = [~clips.c.reviewed] if table is clips else []
                with self._database.writing() as connection:
                    discard(connection, table, row.stream, [row.key], *unreviewed)
            elif excess > 0:
                self.empty_trash()
                raise OverBudget("reviewed clips fill the archive: raise DASWATCH_ARCHIVE_GB")
            else:
                self.empty_trash()

    def empty_trash(self) -> None:
        with self._database.reading() as connection:
            found = connection.execute(select(trash).limit(_TRASH_AT_ONCE)).all()
        for row in found:
            self._files.delete(row.path)
        if found:
            with self._database.writing() as connection:
                connection.execute(delete(trash).where(trash.c.key.in_([row.key for row in found])))
