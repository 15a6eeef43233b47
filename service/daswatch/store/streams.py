"""Streams: their settings, their state, and the adding of frames to them."""

import json
import logging
import sys
import time
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from pydantic import ValidationError

from daswatch.errors import Busy, Conflict, NotFound
from daswatch.schemas import StreamSettings
from daswatch.settings import MIB, Settings
from daswatch.store import entries, keys
from daswatch.store.broker import Broker
from daswatch.store.entries import Control, FrameEntry
from daswatch.store.events import Summary
from mvlsw import FormatError

log = logging.getLogger(__name__)

# What Redis spends on an entry or a member besides its value, roughly.
OVERHEAD = 128
FEED_LENGTH = 10_000
_RECENT_SECONDS, _MOST_RECENT = 10.0, 4096


@dataclass(frozen=True)
class Stream:
    id: str
    settings: StreamSettings
    created_ms: str  # tells a stream from an earlier one of the same id
    stored: bytes  # the settings as they were read


@dataclass(frozen=True)
class StreamState:
    """What is known of a stream at one instant."""

    stream: Stream
    status: dict[str, Any] | None  # the pipeline's, as last committed
    error: str | None
    worker: str | None
    next_sample: int
    backlog_frames: int
    backlog_bytes: int
    last_frame_age: float | None
    open_events: Counter[tuple[str, str]]  # by source and kind
    retained: tuple[int, int] | None
    meta: dict[str, str]

    @property
    def series_names(self) -> list[str]:
        return keys.series_in(self.meta)

    def count(self, name: str) -> int:
        return int(self.meta.get(name, 0))


@lru_cache(maxsize=1024)
def _parse(stream_id: str, stored: bytes) -> tuple[StreamSettings, str | None]:
    """The settings that this release knows, and why it cannot run the stream, if it cannot."""
    try:
        return StreamSettings.model_validate_json(stored), None
    except ValidationError as error:
        name = ".".join(map(str, error.errors()[0]["loc"]))
    reason = (
        f"stream {stream_id!r} has a setting, {name[:80]!r}, that this release cannot read: "
        "upgrade daswatch"
    )
    try:
        known = {k: v for k, v in json.loads(stored).items() if k in StreamSettings.model_fields}
        return StreamSettings.model_validate(known), reason
    except ValueError:
        raise FormatError(reason, "stream") from None


def unknown_stream(stream_id: str) -> NotFound:
    return NotFound(
        f"there is no stream {stream_id!r}: create it with PUT /v1/streams/{{id}}", "stream"
    )


class Streams:
    def __init__(self, broker: Broker, settings: Settings) -> None:
        self._broker = broker
        self._settings = settings
        self._recent: dict[str, tuple[float, Stream]] = {}  # with the time until which it serves

    def loads(self) -> dict[str, float]:
        """Each stream's id, in order, with its nominal samples a second."""
        with self._broker.client() as client:
            found = client.hgetall(keys.STREAMS)
        return dict(sorted((name.decode(), float(load)) for name, load in found.items()))

    def find(self, stream_id: str) -> Stream | None:
        with self._broker.client() as client:
            version, stored, created = client.hmget(
                keys.stream_key(stream_id, "meta"), "format", "settings", "created_ms"
            )
        self._recent.pop(stream_id, None)
        if stored is None:
            return None
        keys.check_format(version, f"stream {stream_id!r}")
        settings, fault = _parse(stream_id, stored)
        if fault:
            raise FormatError(fault, "stream")
        stream = Stream(stream_id, settings, created.decode(), stored)
        if len(self._recent) >= _MOST_RECENT:
            self._recent.clear()
        self._recent[stream_id] = (time.monotonic() + _RECENT_SECONDS, stream)
        return stream

    def recent(self, stream_id: str) -> Stream | None:
        """The stream as it was lately found, which will do for ``append``: that checks it."""
        until, stream = self._recent.get(stream_id, (0.0, None))
        return stream if time.monotonic() < until else None

    def get(self, stream_id: str) -> Stream:
        stream = self.find(stream_id)
        if stream is None:
            raise unknown_stream(stream_id)
        return stream

    def put(self, stream_id: str, settings: StreamSettings, was: Stream | None) -> bool:
        """Create or change a stream. False if somebody else has changed it since ``was``."""
        limit = self._settings.max_streams
        if not self._register(stream_id, settings.channels * settings.sample_rate, limit):
            raise Conflict(
                f"the limit of {limit} streams is reached: delete one, or raise "
                "DASWATCH_MAX_STREAMS",
                "stream",
            )
        previous, wanted = was.stored if was else b"", settings.model_dump_json()
        done = self._broker.run_on(stream_id, "configure", keys.FORMAT, previous, wanted)
        self.reconcile(stream_id)
        return bool(done)

    def _register(self, stream_id: str, load: float, limit: int) -> bool:
        return bool(self._broker.run("register", [keys.STREAMS], stream_id, load, limit))

    def reconcile(self, stream_id: str) -> None:
        """Make the registry agree with the stream's own keys, and go on until it is seen to.

        They lie in different slots, so no script can change both. A deletion that crossed a
        creation would otherwise leave a stream that takes frames and that no worker knows of.
        """
        while True:
            with self._broker.client() as client:
                stored = client.hget(keys.stream_key(stream_id, "meta"), "settings")
                if bool(client.hexists(keys.STREAMS, stream_id)) == (stored is not None):
                    return
                if stored is None:
                    client.hdel(keys.STREAMS, stream_id)
                    continue
            settings = json.loads(stored)  # not validated, so that a later release's is listed too
            self._register(stream_id, settings["channels"] * settings["sample_rate"], sys.maxsize)
            log.warning("listed a stream again", extra={"stream": stream_id})

    def delete(self, stream_id: str) -> None:
        removed = -1
        while removed < 0:
            series = [*keys.FIRST_SERIES, *self.series_names(stream_id)]
            fields = map(keys.series_field, series)
            removed = self._broker.run_on(stream_id, "delete_stream", *fields, series=series)
        with self._broker.client() as client:
            removed += client.hdel(keys.STREAMS, stream_id)
        self.reconcile(stream_id)
        if not removed:
            raise unknown_stream(stream_id)

    def append(self, stream: Stream, frame: FrameEntry) -> None:
        place: int | str | None = frame.first_sample
        if place is None:
            place = entries.NEXT if frame.start_time_ns is None else ""
        fields = entries.encode_frame(frame)
        size = len(fields[-1]) + OVERHEAD  # type: ignore[arg-type]
        limit = int(self._settings.max_backlog_mb * MIB)
        arguments = (stream.created_ms, limit, size, len(frame.samples), place, *fields)
        script_keys = keys.stream_keys(stream.id)[:2]  # meta and frames
        answer = self._broker.run("append", script_keys, *arguments, replicated=True)
        if answer[0] == b"missing":
            raise unknown_stream(stream.id)
        if answer[0] == b"full":
            raise Busy(
                f"the backlog is at its limit, with {int(answer[1]) / MIB:.1f} MiB of frames "
                "waiting: send this frame again shortly, and check that a worker is running"
            )

    def control(
        self, stream_id: str, control: str, first_channel: int = 0, last_channel: int | None = None
    ) -> str:
        """Queue a control behind the frames that are waiting, and return its entry id."""
        fields = entries.encode_control(Control(control, first_channel, last_channel))
        entry_id = self._broker.run_on(stream_id, "control", *fields)
        if entry_id is None:
            raise unknown_stream(stream_id)
        return entry_id.decode()

    def announce(self, stream_id: str, item_type: str, data: str) -> None:
        """Add an item to the live feed, unless the stream is gone."""
        self._broker.run_on(stream_id, "announce", FEED_LENGTH, item_type, data)

    def is_committed(self, stream_id: str, entry_id: str) -> bool:
        with self._broker.client() as client:
            cursor = client.hget(keys.stream_key(stream_id, "meta"), "cursor")
        if cursor is None:
            raise unknown_stream(stream_id)
        return entries.entry_order(cursor.decode()) >= entries.entry_order(entry_id)

    def state(self, stream_id: str) -> StreamState:
        """With a setting from a later release, it has the others, and says so in ``error``."""
        answer = self._broker.run_on(stream_id, "inspect")
        if answer is None:
            raise unknown_stream(stream_id)
        flat, now_ms, waiting, backlog, summaries, oldest, newest = answer
        meta = {k.decode(): v.decode() for k, v in zip(flat[::2], flat[1::2], strict=True)}
        keys.check_format(meta["format"], f"stream {stream_id!r}")
        stored = meta["settings"].encode()
        settings, fault = _parse(stream_id, stored)
        arrivals = [
            entries.entry_order(meta[f])[0] for f in ("last_accepted", "last_frame") if f in meta
        ]
        retained = None
        if oldest:
            length, start = map(int, newest[0].split()[2:])
            retained = (int(oldest[0].split()[3]), start + length)
        return StreamState(
            stream=Stream(stream_id, settings, meta["created_ms"], stored),
            status=json.loads(meta["status"]) if "status" in meta else None,
            error=fault or meta.get("error") or None,
            worker=meta["worker"] if int(meta.get("lease_until", 0)) > now_ms else None,
            next_sample=int(meta.get("next_sample", 0)),
            backlog_frames=waiting,
            backlog_bytes=backlog,
            last_frame_age=max(0, now_ms - max(arrivals)) / 1000 if arrivals else None,
            open_events=Counter((s.source, s.kind) for s in Summary.parse(summaries)),
            retained=retained,
            meta=meta,
        )

    def survey(self) -> tuple[list[StreamState], dict[str, str]]:
        """The state of each stream that this release can read, and why it cannot read the rest."""
        found, unreadable = [], {}
        for stream_id in self.loads():
            try:
                found.append(self.state(stream_id))
            except NotFound:
                continue  # being created or deleted
            except FormatError as error:
                unreadable[stream_id] = str(error)
        return found, unreadable

    def states(self) -> list[StreamState]:
        return self.survey()[0]

    def dead_letters(self, stream_id: str) -> list[dict[str, Any]]:
        with self._broker.client() as client:
            letters = client.xrange(keys.stream_key(stream_id, "dead_letters"))
        return [json.loads(fields[b"about"]) for _, fields in letters]

    def shed(self, stream_id: str, results_too: bool) -> None:
        series = self.series_names(stream_id)
        fields = map(keys.series_field, series)
        self._broker.run_on(stream_id, "shed", OVERHEAD, int(results_too), *fields, series=series)

    def series_names(self, stream_id: str) -> list[str]:
        """The series of which the stream has stored a block."""
        with self._broker.client() as client:
            fields = client.hkeys(keys.stream_key(stream_id, "meta"))
        return keys.series_in(field.decode() for field in fields)
