"""A stream's state as the API shows it, and its clock."""

from typing import Any

from daswatch.describe import iso_time
from daswatch.schemas import StreamSettings
from daswatch.store.series import logs_among, sources_among
from daswatch.store.streams import StreamState
from mvlsw.pipeline import Pipeline
from mvlsw.pipeline.ordering.clock import time_at
from mvlsw.zones import make_zones


def pipeline_status(state: StreamState) -> dict[str, Any]:
    """The status as last committed, or that of a pipeline which has had no frame."""
    if state.status:
        return state.status["pipeline"]
    return Pipeline(state.stream.settings.for_pipeline()).status()


def clock_of(state: StreamState) -> list[list[int]]:
    """The ``[sample, time_ns]`` anchors of a stream's clock; none if it has no clock."""
    if state.status:
        return state.status["pipeline"]["clock"]
    start_time_ns = state.stream.settings.start_time_ns
    return [] if start_time_ns is None else [[0, start_time_ns]]


def time_of(state: StreamState, sample: int) -> str | None:
    """A sample's UTC time, where the stream has a clock."""
    time_ns = time_at(clock_of(state), state.stream.settings.sample_rate, sample)
    return None if time_ns is None else iso_time(time_ns)


def _changed_zones(settings: StreamSettings) -> dict[str, Any]:
    """The zones after a PATCH, which the status shows only once a worker has taken it up."""
    if not settings.replaced:
        return {}
    zones = make_zones(settings.channels, settings.for_pipeline().zones)
    return {"zones": [vars(zone) for zone in zones]}


def stream_json(state: StreamState) -> dict[str, Any]:
    settings, status = state.stream.settings, pipeline_status(state)
    model = state.status and state.status["model"]
    return {
        "id": state.stream.id,
        "created_ns": int(state.stream.created_ms) * 1_000_000,
        **settings.model_dump(exclude={"replaced"}),
        **status,
        **_changed_zones(settings),
        "next_sample": state.next_sample,
        "backlog_frames": state.backlog_frames,
        "backlog_bytes": state.backlog_bytes,
        "last_frame_age": state.last_frame_age,
        "open_events": state.open_events.total(),
        "dead_letters": state.count("dead_letters"),
        "model_version": model["version"] if model else None,
        "retained": state.retained and dict(zip(("start", "stop"), state.retained, strict=True)),
        "sources": sources_among(state.series_names),
        "series": logs_among(state.series_names),
        "worker": state.worker,
        "error": state.error,
    }
