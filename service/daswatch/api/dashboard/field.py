"""Who is calling, and every stream's last 24 hours in one answer."""

import time
from contextlib import suppress
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response

from daswatch.api.bodies import json_response
from daswatch.api.deps import READ, TheRecords, TheSettings, TheStore, compute
from daswatch.api.tokens import identify
from daswatch.errors import NotFound
from daswatch.history.errors import HistoryUnavailable
from daswatch.records import EventQuery, Records
from daswatch.records.clock import remembered_anchors
from daswatch.store.recording import progress_of
from daswatch.store.streams import StreamState
from daswatch.times import first_sample_from

router = APIRouter(prefix="/dashboard/data", dependencies=READ)

CELLS, CELL_SECONDS = 96, 900
_LASTING = ("level_shift", "gap")
_MOST_FROM_THE_BROKER = 500

Peaks = list[tuple[int, float | None]]
Spans = list[tuple[str, int, int]]


@router.get("/caller")
def caller(settings: TheSettings, request: Request) -> Response:
    """The token's name and scopes, and whether the service keeps history."""
    scopes, name = {"admin"}, None
    if settings.has_tokens:
        scopes, name = identify(settings, request.headers.get("authorization", ""))
    return json_response(
        {"name": name, "scopes": sorted(scopes), "history": settings.keeps_history}
    )


@router.get("/field")
async def field(store: TheStore, records: TheRecords, request: Request) -> Response:
    """By stream and quarter of an hour: the share with data, the peak, and any level shift."""

    def answer() -> Response:
        now = time.time()
        times = (now // CELL_SECONDS + 1 + np.arange(-CELLS, 1)) * CELL_SECONDS
        days = {}
        for state in store.streams.states():
            with suppress(NotFound):  # it has just been deleted
                if state.status:
                    days[state.stream.id] = _day(records, state, times, now)
        return json_response({"start": times[0], "cell_seconds": CELL_SECONDS, "streams": days})

    return await compute(request, answer)


def _edges(state: StreamState, times: np.ndarray, now: float, newest: int) -> np.ndarray:
    """The sample at each time. With no clock, or one on another day, it goes by arrival."""
    anchors, rate = remembered_anchors(state), state.stream.settings.sample_rate
    if anchors:
        edges = np.array([first_sample_from(anchors, rate, int(t) * 10**9) for t in times])
        if edges[0] < newest <= edges[-1] + CELL_SECONDS * rate:
            return np.maximum.accumulate(edges)
    return newest + np.round((times - now + (state.last_frame_age or 0)) * rate).astype(np.int64)


def _events(records: Records, state: StreamState, cells: range) -> tuple[Peaks, Spans, int]:
    """The stream's activity, and the sample from which it is complete."""
    history, progress = records.history, progress_of(state)
    if history and progress.on and not progress.error and progress.lag_seconds < CELL_SECONDS / 3:
        from daswatch.history.events.activity import activity  # late, as it loads SQLAlchemy

        with suppress(HistoryUnavailable):
            if row := history.streams.find(state.stream):
                return *activity(history.database, row.key, cells, _LASTING), cells.start
    query = EventQuery(stream=state.stream.id, start=max(cells.start, 0), order="desc")
    page = records.events.search(query, None, _MOST_FROM_THE_BROKER)
    peaks = [(event["start_sample"], event.get("severity_db")) for event in page.events]
    spans = [
        (
            event["kind"],
            event["start_sample"],
            cells.stop if event["open"] else event["stop_sample"],
        )
        for event in page.events
        if event["kind"] in _LASTING
    ]
    return peaks, spans, peaks[-1][0] if page.next else cells.start


def _day(records: Records, state: StreamState, times: np.ndarray, now: float) -> dict[str, Any]:
    assert state.status
    status, rate = state.status["pipeline"], state.stream.settings.sample_rate
    first, newest = status.get("first_sample") or 0, status["processed_samples"]
    edges, step = _edges(state, times, now, newest), max(round(CELL_SECONDS * rate), 1)
    earlier = -(-int(edges[-1] - edges[0]) // step)
    cells = range(int(edges[-1]) - earlier * step, int(edges[-1]), step)
    peaks, spans, complete = _events(records, state, cells)

    def overlap(start: int, stop: int) -> np.ndarray:
        return np.diff(np.clip(edges, start, max(start, min(stop, newest))))

    seen, shifted = overlap(max(first, complete), newest), np.zeros(CELLS, bool)
    for kind, start, stop in spans:
        if kind == "gap":
            seen -= overlap(start, stop)
        else:
            shifted |= overlap(start, stop) > 0
    severity = np.full(CELLS, np.nan)
    for start, decibels in peaks:
        if 0 <= (cell := np.searchsorted(edges, start, "right") - 1) < CELLS:
            severity[cell] = np.fmax(severity[cell], max(decibels or 0, 0))
    elapsed = np.clip(now - times[:-1], 1, CELL_SECONDS)
    return {
        "edges": np.clip(edges, first, max(first, newest)),
        "seen": np.clip(seen / (elapsed * rate), 0, 1).round(2),
        "severity_db": severity.round(1),
        "level_shift": shifted,
    }
