"""Events, from history and from the broker, which has the changes that are not recorded yet."""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from daswatch.errors import NotFound
from daswatch.history.errors import HistoryOff
from daswatch.history.events.filters import Filter, Place, name_of, place_of
from daswatch.records.clock import Clock
from daswatch.records.event_query import (
    Event,
    EventPage,
    EventQuery,
    channel_runs,
    decode_cursor,
    encode_cursor,
)
from daswatch.records.past import Past
from daswatch.store import Store
from daswatch.store.streams import Stream
from mvlsw import InputError

if TYPE_CHECKING:
    from daswatch.history.history import History

_NOT_RECORDED = {"review": None, "clip": False}
_FETCHED_AT_ONCE = 500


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
        self._after = decode_cursor(cursor, query.order) if cursor else None
        self._pasts: dict[str, Past] = {}
        self._page = EventPage()

    def page(self, limit: int) -> EventPage:
        query, page = self._query, self._page
        ids = [query.stream] if query.stream else list(self._store.streams.loads())
        each = (
            self._in_stream(one, limit + 1) for one in ids[:: -1 if query.order == "desc" else 1]
        )
        every = (found for some in each for found in some)
        if query.order == "severity":
            first = heapq.nsmallest(limit + 1, every, key=lambda found: found[:4])
        else:
            first = list(islice(every, limit + 1))
        page.events = self._load(first[:limit])
        if len(first) > limit:
            mildness, stream, start, name, _ = first[limit - 1]
            page.next = encode_cursor(stream, Place(mildness, start, name), query.order)
        for past in self._pasts.values():
            page.partial |= past.failure is not None
            if query.verdict:
                past.check()
        return page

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
            "order",
        )
        wanted = Filter(**{name: getattr(query, name) for name in shared})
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
