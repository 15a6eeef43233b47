"""Class probabilities, a page at a time."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Response

from daswatch.answers.results import ProbabilityPage
from daswatch.api.bodies import json_response
from daswatch.api.deps import READ, TheStore, TheView
from daswatch.api.spans import TheSpan
from daswatch.api.streams.state import zones_of
from daswatch.describe import iso_time
from daswatch.schemas import MAX_SAMPLE
from daswatch.spelling import not_known
from daswatch.store import Store
from daswatch.store.series import sources_among
from daswatch.store.streams import Stream
from mvlsw.detectors.transient.rows import CLASSES
from mvlsw.results import Rows

router = APIRouter(prefix="/v1/streams", tags=["results"], dependencies=READ)

Source = Annotated[str | None, Query(max_length=128, description="By default the model, if any.")]
_USUAL_SOURCES = ("detector", "model")  # these may be asked for before they have any rows
END = 4 * MAX_SAMPLE


def source_of(store: Store, stream: Stream, asked: str | None) -> str:
    """Whose probabilities to give: those asked for, or else the model's, or the detector's."""
    if asked is None:
        return "model" if stream.settings.model else "detector"
    if asked not in _USUAL_SOURCES:
        known = {*_USUAL_SOURCES, *sources_among(store.streams.series_names(stream.id))}
        if asked not in known:
            raise not_known("source", asked, known)
    return asked


def steps_json(
    block: Rows, rate: float, start: int, stop: int, zone: str | None = None
) -> Iterator[tuple[int, list[dict[str, Any]]]]:
    """Each step of a block that begins from ``start`` to ``stop``, with its row for each zone."""
    zones = [(i, name) for i, name in enumerate(block.zones) if zone in (None, name)]
    if not zones:
        return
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


def _classes_to_come(stream: Stream, store: Store, source: str) -> list[Any]:
    if source == "detector":
        return list(CLASSES)
    record = store.models.find(stream.settings.model) if stream.settings.model else None
    return record.description.get("classes", []) if record else []


@router.get("/{id}/probabilities", response_model=ProbabilityPage)
def get_probabilities(
    view: TheView,
    store: TheStore,
    span: TheSpan,
    cursor: Annotated[str | None, Query(pattern=r"^[0-9]{0,17}$")] = None,
    limit: Annotated[int, Query(ge=1, le=100_000, description="Rows a page, about.")] = 10_000,
    zone: str | None = None,
    source: Source = None,
) -> Response:
    """The rows whose `sample` lies from `start` to `stop`. Pass `next` as `cursor` for more.

    A row covers `hop` samples. A page ends early where a new model changes the classes.
    """
    stream, (start, stop) = view.state.stream, span.samples(view)
    source = source_of(store, stream, source)
    begin, end = max(start or 0, int(cursor or 0)), END if stop is None else stop
    page: dict[str, Any] = {
        "source": source,
        "classes": None,
        "hop": None,
        "rows": [],
        "next": None,
    }
    zones = {known["name"] for known in zones_of(view.state)}

    def steps() -> Iterator[tuple[Rows, int, list[dict[str, Any]]]]:
        for block in view.series.rows(source, begin, end):
            zones.update(block.zones)  # old rows keep the zones that they had
            for sample, rows in steps_json(block, stream.settings.sample_rate, begin, end, zone):
                yield block, sample, rows

    for block, sample, rows in steps():
        if not page["rows"]:
            page |= {"classes": block.classes, "hop": block.hop}
        elif len(page["rows"]) + len(rows) > limit or (
            (page["classes"], page["hop"]) != (block.classes, block.hop)
        ):
            page["next"] = str(sample)
            break
        page["rows"] += rows
    if zone is not None and zone not in zones:
        raise not_known("zone", zone, zones)
    page["classes"] = page["classes"] or _classes_to_come(stream, store, source)
    return json_response(page | {"partial": view.partial})
