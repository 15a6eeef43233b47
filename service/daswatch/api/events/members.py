"""Reading events, each with the same members whichever release stored it."""

from collections.abc import Iterator
from typing import Any

from daswatch.records import EventQuery, Records

_LATER_MEMBERS: dict[str, Any] = {
    "severity_db": None,
    "peak_sample": None,
    "peak_channel": None,
    "channels_per_second": None,
    "metres_per_second": None,
    "closed_because": None,
    "review": None,
    "clip": False,
}


def completed(stored: dict[str, Any]) -> dict[str, Any]:
    """A stored event, with the members that it lacks."""
    event = stored | {name: value for name, value in _LATER_MEMBERS.items() if name not in stored}
    if not event["open"] and event["closed_because"] is None:
        event["closed_because"] = "merged" if "merged_into" in event["detail"] else "ended"
    return event


def all_events(records: Records, query: EventQuery) -> Iterator[dict[str, Any]]:
    """The events of every page of a query."""
    cursor = None
    while True:
        page = records.events.search(query, cursor)
        yield from map(completed, page.events)
        if (cursor := page.next) is None:
            return
