"""A stream's live feed, as server-sent events."""

import json
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated, Literal

import anyio
from fastapi import APIRouter, Header, Query, Request
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from daswatch.api.bodies import also
from daswatch.api.deps import READ, TheStore, TheStream
from daswatch.api.events.members import completed
from daswatch.api.results.probabilities import steps_json
from daswatch.errors import BrokerUnavailable
from daswatch.store import Store
from daswatch.store.events import FeedItem
from daswatch.store.streams import Stream

router = APIRouter(prefix="/v1/streams", tags=["results"], dependencies=READ)

_POLL_SECONDS = 0.1
_KEEP_ALIVE_SECONDS = 5.0
_ITEMS = 50
_SELECTED_BY = {"event": "events", "probabilities": "probabilities", "alarm": "alarms"}
_MISSED = 'event: missed\ndata: {"detail": "the feed no longer reaches back that far"}\n\n'


class _Feed:
    """One reader's place in the feed."""

    def __init__(self, store: Store, stream: Stream, last: str | None, only: str | None) -> None:
        self._store = store
        self._stream = stream
        self._only = only
        self.last = last or store.events.feed_end(stream.id)

    def read(self) -> str | None:
        """The messages that have come since the last read; None if there is no news."""
        events = self._store.events
        items = events.feed_after(self._stream.id, self.last, _ITEMS)
        if not items:
            return None
        whole = events.feed_reaches(self._stream.id, self.last)
        self.last = items[-1].id
        return ("" if whole else _MISSED) + "".join(map(self._message, items))

    def _message(self, item: FeedItem) -> str:
        if self._only not in (None, _SELECTED_BY.get(item.type)):
            return ""
        data: str | None = item.data
        if item.type == "event":
            data = json.dumps(completed(json.loads(item.data)))
        elif item.type == "probabilities":
            data = self._rows(*json.loads(item.data))
        return f"id: {item.id}\nevent: {item.type}\ndata: {data}\n\n" if data else _MISSED

    def _rows(self, source: str, start: int, stop: int) -> str | None:
        block = self._store.series.rows_ending_at(self._stream.id, source, stop)
        if block is None:
            return None
        steps = steps_json(block, self._stream.settings.sample_rate, start, stop)
        rows = [row for _, step in steps for row in step]
        return json.dumps(
            {"source": source, "classes": block.classes, "hop": block.hop, "rows": rows}
        )

    def exists(self) -> bool:
        stream = self._store.streams.find(self._stream.id)
        return stream is not None and stream.created_ms == self._stream.created_ms


async def _follow(feed: _Feed, request: Request) -> AsyncIterator[str]:
    # An id with no data moves the reader's place without raising an event.
    yield f"retry: 1000\nid: {feed.last}\n\n"
    beat = time.monotonic()
    # If the broker goes away the feed just ends, and the reader comes back with its last id.
    with suppress(BrokerUnavailable):
        while not request.app.state.closing:
            text = await run_in_threadpool(feed.read)
            if text is None:
                await anyio.sleep(_POLL_SECONDS)
            elif text:
                yield text
            if time.monotonic() - beat > _KEEP_ALIVE_SECONDS:
                if not await run_in_threadpool(feed.exists):
                    return
                yield f": alive\nid: {feed.last}\n\n"
                beat = time.monotonic()


@router.get("/{id}/live", response_class=StreamingResponse, responses=also("text/event-stream"))
def live(
    stream: TheStream,
    store: TheStore,
    request: Request,
    last_event_id: Annotated[
        str | None,
        Header(pattern=r"^([0-9]{1,18}(-[0-9]{1,18})?)?$", description="0 replays all there is."),
    ] = None,
    only: Annotated[Literal["events", "probabilities", "alarms"] | None, Query()] = None,
) -> StreamingResponse:
    """Server-sent events: `event` as one opens, grows and closes, `probabilities` and `alarm`.

    `missed` says that a reader has fallen further behind than the feed is kept.
    """
    if last_event_id and "-" not in last_event_id:
        last_event_id += "-0"
    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    feed = _Feed(store, stream, last_event_id, only)
    return StreamingResponse(_follow(feed, request), 200, headers, "text/event-stream")
