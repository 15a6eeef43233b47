"""Class probabilities, a page at a time."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Query, Response

from daswatch.api.bodies import json_response
from daswatch.api.deps import READ, Sample, TheStore, TheStream
from daswatch.describe import iso_time
from daswatch.schemas import MAX_SAMPLE
from daswatch.store import Store
from daswatch.store.streams import Stream
from mvlsw import InputError
from mvlsw.fibre.rows import CLASSES
from mvlsw.results import Rows

router = APIRouter(prefix="/v1/streams", tags=["results"], dependencies=READ)

Source = Literal["detector", "model"]
END = 4 * MAX_SAMPLE


def default_source(stream: Stream) -> Source:
    return "model" if stream.settings.model else "detector"


def steps_json(
    block: Rows, rate: float, start: int, stop: int, zone: str | None = None
) -> Iterator[tuple[int, list[dict[str, Any]]]]:
    """Each step of a block that begins from ``start`` to ``stop``, with its row for each zone."""
    zones = [(i, name) for i, name in enumerate(block.zones) if zone in (None, name)]
    if not zones:
        raise InputError(f"there is no zone {zone!r}: the stream's state lists them", "zone")
    for step in range(max(0, -((block.start - start) // block.hop)), len(block.values)):
        sample = block.start + step * block.hop
        if sample >= stop:
            return
        time = None
        if block.start_time_ns is not None:
            time = iso_time(block.start_time_ns + round(step * block.hop * 1e9 / rate))
        values = block.values[step].astype(np.float64).round(8).tolist()
        yield (
            sample,
            [
                {"sample": sample, "time": time, "zone": name, "probabilities": values[i]}
                for i, name in zones
            ],
        )


def _classes_to_come(stream: Stream, store: Store, source: Source) -> list[Any]:
    if source == "detector":
        return list(CLASSES)
    record = store.models.find(stream.settings.model) if stream.settings.model else None
    return record.description.get("classes", []) if record else []


@router.get("/{id}/probabilities")
def get_probabilities(
    stream: TheStream,
    store: TheStore,
    start: Sample = None,
    stop: Sample = None,
    cursor: Annotated[str | None, Query(pattern=r"^[0-9]{0,17}$")] = None,
    limit: Annotated[int, Query(ge=1, le=100_000, description="Rows a page, about.")] = 10_000,
    zone: str | None = None,
    source: Annotated[Source | None, Query(description="The model, if there is one.")] = None,
) -> Response:
    """The rows whose `sample` lies from `start` to `stop`. Pass `next` as `cursor` for more.

    A row covers `hop` samples. A page ends early where a new model changes the classes.
    """
    source = source or default_source(stream)
    begin, end = max(start or 0, int(cursor or 0)), END if stop is None else stop
    page: dict[str, Any] = {
        "source": source,
        "classes": None,
        "hop": None,
        "rows": [],
        "next": None,
    }
    steps = (
        (block, sample, rows)
        for block in store.series.rows(stream.id, source, begin, end)
        for sample, rows in steps_json(block, stream.settings.sample_rate, begin, end, zone)
    )
    for block, sample, rows in steps:
        if not page["rows"]:
            page |= {"classes": block.classes, "hop": block.hop}
        elif len(page["rows"]) + len(rows) > limit or (
            (page["classes"], page["hop"]) != (block.classes, block.hop)
        ):
            page["next"] = str(sample)
            break
        page["rows"] += rows
    page["classes"] = page["classes"] or _classes_to_come(stream, store, source)
    return json_response(page)
