"""Reading the archived series of a stream, through the database's list of their segments."""

from collections.abc import Iterator
from dataclasses import dataclass

from sqlalchemy import func, select

from daswatch.history.archive.files import Files
from daswatch.history.archive.rows import TIER_FACTOR, RowSet
from daswatch.history.archive.segment import Segment
from daswatch.history.database import Database
from daswatch.history.errors import FileLost
from daswatch.history.tables import segments, series

_SEGMENTS_AT_ONCE = 8


@dataclass(frozen=True)
class Tiers:
    """What the archive has of one series. Tier 0 holds its own rows."""

    step: int  # of its first row
    first: int  # the first sample that was ever archived
    stops: list[int]  # the sample that each tier is written up to
    starts: dict[int, int]  # the first sample that each still holds, if it holds any

    def cell(self, tier: int) -> int:
        """The samples that a tier pools into one row."""
        return self.step * TIER_FACTOR**tier

    @property
    def oldest(self) -> int | None:
        return min(self.starts.values(), default=None)

    def nearest_with(self, sample: int, wanted: int) -> int:
        """Of the tiers that reach back to a sample, the coarsest up to ``wanted``, or the finest.

        One that is not written yet is made from the last that is, and reaches as far.
        """
        starts = [self.starts.get(tier, stop) for tier, stop in enumerate(self.stops)]
        starts += starts[-1:] * (wanted + 1 - len(starts))
        reaching = [tier for tier, start in enumerate(starts) if start <= max(sample, min(starts))]
        return max((tier for tier in reaching if tier <= wanted), default=reaching[0])


class ArchivedSeries:
    def __init__(self, database: Database, files: Files) -> None:
        self._database = database
        self._files = files

    def tiers(self, stream: int) -> dict[str, Tiers]:
        """Each of a stream's series, by name."""
        by_tier = (segments.c.series, segments.c.tier)
        oldest = select(*by_tier, func.min(segments.c.start)).filter_by(stream=stream)
        with self._database.reading() as connection:
            found = {
                row.name: Tiers(row.step, row.start, row.stops, {})
                for row in connection.execute(select(series).filter_by(stream=stream))
            }
            for name, tier, start in connection.execute(oldest.group_by(*by_tier)):
                if name in found:
                    found[name].starts[tier] = start
        return found

    def read(
        self, stream: int, name: str, tier: int, start: int, stop: int, peaks: bool | None
    ) -> Iterator[RowSet]:
        """The rows of a tier that overlap a range, as :meth:`Segment.read` gives them."""
        listed = (
            select(segments.c.key, segments.c.start, segments.c.stop, segments.c.contents)
            .filter_by(stream=stream, series=name, tier=tier)
            .order_by(segments.c.stop)
            .limit(_SEGMENTS_AT_ONCE)
        )
        while start < stop:
            with self._database.reading() as connection:
                found = connection.execute(listed.where(segments.c.stop > start)).all()
            for row in found:
                if row.start >= stop:
                    return
                try:
                    yield from Segment.parse(row.contents).read(self._files, start, stop, peaks)
                except FileLost:
                    if self._is_listed(row.key):  # otherwise retention has just deleted it
                        raise
            if len(found) < _SEGMENTS_AT_ONCE:
                return
            start = found[-1].stop

    def _is_listed(self, key: int) -> bool:
        with self._database.reading() as connection:
            return connection.scalar(select(segments.c.key).filter_by(key=key)) is not None
