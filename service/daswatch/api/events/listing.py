"""Events, as pages of JSON or as one CSV file."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from daswatch.answers.events import EventPage
from daswatch.api.bodies import CSV, also, json_response
from daswatch.api.deps import READ, TheRecords, TheStore
from daswatch.api.events.filters import TheQuery, check_names, page_notes
from daswatch.api.events.members import completed
from daswatch.api.events.table import csv_response

router = APIRouter(prefix="/v1/events", tags=["events"], dependencies=READ)


@router.get("", response_model=EventPage, responses=also(CSV))
def list_events(
    query: TheQuery,
    records: TheRecords,
    store: TheStore,
    cursor: str | None = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    format: Annotated[Literal["json", "csv"], Query(description="CSV is not paged.")] = "json",
) -> Response:
    """The events that overlap a range of samples, times or depths, and pass the other filters.

    They are ordered by stream and then by `start_sample`, or with the most severe first.
    """
    notes = check_names(query, store, records)
    if format == "csv":
        return csv_response(records, query, cursor or None, notes)
    page = records.events.search(query, cursor or None, limit)
    return json_response(
        {
            "events": [completed(event) for event in page.events],
            "next": page.next,
            "partial": page.partial,
            "notes": notes + page_notes(page),
        }
    )
