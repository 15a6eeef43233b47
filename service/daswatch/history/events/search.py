"""Finding a page of one stream's events in a time that does not grow with their number.

A filter that few events pass is served from their facets' index, and the result is sorted. One
that many pass is served by walking the index of the wanted order until the page is full. Counting
up to a cap tells which case it is. Adding 0 to a column keeps either planner off its indexes.
"""

import re
from typing import Any

from sqlalchemy import ColumnElement, Connection, and_, false, func, literal_column, or_, select
from sqlalchemy import tuple_ as row_of

from daswatch.history.events.filters import Filter, Place
from daswatch.history.events.rows import LENGTH_CLASSES, OPEN, longest, zone_text
from daswatch.history.tables import events, facets

Conditions = list[ColumnElement[bool]]
_FEW = 5000  # sorting this many costs about as much as the rest of a request


def _unindexed(column: Any) -> Any:
    return column + literal_column("0")


def _plain(text: str) -> str:
    """No stored name has a control character, and PostgreSQL refuses NUL."""
    return re.sub("[\0\n]", "\ufffd", text)


def _extent(table: Any, wanted: Filter) -> Conditions:
    """The conditions on channels and severity, which events and facets both have."""
    found = []
    if wanted.channels is not None:
        first, last = table.c.first_channel, table.c.last_channel
        found.append(or_(false(), *(and_(last >= a, first <= b) for a, b in wanted.channels)))
    if wanted.min_severity_db is not None:
        found.append(_unindexed(table.c.mildness) <= -wanted.min_severity_db)
    return found


def _facets(stream: int, wanted: Filter) -> Any:
    """The facets that may hold such events, or None if all may."""
    found = _extent(facets, wanted)
    if wanted.kinds:
        found.append(facets.c.kind.in_([_plain(kind) for kind in wanted.kinds]))
    if wanted.source is not None:
        found.append(facets.c.source == _plain(wanted.source))
    if wanted.zone is not None:
        without = func.replace(facets.c.zones, zone_text(_plain(wanted.zone)), "")
        found.append(without != facets.c.zones)
    return select(facets.c.key).where(facets.c.stream == stream, *found) if found else None


class _Search:
    def __init__(self, connection: Connection, stream: int, wanted: Filter, limit: int) -> None:
        self._connection, self._wanted, self._limit = connection, wanted, limit
        self._own = events.c.stream == stream
        self._facets = _facets(stream, wanted)
        self._by_severity = wanted.order == "severity"

    def run(self) -> list[Place]:
        wanted, start = self._wanted, events.c.start_sample
        in_facets = [] if self._facets is None else [_unindexed(events.c.facet).in_(self._facets)]
        overlaps = [events.c.stop_sample > wanted.start] if wanted.start is not None else []
        if wanted.verdict not in (None, "none"):
            reviewed = [events.c.verdict.is_not(None), events.c.verdict == wanted.verdict]
            return self._page([self._own, *reviewed, *overlaps, *in_facets], walk=False)

        found = []
        if wanted.start is not None:
            edge, length = wanted.start, events.c.length_class
            reaching = (
                and_(self._own, length == k, start.between(edge - longest(k), edge - 1))
                for k in LENGTH_CLASSES
            )
            found = self._page([or_(*reaching), *overlaps, *in_facets], walk=False)

        low, high = self._bounds()
        within = start.between(low, high)
        narrowed = [self._own if self._facets is None else events.c.facet.in_(self._facets), within]
        if (self._by_severity or self._facets is not None) and self._are_few(narrowed):
            return found + self._page(narrowed, walk=False)
        if self._by_severity:
            return found + self._page([self._own, *self._severe(low, high), *in_facets], walk=True)
        return found + self._page([self._own, within, *in_facets], walk=True)

    def _bounds(self) -> tuple[int, int]:
        """The first and last sample at which the page's other events can begin."""
        wanted = self._wanted
        low = -OPEN if wanted.start is None else wanted.start
        high = OPEN if wanted.stop is None else wanted.stop - 1
        if wanted.after and wanted.order == "asc":
            low = max(low, wanted.after.start_sample)
        if wanted.after and wanted.order == "desc":
            high = min(high, wanted.after.start_sample)
        return low, high

    def _severe(self, low: int, high: int) -> Conditions:
        """Conditions for a walk along the index of severities."""
        found = [_unindexed(events.c.start_sample).between(low, high)]
        if self._wanted.min_severity_db is not None:
            found.append(events.c.mildness <= -self._wanted.min_severity_db)
        return found

    def _are_few(self, conditions: Conditions) -> bool:
        cap = max(_FEW, 20 * self._limit)
        some = select(events.c.start_sample).where(*conditions).limit(cap)
        count = select(func.count()).select_from(some.subquery())
        return self._connection.execute(count).scalar_one() < cap

    def _page(self, conditions: Conditions, walk: bool) -> list[Place]:
        """The first events that meet the conditions, and those that no index serves."""
        wanted, columns = self._wanted, [events.c.start_sample, events.c.name]
        if self._by_severity:
            columns.insert(0, events.c.mildness)
        order = columns if walk else [_unindexed(columns[0]), *columns[1:]]
        found = select(*columns).where(*conditions, *_extent(events, wanted))
        if wanted.stop is not None:
            found = found.where(_unindexed(events.c.start_sample) < wanted.stop)
        if wanted.is_open is not None:
            is_open = events.c.stop_sample == OPEN
            found = found.where(is_open if wanted.is_open else ~is_open)
        if wanted.verdict == "none":
            found = found.where(events.c.review.is_(None))
        if wanted.after:
            after = (*wanted.after[:2], _plain(wanted.after.name))[-len(order) :]
            place = row_of(*order)
            found = found.where(place < after if wanted.order == "desc" else place > after)
        if wanted.order == "desc":
            order = [column.desc() for column in order]
        rows = self._connection.execute(found.order_by(*order).limit(self._limit))
        return [Place(*row) if self._by_severity else Place(0.0, *row) for row in rows]


def search(connection: Connection, stream: int, wanted: Filter, limit: int) -> list[Place]:
    """The places of the first ``limit`` events that pass, in order."""
    found = _Search(connection, stream, wanted, limit).run()
    return sorted(found, reverse=wanted.order == "desc")[:limit]
