"""Labels: stretches of a stream that show a class, kept with their samples for training."""

from contextlib import ExitStack
from itertools import groupby
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response

from daswatch.answers import models as answers
from daswatch.api import bodies
from daswatch.api.bodies import Body, TheBody
from daswatch.api.deps import ADMIN, READ, Id, TheRecords, TheStore, TheStream, compute
from daswatch.api.models.examples import MOST_RANGES, LabelRequest, cut_out
from daswatch.api.streams.state import time_of
from daswatch.errors import TooLarge
from daswatch.formats.table.labels import LabelRange, parse_labels
from daswatch.records import StreamRecords
from daswatch.schemas import MAX_SAMPLE, Label
from daswatch.store import Store

router = APIRouter(prefix="/v1/streams", tags=["labels"])


def _in_table(body: Body, first: int) -> list[Label]:
    """A table's ranges, or the runs in its one label a sample. Samples count from ``first``."""
    table = parse_labels(bytes(body.data), body.options)
    ranges = list(table.ranges or ())
    for label, run in groupby(table.per_sample or ()):
        start = ranges[-1].stop if ranges else 0
        ranges.append(LabelRange(start, start + len(list(run)), str(label)))
    if len(ranges) > MOST_RANGES:
        raise TooLarge(
            f"the table has {len(ranges):,} ranges: send {MOST_RANGES:,} at most", "body"
        )
    return [
        Label(
            label=row.label,
            start_sample=first + row.start,
            stop_sample=first + row.stop,
            first_channel=row.first_channel,
            last_channel=row.last_channel,
        )
        for row in ranges
    ]


def _add(store: Store, view: StreamRecords, labels: list[Label]) -> list[dict[str, Any]]:
    """Add all of the labels, or none."""
    stream_id, added = view.state.stream.id, []
    with ExitStack() as undo:
        for label in labels:
            complete, samples = cut_out(view, label)
            times = {
                "start_time": time_of(view, label.start_sample),
                "stop_time": time_of(view, label.stop_sample),
            }
            added.append(store.labels.add(stream_id, complete.model_dump() | times, samples))
            undo.callback(store.labels.delete, stream_id, added[-1]["id"])
        undo.pop_all()
    return added


@router.post(
    "/{id}/labels",
    dependencies=ADMIN,
    status_code=201,
    response_model=answers.Label | answers.LabelList,
    openapi_extra=bodies.takes(bodies.CSV, **LabelRequest.model_json_schema()["properties"]),
)
async def add_label(
    id: Id,
    body: TheBody,
    store: TheStore,
    records: TheRecords,
    request: Request,
    first_sample: Annotated[int, Query(ge=0, le=MAX_SAMPLE, description="CSV: its sample 0")] = 0,
) -> Response:
    """Label samples that the broker or a clip has. They are copied, so a label outlives retention.

    JSON gives one label. CSV gives several, and is answered with `{"labels": [...]}`.
    """

    def add() -> dict[str, Any]:
        view = records.stream(store.streams.state(id))
        if body.media_type == bodies.CSV:
            return {"labels": _add(store, view, _in_table(body, first_sample))}
        if body.media_type != bodies.JSON:
            raise body.unsupported(bodies.JSON, bodies.CSV)
        return _add(store, view, [LabelRequest.model_validate(body.json()).in_samples(view)])[0]

    return bodies.json_response(await compute(request, add), 201)


@router.get("/{id}/labels", dependencies=READ, response_model=answers.LabelList)
def list_labels(stream: TheStream, store: TheStore) -> Response:
    """A stream's labels, oldest first."""
    return bodies.json_response({"labels": store.labels.all(stream.id)})


@router.delete("/{id}/labels/{label_id}", dependencies=ADMIN, status_code=204)
def delete_label(
    stream: TheStream, label_id: Annotated[int, Path(ge=0, le=MAX_SAMPLE)], store: TheStore
) -> None:
    """Delete a label and its samples."""
    store.labels.delete(stream.id, label_id)
