"""Moving a stream's events, and the anchors of its clock, from the broker to the database."""

from typing import Any

from daswatch.history.history import History
from daswatch.records.clock import remembered_anchors
from daswatch.store import Store
from daswatch.store.recording import progress_of
from daswatch.store.streams import Stream, StreamState

_EVENTS_AT_ONCE = 1000
_PAGES = 10  # a round


def _ended_unseen(event: dict[str, Any]) -> dict[str, Any]:
    detail = event["detail"] | {"end_unknown": True}
    return event | {"open": False, "closed_because": "ended", "detail": detail}


class EventRecorder:
    """Making one claims the stream, which ends any other recorder's right to write it."""

    def __init__(self, store: Store, history: History, stream: Stream) -> None:
        self._store, self._history, self._stream = store, history, stream
        # The cursor is the broker's last change to events that is recorded.
        self.claim, self.cursor = history.streams.claim(stream)
        self._losses_seen: int | None = None
        self._anchors_from = 0

    def record_events(self, state: StreamState) -> bool:
        """False if there are more than one round takes."""
        for _ in range(_PAGES):
            found = self._store.events.changed(self._stream.id, self.cursor, _EVENTS_AT_ONCE)
            if found:
                self._record([event for _, event in found], found[-1][0])
            if len(found) < _EVENTS_AT_ONCE:
                self._close_lost(state)
                return True
        return False

    def record_anchors(self, state: StreamState) -> None:
        waiting = self._store.recording.anchors(self._stream.id)
        remembered = {s: t for s, t in remembered_anchors(state) if s >= self._anchors_from}
        if anchors := remembered | waiting:
            self._history.anchors.record(self.claim, anchors)
            self._store.recording.drop_anchors(self._stream.id, list(waiting))
            self._anchors_from = max(anchors) + 1

    def _record(self, events: list[dict[str, Any]], cursor: int) -> None:
        self._history.events.record(self.claim, self._stream.settings.channels, events, cursor)
        self.cursor = cursor

    def _close_lost(self, state: StreamState) -> None:
        """The broker never drops an open event, so one that it lacks has ended and been lost."""
        lost = progress_of(state).lost.get("events")
        if (losses := lost.count if lost else 0) == self._losses_seen:
            return
        still_open = {e["id"]: e for e in self._history.events.still_open(self.claim.key)}
        for event in self._store.events.fetch(self._stream.id, list(still_open)):
            del still_open[event["id"]]
        if still_open:
            self._record([_ended_unseen(event) for event in still_open.values()], self.cursor)
        self._losses_seen = losses
