"""A stream's events in outline, for a picture of many streams and hours."""

from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import func, select

from daswatch.history.database import Database
from daswatch.history.events.filters import NO_SEVERITY
from daswatch.history.tables import events, facets

_MOST_SPANS = 1000


class Activity(NamedTuple):
    peaks: list[tuple[int, float | None]]  # a start, and the highest severity of those near it
    spans: list[tuple[str, int, int]]  # kind, start and stop. An open event's stop is far ahead


def activity(database: Database, stream: int, cells: range, kinds: Collection[str]) -> Activity:
    """A peak for each of ``cells`` in which an event began, and the longest spans of ``kinds``."""
    start = events.c.start_sample
    cell = ((start - cells.start) // cells.step).label("cell")
    peaks = (
        select(func.min(start), func.min(events.c.mildness), cell)
        .where(events.c.stream == stream, start.between(cells.start, cells.stop - 1))
        .group_by("cell")
    )
    spans = (
        select(facets.c.kind, start, events.c.stop_sample)
        .join(events, events.c.facet == facets.c.key)
        .where(facets.c.stream == stream, facets.c.kind.in_(kinds))
        .where(events.c.stop_sample > cells.start)
        .order_by((events.c.stop_sample - start).desc())
        .limit(_MOST_SPANS)
    )
    with database.reading() as connection:
        return Activity(
            [(at, None if m == NO_SEVERITY else -m) for at, m, _ in connection.execute(peaks)],
            [(kind, begin, end) for kind, begin, end in connection.execute(spans)],
        )
