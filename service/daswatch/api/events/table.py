"""A listing of events as one CSV file."""

from collections.abc import Iterator
from urllib.parse import quote

from fastapi.responses import StreamingResponse

from daswatch.api.bodies import CSV
from daswatch.api.events.filters import page_notes
from daswatch.api.events.members import completed
from daswatch.event_table import HEADER, csv_rows
from daswatch.history.errors import HistoryUnavailable
from daswatch.records import EventPage, EventQuery, Records

NOTES_HEADER = "X-Notes"
_PAGE = 1000


def csv_response(
    records: Records, query: EventQuery, cursor: str | None, notes: list[str]
) -> StreamingResponse:
    def fetch(cursor: str | None) -> EventPage:
        page = records.events.search(query, cursor, _PAGE)
        if page.partial:
            # After the first page this breaks the connection, so the file cannot pass for whole.
            raise HistoryUnavailable(
                "history cannot be reached, and a file would lack its events: try again, or ask "
                "for JSON, which gives the recent ones"
            )
        return page

    def lines(page: EventPage) -> Iterator[str]:
        yield HEADER
        while True:
            yield csv_rows(map(completed, page.events))
            if page.next is None:
                return
            page = fetch(page.next)

    first = fetch(cursor)
    headers = {"Content-Disposition": 'attachment; filename="events.csv"'}
    if notes := notes + page_notes(first):
        headers[NOTES_HEADER] = quote("; ".join(notes)[:300], safe=" ,:;'?")
    return StreamingResponse(lines(first), 200, headers, CSV)
