"""The readers of one service, and of one of its streams."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from daswatch.describe import iso_time
from daswatch.history import open_history
from daswatch.history.errors import HistoryOff, HistoryUnavailable
from daswatch.records.clock import Clock, remembered_anchors
from daswatch.records.events import Events
from daswatch.records.past import Past
from daswatch.records.samples import Samples
from daswatch.records.series import Series
from daswatch.settings import Settings
from daswatch.store import Store
from daswatch.store.recording import oldest_retained, progress_of
from daswatch.store.streams import StreamState
from mvlsw.pipeline.ordering.clock import time_at

if TYPE_CHECKING:
    from daswatch.history.history import History

_PURGE_SECONDS = 5.0  # that a request spends on a deletion; the recorder finishes a longer one


class StreamRecords:
    """One stream, for one request. With history off or away, it gives what the broker holds."""

    def __init__(self, store: Store, history: "History | None", state: StreamState) -> None:
        self.state = state
        self._past = Past(history, state.stream)
        self.clock = Clock(store, state, self._past)
        self.series = Series(store, state, self._past, self.clock)
        self.samples = Samples(store, state, self._past)

    @property
    def partial(self) -> bool:
        """Whether history was needed for what has been read so far, and was away."""
        return self._past.failure is not None

    def reach(self) -> dict[str, Any]:
        """How recording is going, and how far back each thing reaches. It needs no database."""
        state, progress = self.state, progress_of(self.state)
        is_on = self._past.is_on and (progress.on or state.status is None)
        recorded = progress.reach if self._past.is_on else {}
        starts = oldest_retained(state) | ({"samples": state.retained[0]} if state.retained else {})
        reach = {}
        for name in sorted(starts.keys() | recorded.keys()):
            retained = [{"start": starts[name]}] if name in starts else []
            kept = recorded.get(name, {})
            reach[name] = self._since(*retained, *filter(None, [kept]))
            if name in state.series_names:
                finest = filter(None, [kept.get("full_resolution")])
                reach[name]["full_resolution"] = (
                    self._since(*retained, *finest) or reach[name].copy()
                )
        return {
            "state": "off" if not is_on else "failing" if progress.error else "recording",
            "error": progress.error,
            "lag_seconds": round(progress.lag_seconds, 3),
            "archive_bytes": progress.archive_bytes,
            "lost": {what: loss._asdict() for what, loss in progress.lost.items()},
            "reach": reach,
        }

    def _since(self, *places: dict[str, Any]) -> dict[str, Any]:
        """The earliest of some places, each a start and perhaps its time."""
        if not places:
            return {}
        state, first = self.state, min(places, key=lambda place: place["start"])
        rate, start = state.stream.settings.sample_rate, first["start"]
        time_ns = first.get("time_ns") or time_at(remembered_anchors(state), rate, start)
        newest = state.status["pipeline"]["received_samples"] if state.status else start
        return {
            "start": start,
            "start_time": None if time_ns is None else iso_time(time_ns),
            "seconds": round(max(newest - start, 0) / rate, 3),
        }


class Records:
    """Safe to use from several threads. It connects to history on first use."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self.history = open_history(settings)
        self.events = Events(store, self.history)

    def require_history(self) -> "History":
        if self.history is None:
            raise HistoryOff
        return self.history

    def stream(self, state: StreamState) -> StreamRecords:
        return StreamRecords(self._store, self.history, state)

    def delete_stream(self, stream_id: str) -> None:
        """Delete a stream and its history. If history is away, a recorder does that part later."""
        if created_ms := self._store.recording.created_ms(stream_id):
            self._store.recording.note_deletion(stream_id, created_ms)
        self._store.streams.delete(stream_id)
        if self.history:
            with suppress(HistoryUnavailable):
                self.finish_deletions(_PURGE_SECONDS)

    def finish_deletions(self, seconds: float) -> None:
        """Delete the history of streams that have been deleted from the broker."""
        history, recording = self.require_history(), self._store.recording
        for stream_id, created_ms in recording.deletions():
            if recording.created_ms(stream_id) != created_ms:
                history.streams.mark_deleted(stream_id, created_ms)
                recording.forget_deletion(stream_id, created_ms)
        history.retention.purge(seconds)

    def close(self) -> None:
        if self.history:
            self.history.close()
