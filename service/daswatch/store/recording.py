"""The broker's side of recording: what waits for history, and how far the recorder has got.

The cursors that count are those in the database. The copies here only tell trimming what may go.
"""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from daswatch.settings import MIB, Settings
from daswatch.store import keys
from daswatch.store.broker import Broker
from daswatch.store.series import retained_bytes
from daswatch.store.streams import OVERHEAD, Stream, StreamState

_MOST_DELETED = 10_000  # with history off nobody takes them away


class Counters(NamedTuple):
    """Fields of a stream's meta, which are cheap to poll and change when there is work."""

    created_ms: str
    cursor: str
    event_change: str
    block_bytes: str  # of all the blocks ever committed
    flushes: str


class Loss(NamedTuple):
    """How many events, clips or blocks history could not keep, and between which samples."""

    count: int  # type: ignore[assignment]
    start: int
    stop: int


@dataclass(frozen=True)
class Progress:
    """How the recording of a stream is going."""

    on: bool  # whether the worker that last committed keeps history
    error: str | None
    lag_seconds: float  # the age of the oldest result that history lacks
    archive_bytes: int
    lost: dict[str, Loss]  # by "events", "clips" or the name of a series
    reach: dict[str, Any]  # how far back history goes, as the recorder last saw it


@dataclass
class Report:
    """What the recorder tells the broker after a round. None leaves a value as it is."""

    error: str = ""
    events: int | None = None  # the last change that history holds
    series: dict[str, int] = field(default_factory=dict)  # the sample that each is archived to
    clips_need: int | None = None  # the first sample that a clip may still need
    clips_pending: int | None = None
    lost_clips: list[range] = field(default_factory=list)
    complete_at: str | None = None  # the stream's cursor, if all results up to it are recorded
    archive_bytes: int | None = None
    reach: dict[str, Any] | None = None


def progress_of(state: StreamState) -> Progress:
    meta, lost = state.meta, {}
    for what in (name.removeprefix("lost:") for name in meta if name.startswith("lost:")):
        numbers = (state.count(f"{part}:{what}") for part in ("lost", "lost_from", "lost_to"))
        lost[next(iter(keys.series_in([what])), what)] = Loss(*numbers)
    on = state.count("history_wait") > 0 if "history_wait" in meta else "clip_lookback" in meta
    since = state.count("unrecorded_since") if on else 0
    return Progress(
        on=on,
        error=(on and meta.get("history_error")) or None,
        lag_seconds=max(0.0, time.time() - since / 1000) if since else 0.0,
        archive_bytes=state.count("archive_bytes"),
        lost=lost,
        reach=json.loads(meta.get("history_reach", "{}")),
    )


def oldest_retained(state: StreamState) -> dict[str, int]:
    """The first sample of each log that the broker holds, and that from which it has all events."""
    fields = {name: f"oldest:{keys.series_field(name)}" for name in state.series_names}
    found = {name: state.count(one) for name, one in fields.items() if one in state.meta}
    if found:
        found["events"] = state.count("oldest:events") or min(found.values())
    return found


def dropped_early(state: StreamState) -> int:
    """The sample before which trimming stopped waiting for clips."""
    return state.count("dropped_early")


def latest_change(state: StreamState) -> int:
    return state.count("event_change")


class Recording:
    def __init__(self, broker: Broker, settings: Settings) -> None:
        self._broker = broker
        self._settings = settings

    def counters(self, stream_ids: Sequence[str]) -> dict[str, Counters]:
        """Those of each stream whose node answers."""
        metas = [keys.stream_key(stream_id, "meta") for stream_id in stream_ids]
        answers = self._broker.run_each("read_fields", metas, *Counters._fields)
        return {
            stream_id: Counters(*[value.decode() if value else "0" for value in found])
            for stream_id, found in zip(stream_ids, answers, strict=True)
            if found
        }

    def created_ms(self, stream_id: str) -> str | None:
        """When the stream of this id was made, even if its settings cannot be read."""
        with self._broker.client() as client:
            found = client.hget(keys.stream_key(stream_id, "meta"), "created_ms")
        return found and found.decode()

    def begin(self, stream: Stream, lookback: int) -> None:
        """Number the events of an older release, and keep ``lookback`` samples for clips."""
        self._broker.run_on(stream.id, "record_begin", stream.created_ms, lookback)

    def anchors(self, stream_id: str) -> dict[int, int]:
        """The clock's anchors that history lacks: each one's time, by its sample."""
        with self._broker.client() as client:
            found = client.hgetall(keys.stream_key(stream_id, "anchors"))
        return {int(sample): int(time_ns) for sample, time_ns in found.items()}

    def drop_anchors(self, stream_id: str, samples: list[int]) -> None:
        if samples:
            with self._broker.client() as client:
                client.hdel(keys.stream_key(stream_id, "anchors"), *samples)

    def report(self, stream: Stream, report: Report) -> None:
        settings = self._settings
        meta = {
            "history_error": report.error,
            "recorded:events": report.events,
            "clips_need": report.clips_need,
            "clips_pending": report.clips_pending,
            "archive_bytes": report.archive_bytes,
            "history_reach": None if report.reach is None else json.dumps(report.reach),
            **{f"recorded:{keys.series_field(name)}": n for name, n in report.series.items()},
        }
        plan = {
            "created_ms": stream.created_ms,
            "meta": {name: str(value) for name, value in meta.items() if value is not None},
            "lost_clips": [[str(rows.start), str(rows.stop)] for rows in report.lost_clips],
            "complete_at": report.complete_at or False,
            "series": [
                {"field": keys.series_field(name), "limit": retained_bytes(settings, name)}
                for name in report.series
            ],
            "overhead": OVERHEAD,
            "retain_events": settings.retain_events,
            "retain_sample_bytes": settings.retain_samples_mb * MIB,
        }
        self._broker.run_on(stream.id, "record_progress", json.dumps(plan), series=[*report.series])

    def note_deletion(self, stream_id: str, created_ms: str) -> None:
        """Say that a stream is being deleted. One that is merely lost keeps its history."""
        with self._broker.client() as client:
            client.zadd(keys.DELETED, {f"{created_ms} {stream_id}": time.time()})
            client.zremrangebyrank(keys.DELETED, 0, -_MOST_DELETED - 1)

    def deletions(self) -> list[tuple[str, str]]:
        """The id and creation time of each stream whose history is to be deleted."""
        with self._broker.client() as client:
            found = [note.decode().split(" ", 1) for note in client.zrange(keys.DELETED, 0, -1)]
        return [(stream_id, created_ms) for created_ms, stream_id in found]

    def forget_deletion(self, stream_id: str, created_ms: str) -> None:
        with self._broker.client() as client:
            client.zrem(keys.DELETED, f"{created_ms} {stream_id}")
