"""Events, from history and from the broker, which has the changes that are not recorded yet."""

import base64
import heapq
import json
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, FiniteFloat, TypeAdapter

from daswatch.errors import NotFound
from daswatch.history.errors import HistoryOff
from daswatch.history.events.filters import Filter, Order, Place, name_of, place_of
from daswatch.records.clock import Clock
from daswatch.records.past import Past
from daswatch.store import Store
from daswatch.store.streams import Stream
from mvlsw import InputError

if TYPE_CHECKING:
    from daswatch.history.history import History

Event = dict[str, Any]
_NOT_RECORDED = {"review": None, "clip": False}
_Sample = Annotated[int, Field(ge=-(2**61), le=2**61)]
_CURSOR: TypeAdapter[Any] = TypeAdapter(
    tuple[str, _Sample, str] | tuple[str, _Sample, str, FiniteFloat]
)
_FETCHED_AT_ONCE = 500
_MOST_RUNS = 64  # of channels, that a range of depths is turned into


@dataclass(frozen=True)
class EventQuery:
    """None lets every event through. Ranges are those that an event must overlap."""

    stream: str | None = None
    kinds: Collection[str] = ()
    source: str | None = None
    is_open: bool | None = None
    start: int | None = None
    stop: int | None = None
    start_time_ns: int | None = None
    stop_time_ns: int | None = None
    zone: str | None = None
    min_depth: float | None = None
    max_depth: float | None = None
    min_severity_db: float | None = None
    verdict: str | None = None  # "real", "false", or "none" for events with no review
    order: Order = "asc"  # by stream and start, either way; or the severest first


@dataclass
class EventPage:
    events: list[Event] = field(default_factory=list)
    next: str | None = None
    partial: bool = False  # history is away, so these are only those that the broker holds
    skipped: list[str] = field(default_factory=list)  # streams with no clock or no depths to go by


class _Found(NamedTuple):
    mildness: float
    stream: str
    start_sample: int
    name: str
    event: Event | None  # None if history has its latest version


def _encode_cursor(last: _Found, order: Order) -> str:
    place = [last.stream, last.start_sample, f"{last.stream}:{last.name}"]
    text = json.dumps([*place, last.mildness] if order == "severity" else place)
    return base64.urlsafe_b64encode(text.encode()).decode().rstrip("=")


def _decode_cursor(cursor: str, order: Order) -> tuple[str, Place]:
    try:
        stream, start, event_id, *mildness = _CURSOR.validate_json(
            base64.urlsafe_b64decode(cursor + "==")
        )
        (first,) = mildness if order == "severity" else [*mildness, 0.0]
    except ValueError:
        raise InputError("the cursor must be the `next` of an earlier page", "cursor") from None
    return stream, Place(first, start, name_of(event_id))


def _channel_runs(
    depths: list[float], low: float | None, high: float | None
) -> list[tuple[int, int]]:
    """The runs of channels within a range of depths. A fibre that turns back has several.

    Where the range falls between two channels, the pair is reversed, so that an event needs both.

    >>> _channel_runs([0, 10, 20, 30, 20, 10], 5, 20), _channel_runs([0, 10, 20], 12, 13)
    ([(1, 2), (4, 5)], [(2, 1)])
    """
    at = np.array(depths)
    side = (at > (np.inf if high is None else high)) * 1 - (at < (-np.inf if low is None else low))
    edges = np.flatnonzero(np.diff(np.r_[False, side == 0, False])).reshape(-1, 2).tolist()
    runs = [(first, stop - 1) for first, stop in edges]
    runs += [(i + 1, i) for i in np.flatnonzero(side[1:] * side[:-1] < 0).tolist()]
    return (
        runs
        if len(runs) <= _MOST_RUNS
        else [(min(min(r) for r in runs), max(max(r) for r in runs))]
    )


class EventSearch:
    """One page of one query."""

    def __init__(
        self, store: Store, history: "History | None", query: EventQuery, cursor: str | None
    ) -> None:
        if history is None and query.verdict not in (None, "none"):
            raise HistoryOff
        self._store, self._history, self._query = store, history, query
        self._after = _decode_cursor(cursor, query.order) if cursor else None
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
        page.next = _encode_cursor(first[limit - 1], query.order) if len(first) > limit else None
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
                wanted, channels=_channel_runs(depths, query.min_depth, query.max_depth)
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
