"""Metrics, read from the broker at each scrape, so that they do not depend on any one process."""

import logging
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from daswatch.api.streams.state import pipeline_status
from daswatch.errors import BrokerUnavailable
from daswatch.store import Store
from daswatch.store.commits import LATENCY_BOUNDS
from daswatch.store.recording import Progress, progress_of
from daswatch.store.series import sources_among
from daswatch.store.streams import StreamState
from mvlsw.results import Rows

log = logging.getLogger(__name__)

_LONGEST_REASON = 300
# These have series before their first event, which increase() needs. Any other kind gets its own
# with its first event.
BUILT_IN_KINDS = (
    ("detector", "stripe"),
    ("detector", "disturbance"),
    ("detector", "dead_channel"),
    ("detector", "channel_fault"),
    ("detector", "level_shift"),
    ("gaps", "gap"),
)


@dataclass(frozen=True)
class _Seen:
    """One stream at the time of a scrape."""

    state: StreamState
    status: dict[str, Any]
    latest: list[Rows]
    history: Progress

    @property
    def created(self) -> float:
        return int(self.state.stream.created_ms) / 1000

    @property
    def silence(self) -> float:
        """A stream whose sender never started has been silent since it was created."""
        age = self.state.last_frame_age
        return max(0.0, time.time() - self.created) if age is None else age

    @property
    def kinds(self) -> list[tuple[str, str]]:
        """Sources and kinds. A replaced model's classes go, which keeps the labels bounded."""
        classes = [str(c) for rows in self.latest if rows.source == "model" for c in rows.classes]
        own = [("model", name) for name in dict.fromkeys([*classes, "unknown"])]
        counters = (field.split(":", 2) for field in self.state.meta if field.startswith("events:"))
        raised = [(source, kind) for _, source, kind in counters if source != "model"]
        return list(dict.fromkeys([*BUILT_IN_KINDS, *sorted(raised), *(own if classes else [])]))


Table = dict[str, tuple[str, Callable[[_Seen], float]]]
_COUNTERS: Table = {
    "samples_accepted": (
        "Rows accepted, with repeats.",
        lambda s: s.state.count("accepted_samples"),
    ),
    "samples_processed": ("Distinct rows run through.", lambda s: s.status["samples_placed"]),
    "samples_imputed": ("Rows in which a gap was filled.", lambda s: s.status["samples_imputed"]),
    "samples_lost": ("Rows in gaps too long to fill.", lambda s: s.status["samples_lost"]),
    "samples_duplicate": ("Rows that came again.", lambda s: s.status["samples_duplicate"]),
    "samples_late": ("Rows that came too late to be used.", lambda s: s.status["samples_late"]),
    "clock_jumps": ("Jumps of the sender's clock.", lambda s: s.status["clock_jumps"]),
    "sender_restarts": (
        "Restarts of the sender's sample counter.",
        lambda s: s.status["counter_restarts"],
    ),
    "frames_refused": ("Frames answered with 429.", lambda s: s.state.count("refused_frames")),
    "dead_letters": ("Malformed entries set aside.", lambda s: s.state.count("dead_letters")),
}
_GAUGES: Table = {
    "channels": ("The stream's channels.", lambda s: s.state.stream.settings.channels),
    "sample_rate_hertz": ("Rows a second, as set.", lambda s: s.state.stream.settings.sample_rate),
    "stream_start_time_seconds": ("When the stream was created.", lambda s: s.created),
    "dead_channels": ("Channels that are left out.", lambda s: len(s.status["dead_channels"])),
    "warming_up": ("1 while the baseline is being learnt.", lambda s: s.status["warming_up"]),
    "backlog_frames": ("Entries that are not yet committed.", lambda s: s.state.backlog_frames),
    "backlog_bytes": ("The bytes of those that came over HTTP.", lambda s: s.state.backlog_bytes),
    "last_frame_age_seconds": (
        "Time since the last frame, or since creation.",
        lambda s: s.silence,
    ),
    "history_enabled": ("1 if its worker keeps history.", lambda s: s.history.on),
    "history_failing": ("1 while history cannot be written.", lambda s: bool(s.history.error)),
    "history_lag_seconds": ("The age of what history lacks.", lambda s: s.history.lag_seconds),
    "history_archive_bytes": ("Its share of the archive.", lambda s: s.history.archive_bytes),
}


class ServiceCollector(Collector):
    """``of_alarms`` are the metrics that come from the database."""

    def __init__(self, store: Store, of_alarms: Iterable[Metric]) -> None:
        self._store, self._of_alarms = store, of_alarms

    def _see(self, state: StreamState) -> _Seen:
        stream_id = state.stream.id
        sources = sources_among(state.series_names)
        if "model" in sources and not state.stream.settings.model:
            sources.remove("model")
        latest = [self._store.series.rows_ending_at(stream_id, source) for source in sources]
        return _Seen(
            state, pipeline_status(state), [rows for rows in latest if rows], progress_of(state)
        )

    def _survey(self) -> tuple[dict[str, _Seen], dict[str, str | None]]:
        """The streams that can be read, and every stream's error."""
        states, unreadable = self._store.streams.survey()
        streams: dict[str, _Seen] = {}
        errors: dict[str, str | None] = dict(unreadable)
        for state in states:
            errors[state.stream.id] = state.error
            try:
                streams[state.stream.id] = self._see(state)
            except BrokerUnavailable:
                raise
            except Exception as error:
                # Whatever is wrong with one stream must not blind the alerts on all the others.
                log.warning("cannot read a stream: %r", error, extra={"stream": state.stream.id})
                errors[state.stream.id] = state.error or str(error)
        return streams, errors

    def _writable(self) -> bool:
        try:
            self._store.broker.check_writable()
        except BrokerUnavailable:
            return False
        return True

    def collect(self) -> Iterator[Metric]:
        yield from self._of_alarms
        if (data_dir := self._store.broker.data_dir) and data_dir.is_dir():
            free = shutil.disk_usage(data_dir).free
            yield GaugeMetricFamily(
                "daswatch_broker_disk_free_bytes", "Room on the embedded broker's disk.", free
            )
        writable = self._writable()
        up = "daswatch_broker_up", "1 if the broker answered this scrape."
        try:
            workers = len(self._store.leases.live_workers())
            memory = self._store.broker.memory_share()
            streams, errors = self._survey()
        except BrokerUnavailable:
            yield GaugeMetricFamily(*up, 0)
            return
        yield GaugeMetricFamily(*up, 1)
        yield GaugeMetricFamily("daswatch_broker_writable", "1 if it would take a frame.", writable)
        yield GaugeMetricFamily(
            "daswatch_broker_memory_ratio", "The fullest node's share of its limit.", memory
        )
        yield GaugeMetricFamily("daswatch_workers", "Workers that are alive.", workers)
        yield GaugeMetricFamily("daswatch_streams", "Streams that exist.", len(errors))
        yield from _errors(errors)
        yield from _plain(CounterMetricFamily, _COUNTERS, streams)
        yield from _plain(GaugeMetricFamily, _GAUGES, streams)
        yield from _events(streams)
        yield _probabilities(streams)
        yield _latency(streams)
        yield _history_losses(streams)


def _plain(family: Any, table: Table, streams: dict[str, _Seen]) -> Iterator[Metric]:
    for name, (meaning, read) in table.items():
        metric = family(f"daswatch_{name}", meaning, labels=["stream"])
        for stream_id, seen in streams.items():
            metric.add_metric([stream_id], read(seen))
        yield metric


def _errors(errors: dict[str, str | None]) -> list[Metric]:
    flag = GaugeMetricFamily(
        "daswatch_stream_error", "1 while the stream or its model cannot run.", labels=["stream"]
    )
    why = GaugeMetricFamily(
        "daswatch_stream_error_info", "The reason, while it lasts.", labels=["stream", "reason"]
    )
    for stream_id, error in errors.items():
        flag.add_metric([stream_id], bool(error))
        if error:
            why.add_metric([stream_id, error[:_LONGEST_REASON]], 1)
    return [flag, why]


def _events(streams: dict[str, _Seen]) -> list[Metric]:
    labels = ["stream", "source", "kind"]
    total = CounterMetricFamily("daswatch_events", "Events raised.", labels=labels)
    ongoing = GaugeMetricFamily("daswatch_open_events", "Events that last.", labels=labels)
    latest = GaugeMetricFamily(
        "daswatch_last_event_timestamp_seconds", "When an event last changed.", labels=labels
    )
    for stream_id, seen in streams.items():
        for source, kind in seen.kinds:
            values = [stream_id, source, kind]
            total.add_metric(values, seen.state.count(f"events:{source}:{kind}"))
            ongoing.add_metric(values, seen.state.open_events[source, kind])
            if milliseconds := seen.state.count(f"last_event:{source}:{kind}"):
                latest.add_metric(values, milliseconds / 1000)
    return [total, ongoing, latest]


def _probabilities(streams: dict[str, _Seen]) -> Metric:
    metric = GaugeMetricFamily(
        "daswatch_class_probability",
        "The latest probability, in the zone where it is highest.",
        labels=["stream", "source", "class"],
    )
    for stream_id, seen in streams.items():
        for rows in seen.latest:
            for name, value in zip(rows.classes, rows.values[-1].max(axis=0), strict=True):
                metric.add_metric([stream_id, rows.source, str(name)], float(value))
    return metric


def _history_losses(streams: dict[str, _Seen]) -> Metric:
    metric = CounterMetricFamily(
        "daswatch_history_lost", "Results that history could not keep.", labels=["stream", "what"]
    )
    for stream_id, seen in streams.items():
        counts = dict.fromkeys(["events", "clips", *seen.state.series_names], 0)
        counts |= {what: loss.count for what, loss in seen.history.lost.items()}
        for what, count in counts.items():
            metric.add_metric([stream_id, what], count)
    return metric


def _latency(streams: dict[str, _Seen]) -> Metric:
    metric = HistogramMetricFamily(
        "daswatch_frame_latency_seconds",
        "From a frame's acceptance to its commit.",
        labels=["stream"],
    )
    bounds = [*LATENCY_BOUNDS, "+Inf"]
    for stream_id, seen in streams.items():
        counts = accumulate(seen.state.count(f"latency:{bound}") for bound in bounds)
        seconds = seen.state.count("latency_ms") / 1000
        metric.add_metric([stream_id], list(zip(bounds, counts, strict=True)), seconds)
    return metric
