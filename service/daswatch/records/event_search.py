"""Events, from history and from the broker, which has the changes that are not recorded yet."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import TYPE_CHECKING, NamedTuple

from daswatch.errors import NotFound
from daswatch.history.errors import HistoryOff
from daswatch.history.events.filters import Filter, Order, Place, name_of, place_of
from daswatch.records.clock import Clock
from daswatch.records.event_query import (
    Event,
    EventPage,
    EventQuery,
    channel_runs,
    decode_cursor,
    decode_places,
    encode_cursor,
    encode_places,
)
from daswatch.records.past import Past
from daswatch.store import Store
from daswatch.store.streams import Stream
from mvlsw import InputError

if TYPE_CHECKING:
    from daswatch.history.history import History

_NOT_RECORDED = {"review": None, "clip": False}
_FETCHED_AT_ONCE = 500
_WITHIN_A_STREAM: dict[str, Order] = {
    "asc": "asc",
    "oldest": "asc",
    "desc": "desc",
    "newest": "desc",
    "severity": "severity",
}


class _Found(NamedTuple):
    mildness: float
    stream: str
    start_sample: int
    name: str
    event: Event | None  # None if history has its latest version


class EventSearch:
    """One page of one query."""

    def __init__(
        self, store: Store, history: "History | None", query: EventQuery, cursor: str | None
    ) -> None:
        if history is None and query.verdict not in (None, "none"):
            raise HistoryOff
        self._store, self._history, self._query = store, history, query
        self._is_by_time = query.order in ("oldest", "newest")
        self._order = _WITHIN_A_STREAM[query.order]
        self._after, self._places = None, {}
        if cursor and self._is_by_time:
            self._places = decode_places(cursor)
        elif cursor:
            self._after = decode_cursor(cursor, self._order)
        self._pasts: dict[str, Past] = {}
        self._page = EventPage()

    def page(self, limit: int) -> EventPage:
        query, page = self._query, self._page
        ids = [query.stream] if query.stream else list(self._store.streams.loads())
        each = (
            self._in_stream(one, limit + 1) for one in ids[:: -1 if self._order == "desc" else 1]
        )
        every = self._by_time(each) if self._is_by_time else chain.from_iterable(each)
        if query.order == "severity":
            first = heapq.nsmallest(limit + 1, every, key=lambda found: found[:4])
        else:
            first = list(islice(every, limit + 1))
        page.events = self._load(first[:limit])
        if len(first) > limit:
            page.next = self._cursor_after(first[:limit])
        for past in self._pasts.values():
            page.partial |= past.failure is not None
            if query.verdict:
                past.check()
        return page

    def _cursor_after(self, found: list[_Found]) -> str:
        places = {one.stream: Place(one.mildness, one.start_sample, one.name) for one in found}
        if self._is_by_time:
            return encode_places(self._places | places)
        return encode_cursor(found[-1].stream, places[found[-1].stream], self._order)

    def _by_time(self, each: Iterator[list[_Found]]) -> Iterator[_Found]:
        """Merge the streams' lists. Those of streams with no clock come last."""
        sign = -1 if self._order == "desc" else 1

        def timed(some: list[_Found]) -> Iterator[tuple[float, _Found]]:
            id = some[0].stream
            with suppress(NotFound):  # it has just been deleted
                clock = Clock(self._store, self._store.streams.state(id), self._pasts[id])
                for found in some:
                    time_ns = clock.time_at(found.start_sample)
                    yield math.inf if time_ns is None else sign * time_ns, found

        merged = heapq.merge(*map(timed, filter(None, each)), key=lambda pair: pair[0])
        return (found for _, found in merged)

    def _in_stream(self, stream_id: str, limit: int) -> list[_Found]:
        try:
            stream = self._store.streams.get(stream_id)
            past = self._pasts[stream_id] = Past(self._history, stream)
            wanted = self._filter(stream, past)
        except (NotFound, InputError) as error:
            if self._query.stream:
                raise
            if isinstance(error, InputError):
                self._page.skipped.append(stream_id)
            return []
        if wanted is None:
            return []
        found = None
        if past and not wanted.is_open:  # the broker has every open event
            with past.optional():
                found = self._joined(stream, past, wanted, limit)
        if found is None:
            found = self._passing(past, wanted, self._retained(stream, wanted), limit)
        first = sorted(found, key=lambda one: one[0], reverse=wanted.order == "desc")[:limit]
        return [
            _Found(at.mildness, stream_id, at.start_sample, at.name, event) for at, event in first
        ]

    def _filter(self, stream: Stream, past: Past) -> Filter | None:
        """The query in one stream's samples and channels. None if the cursor is past the stream."""
        query = self._query
        shared = (
            "kinds",
            "source",
            "is_open",
            "start",
            "stop",
            "zone",
            "min_severity_db",
            "verdict",
        )
        given = {name: getattr(query, name) for name in shared}
        wanted = Filter(**given, order=self._order, after=self._places.get(stream.id))
        if self._after:
            last, place = self._after
            if stream.id == last:
                wanted = replace(wanted, after=place)
            elif query.order == "severity":  # among equals, streams come in order
                wanted = replace(
                    wanted, after=Place(place.mildness, 2**61 if stream.id < last else -1, "")
                )
            elif (stream.id < last) == (query.order == "asc"):
                return None
        if (query.start_time_ns, query.stop_time_ns) != (None, None):
            clock = Clock(self._store, self._store.streams.state(stream.id), past)
            if query.start_time_ns is not None:
                wanted = replace(
                    wanted, start=max(clock.sample_at(query.start_time_ns), query.start or 0)
                )
            if query.stop_time_ns is not None:
                stop = clock.sample_at(query.stop_time_ns, end=True)
                wanted = replace(wanted, stop=stop if query.stop is None else min(stop, query.stop))
        if (query.min_depth, query.max_depth) != (None, None):
            if (depths := stream.settings.depths()) is None:
                raise InputError(
                    f"stream {stream.id!r} has no depths: give it a geometry", "min_depth"
                )
            wanted = replace(
                wanted, channels=channel_runs(depths, query.min_depth, query.max_depth)
            )
        return wanted

    def _joined(
        self, stream: Stream, past: Past, wanted: Filter, limit: int
    ) -> list[tuple[Place, Event | None]]:
        # The broker is read first, since an event leaves it only once history has it.
        newer = [event for _, event in self._store.events.changed(stream.id, past.row.cursor)]
        replaced = {name_of(event["id"]) for event in newer}
        recorded = past.history.events.search(past.row.key, wanted, limit + len(replaced))
        kept = [(place, None) for place in recorded if place.name not in replaced]
        return [*kept, *self._passing(past, wanted, iter(newer), None)]

    def _retained(self, stream: Stream, wanted: Filter) -> Iterator[Event]:
        """The broker's events that may pass, in the order of their starts."""
        events, given = self._store.events, ("kinds", "source", "is_open", "start", "stop")
        found = events.search(stream.id, **{name: getattr(wanted, name) for name in given})
        ids = [
            one.id
            for one in found[:: -1 if wanted.order == "desc" else 1]
            if wanted.order == "severity"
            or wanted.follows(Place(0.0, one.start_sample, name_of(one.id)))
        ]
        for first in range(0, len(ids), _FETCHED_AT_ONCE):
            yield from events.fetch(stream.id, ids[first : first + _FETCHED_AT_ONCE])

    def _passing(
        self, past: Past, wanted: Filter, events: Iterator[Event], limit: int | None
    ) -> list[tuple[Place, Event | None]]:
        """Those of the broker's events that pass. Past ``limit``, only if they could come first."""
        is_in_order = wanted.order != "severity" and wanted.verdict is None
        passing = list(islice(filter(wanted.passes, events), limit if is_in_order else None))
        if wanted.verdict:
            recorded = recorded_versions(past, [name_of(event["id"]) for event in passing])
            verdicts = {e["id"]: e["review"]["verdict"] for e in recorded.values() if e["review"]}
            passing = [e for e in passing if verdicts.get(e["id"], "none") == wanted.verdict]
        return [(place_of(event, wanted.order), event) for event in passing]

    def _load(self, found: list[_Found]) -> list[Event]:
        names = defaultdict(list)
        for one in found:
            names[one.stream].append(one.name)
        recorded = {
            stream: recorded_versions(self._pasts[stream], names[stream]) for stream in names
        }
        versions = ((recorded[one.stream].get(one.name), one.event) for one in found)
        return [latest_version(old, new) for old, new in versions if old or new]


def latest_version(recorded: Event | None, retained: Event | None) -> Event:
    """An event as the broker has it, if it does, with history's review and clip."""
    remarks = {name: (recorded or _NOT_RECORDED)[name] for name in _NOT_RECORDED}
    return (retained or recorded or {}) | remarks


def recorded_versions(past: Past, names: list[str]) -> dict[str, Event]:
    with past.optional():
        return (
            past.history.events.fetch(past.row.key, names)
            if names and past and not past.failure
            else {}
        )
    return {}
