"""Creating, changing, showing and deleting streams."""

from fastapi import APIRouter, Response

from daswatch.answers.streams import DeadLetterList, Stream, StreamList
from daswatch.api.bodies import json_response
from daswatch.api.deps import (
    ADMIN,
    INGEST,
    READ,
    READ_OR_INGEST,
    Id,
    TheRecords,
    TheSettings,
    TheStore,
    TheStream,
    check_new_id,
)
from daswatch.api.streams.changes import patched, put_again
from daswatch.api.streams.state import stream_json
from daswatch.errors import NotFound
from daswatch.records import Records
from daswatch.schemas import StreamChanges, StreamSettings
from daswatch.store import Store
from mvlsw import InputError, Model
from mvlsw.pipeline import Pipeline

router = APIRouter(prefix="/v1/streams", tags=["streams"])


def _shown(store: Store, records: Records, stream_id: str, status: int = 200) -> Response:
    return json_response(stream_json(records.stream(store.streams.state(stream_id))), status)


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


@router.get("", dependencies=READ, response_model=StreamList)
def list_streams(store: TheStore, records: TheRecords) -> Response:
    """Every stream, with its settings and state."""
    states, reasons = store.streams.survey()
    return json_response(
        {
            "streams": [stream_json(records.stream(state)) for state in states],
            "unreadable": [{"id": id, "error": reason} for id, reason in reasons.items()],
        }
    )


@router.put(
    "/{id}",
    dependencies=INGEST,
    response_model=Stream,
    responses={201: {"description": "Created", "model": Stream}},
)
def put_stream(
    id: Id, wanted: StreamSettings, store: TheStore, records: TheRecords, limits: TheSettings
) -> Response:
    """Create a stream.

    Repeating this is harmless. It changes what the same PATCH would, but never `zones` or
    `differentiate`.
    """
    if wanted.channels > limits.max_channels:
        raise InputError(
            f"{wanted.channels} channels pass the limit of {limits.max_channels}: split the fibre "
            "into streams, or raise DASWATCH_MAX_CHANNELS",
            "channels",
        )
    if wanted.replaced:
        raise InputError("replaced: there is no such member: leave it out", "replaced")
    while True:
        was = store.streams.find(id)
        if was is None:
            check_new_id(id, "id")
        settings = put_again(id, was.settings, wanted) if was else wanted
        _check(settings, store)
        if store.streams.put(id, settings, was):
            return _shown(store, records, id, 200 if was else 201)


@router.patch("/{id}", response_model=Stream, dependencies=ADMIN)
def patch_stream(id: Id, changes: StreamChanges, store: TheStore, records: TheRecords) -> Response:
    """Change the settings that are given. No sample is lost, and earlier results stay."""
    while True:
        was = store.streams.get(id)
        wanted = patched(was.settings, changes)
        _check(wanted, store)
        if store.streams.put(id, wanted, was):
            return _shown(store, records, id)


@router.get("/{id}", dependencies=READ_OR_INGEST, response_model=Stream)
def get_stream(id: Id, store: TheStore, records: TheRecords) -> Response:
    """A stream's settings and state."""
    return _shown(store, records, id)


@router.delete("/{id}", dependencies=ADMIN, status_code=204)
def delete_stream(id: Id, records: TheRecords) -> None:
    """Delete a stream with its samples, results, events, labels and history."""
    records.delete_stream(id)


@router.post("/{id}/reset", dependencies=ADMIN, status_code=202, response_model=Stream)
def reset_baseline(id: Id, store: TheStore, records: TheRecords) -> Response:
    """Learn a new baseline, from the next frame on."""
    store.streams.control(id, "reset")
    return _shown(store, records, id, 202)


@router.get("/{id}/dead-letters", dependencies=READ_OR_INGEST, response_model=DeadLetterList)
def dead_letters(stream: TheStream, store: TheStore) -> Response:
    """The latest entries that were set aside as malformed, each with its reason."""
    return json_response({"dead_letters": store.streams.dead_letters(stream.id)})
