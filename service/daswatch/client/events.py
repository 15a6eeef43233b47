"""Events, their clips and their reviews."""

from collections.abc import Iterator, Sequence
from typing import Literal

from daswatch.answers.events import ClipPart
from daswatch.client.answers import (
    Event,
)
from daswatch.client.base import Calls, Time, span
from daswatch.client.encoding import json_body
from daswatch.client.transport import segment


def _event(event_id: str, *more: str) -> str:
    return "/".join(("/v1/events", segment(event_id), *more))


class EventCalls(Calls):
    def events(
        self,
        stream: str | None = None,
        *,
        kind: str | Sequence[str] | None = None,
        source: str | None = None,
        open: bool | None = None,
        start: int | None = None,
        stop: int | None = None,
        start_time: Time | None = None,
        stop_time: Time | None = None,
        zone: str | None = None,
        min_depth: float | None = None,
        max_depth: float | None = None,
        min_severity_db: float | None = None,
        verdict: Literal["real", "false", "none"] | None = None,
        order: Literal["asc", "desc", "severity", "oldest", "newest"] = "asc",
        page_size: int | None = None,
    ) -> Iterator[Event]:
        """The events that pass every filter given, fetched a page at a time.

        A ``RuntimeWarning`` says so if some may be missing, as when history cannot be reached.
        """
        query = {
            **span(start, stop, start_time, stop_time),
            "stream": stream,
            "kind": kind,
            "source": source,
            "open": open,
            "zone": zone,
            "min_depth": min_depth,
            "max_depth": max_depth,
            "min_severity_db": min_severity_db,
            "verdict": verdict,
            "order": order,
            "limit": page_size,
        }
        for page in self._pages("/v1/events", query):
            yield from page["events"]

    def event(self, event_id: str) -> Event:
        return self._json("GET", _event(event_id))

    def clip(self, event_id: str, *, part: str | None = None) -> bytes:
        """The raw samples around an event, as the bytes of a PRODML HDF5 file."""
        return self._transport.request("GET", _event(event_id, "clip"), {"part": part}).content

    def clip_parts(self, event_id: str) -> list[ClipPart]:
        """The samples and channels that an event's clip holds."""
        return self._json("GET", _event(event_id, "clip-parts"))["parts"]

    def review(
        self,
        event_id: str,
        verdict: Literal["real", "false"],
        *,
        label: str | None = None,
        comment: str | None = None,
    ) -> Event:
        """Mark an event as real or false, in place of any earlier review."""
        members = {"verdict": verdict, "label": label, "comment": comment}
        return self._json("PUT", _event(event_id, "review"), **json_body(members))

    def withdraw_review(self, event_id: str) -> None:
        self._transport.request("DELETE", _event(event_id, "review"))
