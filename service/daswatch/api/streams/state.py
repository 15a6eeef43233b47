"""A stream's state as the API shows it, and its clock."""

from typing import Any

from daswatch.describe import iso_time
from daswatch.records import StreamRecords
from daswatch.store.series import logs_among, sources_among
from daswatch.store.streams import StreamState
from mvlsw.pipeline import Pipeline
from mvlsw.zones import make_zones


def pipeline_status(state: StreamState) -> dict[str, Any]:
    """The status as last committed, or that of a pipeline which has had no frame."""
    if state.status:
        return state.status["pipeline"]
    return Pipeline(state.stream.settings.for_pipeline()).status()


def time_of(view: StreamRecords, sample: int) -> str | None:
    """A sample's UTC time, where the stream has a clock."""
    time_ns = view.clock.time_at(sample)
    return None if time_ns is None else iso_time(time_ns)


def zones_of(state: StreamState) -> list[dict[str, Any]]:
    """The zones in force. After a PATCH, the status shows them only once a worker has followed."""
    settings = state.stream.settings
    if state.status and not settings.replaced:
        return state.status["pipeline"]["zones"]
    return [vars(zone) for zone in make_zones(settings.channels, settings.for_pipeline().zones)]


def stream_json(view: StreamRecords) -> dict[str, Any]:
    state = view.state
    settings, status = state.stream.settings, pipeline_status(state)
    model = state.status and state.status["model"]
    return {
        "id": state.stream.id,
        "created_ns": int(state.stream.created_ms) * 1_000_000,
        **settings.model_dump(exclude={"replaced"}),
        **status,
        "zones": zones_of(state),
        "next_sample": state.next_sample,
        "backlog_frames": state.backlog_frames,
        "backlog_bytes": state.backlog_bytes,
        "last_frame_age": state.last_frame_age,
        "open_events": state.open_events.total(),
        "dead_letters": state.count("dead_letters"),
        "model_version": model["version"] if model else None,
        "retained": state.retained and dict(zip(("start", "stop"), state.retained, strict=True)),
        "history": view.reach(),
        "sources": sources_among(state.series_names),
        "series": logs_among(state.series_names),
        "worker": state.worker,
        "error": state.error,
    }
