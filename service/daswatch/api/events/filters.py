"""The filters of a listing of events. A slip in one must never read as "no events"."""

from collections.abc import Iterator
from typing import Annotated, Literal

from fastapi import Depends, Query

from daswatch.api.spans import TheSpan
from daswatch.api.streams.state import zones_of
from daswatch.records import EventPage, EventQuery, Records
from daswatch.spelling import near_miss, not_known
from daswatch.store import Store
from daswatch.store.series import sources_among
from daswatch.store.streams import StreamState
from mvlsw import InputError

_SOURCES = {"detector", "model", "gaps"}
_KINDS = {"stripe", "disturbance", "dead_channel", "channel_fault", "level_shift", "gap", "unknown"}

_Name = Annotated[str | None, Query(max_length=128)]
_Number = Annotated[float | None, Query(ge=-1e9, le=1e9)]


async def _query(
    span: TheSpan,
    stream: str | None = None,
    kind: Annotated[list[str] | None, Query(description="May be given more than once.")] = None,
    source: _Name = None,
    is_open: Annotated[bool | None, Query(alias="open")] = None,
    zone: _Name = None,
    min_depth: _Number = None,
    max_depth: _Number = None,
    min_severity_db: _Number = None,
    verdict: Annotated[
        Literal["real", "false", "none", ""] | None, Query(description="none: not reviewed yet.")
    ] = None,
    order: Literal["asc", "desc", "severity"] = "asc",
) -> EventQuery:
    if min_depth is not None and max_depth is not None and max_depth < min_depth:
        raise InputError("max_depth is less than min_depth: swap them", "max_depth")
    kinds = tuple(dict.fromkeys(filter(None, kind or ())))
    if len(kinds) > 256:
        raise InputError("give at most 256 kinds, or leave kind out", "kind")
    return EventQuery(
        stream=stream or None,
        kinds=kinds,
        source=source or None,
        is_open=is_open,
        start=span.start,
        stop=span.stop,
        start_time_ns=span.start_time_ns,
        stop_time_ns=span.stop_time_ns,
        zone=zone or None,
        min_depth=min_depth,
        max_depth=max_depth,
        min_severity_db=min_severity_db,
        verdict=verdict or None,
        order=order,
    )


TheQuery = Annotated[EventQuery, Depends(_query)]


def check_names(query: EventQuery, store: Store, records: Records) -> list[str]:
    """Refuse a source, zone or kind that can only be a slip. Gives notes on doubtful kinds."""
    other_kinds = [kind for kind in query.kinds if kind not in _KINDS]
    if not (other_kinds or query.zone or query.source not in (None, *_SOURCES)):
        return []
    states = [store.streams.state(query.stream)] if query.stream else store.streams.states()
    raised = {pair for state in states for pair in _raised(state)}
    sources = _SOURCES | {source for source, _ in raised}
    sources.update(*(sources_among(state.series_names) for state in states))
    if query.source and query.source not in sources:
        raise not_known("source", query.source, sources)
    zones = {zone["name"] for state in states for zone in zones_of(state)}
    if query.zone and query.zone not in zones:
        # Earlier events keep the names of zones that have been replaced since.
        earlier = records.events.search(EventQuery(stream=query.stream, zone=query.zone), None, 1)
        if not (earlier.events or earlier.partial):
            raise not_known("zone", query.zone, zones)
    return _check_kinds(other_kinds, {kind for _, kind in raised}, store)


def _raised(state: StreamState) -> Iterator[tuple[str, str]]:
    """The source and kind of every event that the stream has ever had."""
    for field in state.meta:
        if field.startswith("events:"):
            _, source, kind = field.split(":", 2)
            yield source, kind


def _check_kinds(kinds: list[str], raised: set[str], store: Store) -> list[str]:
    """Any text may be the class of a model that is yet to be trained, so most get only a note."""
    if set(kinds) <= raised:
        return []
    classes = (model.description.get("classes", ()) for model in store.models.all())
    known = _KINDS | raised | {str(name) for names in classes for name in names}
    unknown = [kind for kind in kinds if kind not in known]
    for kind in unknown:
        if near_miss(kind, _KINDS):
            raise not_known("kind", kind, _KINDS)
    return [str(not_known("kind", kind, known)) for kind in unknown[:5]]


def page_notes(page: EventPage) -> list[str]:
    """What a reader must know before taking a page to be all that there is."""
    notes = []
    if page.partial:
        notes.append("history cannot be reached, so older events are missing: try again later")
    if page.skipped:
        notes.append(
            "these streams are left out, as they lack the clock or the geometry that the filter "
            f"needs, or cannot be read: {', '.join(map(repr, page.skipped))}"
        )
    return notes
