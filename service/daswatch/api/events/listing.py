"""Events, as pages of JSON or as one CSV file."""

import base64
import csv
import io
import json
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Path, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import TypeAdapter

from daswatch.answers.events import Event, EventPage
from daswatch.api.bodies import CSV, also, json_response
from daswatch.api.deps import READ, Sample, TheStore
from daswatch.api.events.members import completed
from daswatch.describe import csv_cell
from daswatch.errors import NotFound
from daswatch.store import Store
from mvlsw import InputError

router = APIRouter(prefix="/v1/events", tags=["events"], dependencies=READ)

Place = tuple[str, int, str]  # stream, start sample, event id: the order of a listing
_PLACE = TypeAdapter(Place)
_COLUMNS = (
    "id", "stream", "kind", "source", "open", "start_sample", "stop_sample", "start_time",
    "stop_time", "first_channel", "last_channel", "first_depth", "last_depth", "score", "zones",
)  # fmt: skip


def _decode_cursor(cursor: str) -> Place:
    try:
        return _PLACE.validate_json(base64.urlsafe_b64decode(cursor + "=="))
    except ValueError:
        raise InputError("the cursor must be the `next` of an earlier page", "cursor") from None


def _encode_cursor(place: Place) -> str:
    return base64.urlsafe_b64encode(json.dumps(place).encode()).decode().rstrip("=")


def _fetch(store: Store, places: Iterable[Place]) -> list[dict[str, Any]]:
    return [
        completed(event)
        for stream_id, group in groupby(places, key=lambda place: place[0])
        for event in store.events.fetch(stream_id, [place[2] for place in group])
    ]


def _cell(value: object) -> object:
    if isinstance(value, list):
        value = " ".join(value)
    if isinstance(value, bool):
        return str(value).lower()
    return csv_cell(value)


def _csv(store: Store, places: list[Place]) -> Iterator[str]:
    yield ",".join(_COLUMNS) + "\r\n"
    for first in range(0, len(places), 1000):
        text = io.StringIO()
        events = _fetch(store, places[first : first + 1000])
        csv.writer(text).writerows([_cell(event[name]) for name in _COLUMNS] for event in events)
        yield text.getvalue()


@router.get("", response_model=EventPage, responses=also(CSV))
def list_events(
    store: TheStore,
    stream: str | None = None,
    kind: Annotated[list[str] | None, Query(description="May be given more than once.")] = None,
    source: Annotated[str | None, Query(max_length=128, description="Such as detector.")] = None,
    is_open: Annotated[bool | None, Query(alias="open")] = None,
    start: Sample = None,
    stop: Sample = None,
    cursor: str | None = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    order: Literal["asc", "desc"] = "asc",
    format: Annotated[Literal["json", "csv"], Query(description="CSV is not paged.")] = "json",
) -> Response:
    """The events that overlap `start` to `stop`, ordered by stream and then by `start_sample`."""
    after = _decode_cursor(cursor) if cursor else None
    step = 1 if order == "asc" else -1
    stream_ids = [store.streams.get(stream).id] if stream else list(store.streams.loads())
    kinds = set(filter(None, kind or ()))

    def search() -> Iterator[Place]:
        for stream_id in stream_ids[::step]:
            found = store.events.search(
                stream_id, kinds=kinds, source=source, is_open=is_open, start=start, stop=stop
            )
            for summary in found[::step]:
                place = (stream_id, summary.start_sample, summary.id)
                if after is None or (place > after if step == 1 else place < after):
                    yield place

    if format == "csv":
        headers = {"Content-Disposition": 'attachment; filename="events.csv"'}
        return StreamingResponse(_csv(store, list(search())), 200, headers, "text/csv")
    places = list(islice(search(), limit + 1))
    following = _encode_cursor(places[limit - 1]) if len(places) > limit else None
    return json_response({"events": _fetch(store, places[:limit]), "next": following})


@router.get("/{event_id}", response_model=Event)
def get_event(event_id: Annotated[str, Path(max_length=512)], store: TheStore) -> Response:
    """One event, with the evidence for it in `detail`."""
    found = store.events.fetch(event_id.rpartition(":")[0], [event_id])
    if not found:
        raise NotFound(f"there is no event {event_id!r}, or it is no longer retained", "event_id")
    return json_response(completed(found[0]))
