"""What routes ask for: the store, the settings, a scope, a stream, and room for heavy work."""

from collections.abc import Callable
from typing import Annotated, TypeVar

import anyio.to_thread
from fastapi import Depends, Path, Query, Request
from pydantic import BeforeValidator

from daswatch.api.tokens import needs
from daswatch.errors import Busy
from daswatch.records import Records, StreamRecords
from daswatch.schemas import MAX_NAME, NAME_PATTERN, Index
from daswatch.settings import Settings
from daswatch.store import Store
from daswatch.store.streams import Stream
from mvlsw import InputError

T = TypeVar("T")

_MOST_WAITING = 16


async def _store(request: Request) -> Store:
    return request.app.state.store


async def _settings(request: Request) -> Settings:
    return request.app.state.settings


async def _records(request: Request) -> Records:
    return request.app.state.records


TheRecords = Annotated[Records, Depends(_records)]
TheStore = Annotated[Store, Depends(_store)]
TheSettings = Annotated[Settings, Depends(_settings)]
Id = Annotated[str, Path(min_length=1, max_length=MAX_NAME, pattern=NAME_PATTERN)]
# Empty means left out, as for a cursor: `?start=` is what some clients make of None.
Sample = Annotated[Index | None, BeforeValidator(lambda v: None if v == "" else v), Query()]


def _stream(id: Id, store: TheStore) -> Stream:
    return store.streams.get(id)


def _view(id: Id, store: TheStore, records: TheRecords) -> StreamRecords:
    return records.stream(store.streams.state(id))


TheStream = Annotated[Stream, Depends(_stream)]
# A stream's results, from the broker and from history as one.
TheView = Annotated[StreamRecords, Depends(_view)]


def check_new_id(name: str, field: str) -> None:
    """Refuse to create what a browser could not ask for. One that is stored already still works."""
    if name in (".", ".."):
        raise InputError(
            f"{name!r} cannot be an id, as browsers and proxies take it for a folder and drop it "
            "from a URL: choose another",
            field,
        )


# For a route's or a router's `dependencies`.
READ = needs("read", "operate")
OPERATE = needs("operate")
INGEST = needs("ingest")
READ_OR_INGEST = needs("read", "operate", "ingest")
ADMIN = needs()


async def compute(request: Request, work: Callable[[], T]) -> T:
    """Run heavy ``work`` on one of a few threads of its own, so that frames keep coming in."""
    limiter: anyio.CapacityLimiter = request.app.state.compute
    if limiter.statistics().tasks_waiting >= _MOST_WAITING:
        raise Busy("too many computations are waiting: try again shortly")
    return await anyio.to_thread.run_sync(work, limiter=limiter)
