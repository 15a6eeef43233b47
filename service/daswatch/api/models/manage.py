"""Training models, and classifying with them."""

import io
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal, get_args

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from daswatch.answers import models as answers
from daswatch.api import bodies
from daswatch.api.bodies import Body, TheBody
from daswatch.api.deps import (
    ADMIN,
    READ,
    Id,
    TheRecords,
    TheSettings,
    TheStore,
    check_new_id,
    compute,
)
from daswatch.api.models.examples import StreamExamples
from daswatch.errors import Conflict, TooLarge
from daswatch.settings import MIB
from daswatch.store import Store
from daswatch.store.models import ModelRecord
from daswatch.training.archive import Archive
from daswatch.training.job import TrainingJob
from mvlsw import InputError, Model
from mvlsw.classify import check_training

router = APIRouter(prefix="/v1/models", tags=["models"])

Method = Literal["coherence", "likelihood", "spectrum", "auto"]
_Gather = Callable[[StreamExamples], tuple[list[np.ndarray], list[np.ndarray], dict[str, Any]]]
_MOST_PROBABILITIES = 1 << 23
_TRAINING_MEMBERS: dict[str, Any] = {
    "signals": {"type": "array", "items": bodies.ROWS_SCHEMA},
    "labels": {
        "type": "array",
        "description": "For each signal, a label a sample or one label for all of it.",
        "items": {"type": ["array", "string", "integer"], "items": {"type": ["string", "integer"]}},
    },
    "method": {"type": "string", "enum": list(get_args(Method))},
    "stream": {"type": "string", "description": "Train on this stream's labels instead."},
    "reviews": {"type": "boolean", "description": "With a stream: on its reviewed events too."},
}


def _model_json(record: ModelRecord) -> dict[str, Any]:
    state = {"status": record.status, "version": record.version, "error": record.error}
    return {"name": record.name, **state, **record.description}


def _job_from_json(members: dict[str, Any], method: str, gather: _Gather) -> TrainingJob:
    method = members.pop("method", None) or method
    if "stream" in members:
        named = {key: members.pop(key) for key in StreamExamples.model_fields if key in members}
        source = StreamExamples.model_validate(named)
        series, names, facts = gather(source)
        return TrainingJob(series, names, method, members | facts)
    signals, labels = members.pop("signals", None), members.pop("labels", None)
    if not (isinstance(signals, list) and signals and isinstance(signals[0], list)):
        raise InputError("signals must be a list that holds a list for each signal", "signals")
    if not (isinstance(labels, list) and labels):
        raise InputError("labels must hold a list, or one label, for each signal", "labels")
    arrays = [bodies.json_samples(rows, f"signals.{i}") for i, rows in enumerate(signals)]
    return TrainingJob(arrays, labels, method, members)


def _job(
    body: Body, method: str, options: dict[str, Any], gather: _Gather, limit: int
) -> TrainingJob:
    if body.media_type == bodies.JSON:
        return _job_from_json(options | body.json(), method, gather)
    if body.media_type == bodies.CSV:
        table = body.table()
        if table.labels is None:
            raise InputError("the table needs a column named label, for each row's class", "labels")
        return TrainingJob([table.values], [table.labels], method, options)
    if body.media_type not in (bodies.NPZ, bodies.RAW):
        raise body.unsupported(bodies.JSON, bodies.NPZ, bodies.CSV)
    with Archive(io.BytesIO(body.data), limit) as archive:
        read = ((x.read(0, x.shape[0]), own, group) for x, own, group in archive.examples())
        signals, labels, groups = zip(*read, strict=True)
        if groups[0] is not None:
            options = options | {"groups": list(groups)}
        return TrainingJob(signals, labels, archive.method() or method, options)


def _users(store: Store, name: str) -> list[str]:
    streams = (state.stream for state in store.streams.states())
    return [stream.id for stream in streams if stream.settings.model == name]


def _check_fits_users(job: TrainingJob, store: Store, name: str) -> None:
    """A new version must read what the old one reads, or live streams could not take it up."""
    record = store.models.find(name)
    if not (record and record.version):
        return
    was = (record.description["channels"], record.description["reads"])
    first = job.signals[0]
    now = (first.shape[1] if first.ndim > 1 else 1, job.options.get("reads") or "channels")
    differentiate = job.options.get("differentiate")
    for stream in map(store.streams.find, _users(store, name)):
        if stream and differentiate not in (None, stream.settings.differentiate):
            raise Conflict(
                f"stream {stream.id!r} runs model {name!r}, and its differentiate is not that of "
                "these data: train them under another name",
                "differentiate",
            )
    if was != now and (users := _users(store, name)):
        raise Conflict(
            f"stream {users[0]!r} runs model {name!r} on {was[0]} {was[1]}, and these data have "
            f"{now[0]} {now[1]}: train them under another name",
            "signals",
        )


@router.get("", dependencies=READ, response_model=answers.ModelList)
def list_models(store: TheStore) -> Response:
    """Every model."""
    return bodies.json_response({"models": [_model_json(record) for record in store.models.all()]})


@router.put(
    "/{name}",
    dependencies=ADMIN,
    status_code=202,
    response_model=answers.Model,
    openapi_extra=bodies.takes(bodies.NPZ, bodies.CSV, **_TRAINING_MEMBERS),
)
async def train_model(
    name: Id,
    body: TheBody,
    store: TheStore,
    records: TheRecords,
    limits: TheSettings,
    request: Request,
    method: Method = "coherence",
    options: Annotated[str | None, Query(description="Settings, as a JSON object.")] = None,
) -> Response:
    """Start training; `GET` then shows `training`, `ready` or `failed`.

    Other members of a JSON body are settings of `mvlsw.train`. Training an existing name makes
    its next version, which live streams take up.
    """
    limit = int(limits.max_training_mb * MIB)

    def submit() -> dict[str, Any]:
        if store.models.find(name) is None:
            check_new_id(name, "name")
        given = replace(body, data=options.encode()).json() if options else {}
        job = _job(body, method, given, lambda named: named.gather(store, records, limit), limit)
        if sum(signal.size for signal in job.signals) * 8 > limit:
            raise TooLarge(
                f"the signals pass the limit of {limit // 8:,} values: train on fewer, or raise "
                "DASWATCH_MAX_TRAINING_MB",
                "signals",
            )
        if taken := job.options.keys() & {"signals", "labels", "method"}:
            raise InputError(f"{min(taken)} is not a setting here: leave it out", min(taken))
        check_training(job.signals, job.labels, job.method, **job.options)
        _check_fits_users(job, store, name)
        store.models.submit(name, job.to_bytes())
        return _model_json(store.models.get(name))

    return bodies.json_response(await compute(request, submit), 202)


@router.get("/{name}", dependencies=READ, response_model=answers.Model)
def get_model(name: Id, store: TheStore) -> Response:
    """A model's status and, once it is trained, its accuracy, confusion matrix and settings."""
    return bodies.json_response(_model_json(store.models.get(name)))


@router.get(
    "/{name}/file", dependencies=READ, response_class=Response, responses=bodies.also(bodies.RAW)
)
def get_model_file(name: Id, store: TheStore) -> Response:
    """The latest version as a file, for `mvlsw.load` and `daswatch scan --model`."""
    return Response(store.models.file(name)[0], media_type=bodies.RAW)


@router.delete("/{name}", dependencies=ADMIN, status_code=204)
def delete_model(name: Id, store: TheStore) -> None:
    """Delete a model that no stream uses."""
    if users := _users(store, name):
        raise Conflict(f"stream {users[0]!r} uses model {name!r}: change its model first", "name")
    store.models.delete(name)


@router.post(
    "/{name}/classify",
    response_model=answers.Classification,
    dependencies=READ,
    openapi_extra=bodies.takes(bodies.NPY, bodies.CSV, samples=bodies.ROWS_SCHEMA),
)
async def classify(name: Id, body: TheBody, store: TheStore, request: Request) -> Response:
    """The probability of each class at each sample."""

    def answer() -> Response:
        file, version, _ = store.models.file(name)
        model, samples = Model.from_bytes(file), body.samples().values
        if len(samples) * len(model.classes) > _MOST_PROBABILITIES:
            most = _MOST_PROBABILITIES // len(model.classes)
            raise TooLarge(f"the limit is {most:,} samples a request: use a stream", "samples")
        if samples.shape[1] != model.channels:
            raise InputError(
                f"the samples have {samples.shape[1]} channels and model {name!r} reads "
                f"{model.channels}: send (time, channel) rows",
                "samples",
            )
        probabilities = model.predict_proba(samples).astype(float).round(8)
        return bodies.json_response(
            {"classes": model.classes, "version": version, "probabilities": probabilities}
        )

    return await compute(request, answer)
