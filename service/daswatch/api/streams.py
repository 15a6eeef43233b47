"""Creating, changing, showing and deleting streams."""

from typing import Any

from fastapi import APIRouter, Response

from daswatch.api.deps import (
    ADMIN,
    INGEST,
    READ,
    READ_OR_INGEST,
    Id,
    TheSettings,
    TheStore,
    TheStream,
)
from daswatch.describe import iso_time
from daswatch.errors import Conflict, NotFound
from daswatch.schemas import StreamChanges, StreamSettings
from daswatch.store import Store
from daswatch.store.series import logs_among, sources_among
from daswatch.store.streams import StreamState
from mvlsw import InputError, Model
from mvlsw.pipeline import Pipeline
from mvlsw.pipeline.ordering.clock import time_at

router = APIRouter(prefix="/v1/streams", tags=["streams"])


def pipeline_status(state: StreamState) -> dict[str, Any]:
    """The status as last committed, or that of a pipeline which has had no frame."""
    if state.status:
        return state.status["pipeline"]
    return Pipeline(state.stream.settings.for_pipeline()).status()


def time_of(state: StreamState, sample: int) -> str | None:
    """A sample's UTC time, where the stream has a clock."""
    time_ns = time_at(pipeline_status(state)["clock"], state.stream.settings.sample_rate, sample)
    return None if time_ns is None else iso_time(time_ns)


def stream_json(state: StreamState) -> dict[str, Any]:
    status = pipeline_status(state)
    model = state.status and state.status["model"]
    return {
        "id": state.stream.id,
        "created_ns": int(state.stream.created_ms) * 1_000_000,
        **state.stream.settings.model_dump(),
        **status,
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


def _check(settings: StreamSettings, store: Store) -> None:
    """Build what the worker will build, so that it cannot fail there."""
    pipeline = Pipeline(settings.for_pipeline())
    if settings.model is None:
        if not settings.detector:
            raise InputError("with the detector off, a stream needs a model", "detector")
        return
    try:
        file, _, _ = store.models.file(settings.model)
    except NotFound as error:
        raise InputError(str(error), "model") from None
    pipeline.set_model(Model.from_bytes(file), settings.model_channels)


def _changed(settings: StreamSettings, changes: StreamChanges) -> StreamSettings:
    """``settings`` with those of the live ones that ``changes`` gives."""
    names = changes.model_fields_set & StreamChanges.model_fields.keys()
    given = {name: getattr(changes, name) for name in names}
    if given.get("model", settings.model) != settings.model:
        given.setdefault("model_channels", None)
    return StreamSettings.model_validate(settings.model_dump() | given)


@router.get("", dependencies=READ)
def list_streams(store: TheStore) -> dict[str, Any]:
    """Every stream, with its settings and state."""
    return {"streams": [stream_json(state) for state in store.streams.states()]}


@router.put("/{id}", dependencies=INGEST, responses={201: {"description": "Created"}})
def put_stream(
    id: Id, wanted: StreamSettings, store: TheStore, limits: TheSettings, response: Response
) -> dict[str, Any]:
    """Create a stream. Repeating this is harmless, and changes what the same PATCH would."""
    if wanted.channels > limits.max_channels:
        raise InputError(
            f"{wanted.channels} channels pass the limit of {limits.max_channels}: split the fibre "
            "into streams, or raise DASWATCH_MAX_CHANNELS",
            "channels",
        )
    while True:
        was = store.streams.find(id)
        for name, value in was.settings.fixed().items() if was else ():
            if value != wanted.fixed()[name]:
                raise Conflict(
                    f"stream {id!r} exists with {name} = {value!r:.200}, which cannot change: "
                    "delete it first, or use another id",
                    name,
                )
        # A sender that starts again must not undo what an operator has set since.
        settings = _changed(was.settings, wanted) if was else wanted
        _check(settings, store)
        if store.streams.put(id, settings, was):
            response.status_code = 200 if was else 201
            return stream_json(store.streams.state(id))


@router.patch("/{id}", dependencies=ADMIN)
def patch_stream(id: Id, changes: StreamChanges, store: TheStore) -> dict[str, Any]:
    """Change the settings that are given. No sample is lost."""
    while True:
        was = store.streams.get(id)
        wanted = _changed(was.settings, changes)
        _check(wanted, store)
        if store.streams.put(id, wanted, was):
            return stream_json(store.streams.state(id))


@router.get("/{id}", dependencies=READ_OR_INGEST)
def get_stream(id: Id, store: TheStore) -> dict[str, Any]:
    """A stream's settings and state."""
    return stream_json(store.streams.state(id))


@router.delete("/{id}", dependencies=ADMIN, status_code=204)
def delete_stream(id: Id, store: TheStore) -> None:
    """Delete a stream with its samples, results, events and labels."""
    store.streams.delete(id)


@router.post("/{id}/reset", dependencies=ADMIN, status_code=202)
def reset_baseline(id: Id, store: TheStore) -> dict[str, Any]:
    """Learn a new baseline, from the next frame on."""
    store.streams.control(id, "reset")
    return stream_json(store.streams.state(id))


@router.get("/{id}/dead-letters", dependencies=READ_OR_INGEST)
def dead_letters(stream: TheStream, store: TheStore) -> dict[str, Any]:
    """The latest entries that were set aside as malformed, each with its reason."""
    return {"dead_letters": store.streams.dead_letters(stream.id)}
