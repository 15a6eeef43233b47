"""Taking frames in."""

import asyncio
import time
from contextlib import suppress
from typing import Annotated, Literal

import anyio
from fastapi import APIRouter, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from daswatch.answers.streams import AcceptedFrame, Stream
from daswatch.api import bodies
from daswatch.api.bodies import TheBody
from daswatch.api.deps import INGEST, Id, Sample, TheRecords, TheStore
from daswatch.api.streams.state import stream_json
from daswatch.errors import NotFound
from daswatch.store import Store, streams
from daswatch.store.entries import FrameEntry, raw_samples
from mvlsw import InputError
from mvlsw.pipeline.frames import MAX_TIME_NS

router = APIRouter(prefix="/v1/streams", tags=["frames"], dependencies=INGEST)


def _add(
    store: Store,
    stream: streams.Stream,
    body: bodies.Body,
    dtype: str,
    first_sample: int | None,
    start_time_ns: int | None,
) -> int:
    """Parse a frame and queue it. Gives its number of rows."""
    channels = stream.settings.channels
    if body.media_type == bodies.RAW:
        values = raw_samples(body.data, dtype, channels)
    else:
        samples = body.samples()
        values = samples.values
        times = samples.table.times_ns if samples.table else None
        if times is not None and start_time_ns is None and 0 <= times[0] <= MAX_TIME_NS:
            start_time_ns = int(times[0])
    if values.shape[1] != channels:
        hint = ", or add axes=channel,time" if len(values) == channels else ""
        raise InputError(
            f"the frame has {values.shape[1]} channels and stream {stream.id!r} has "
            f"{channels}: send (time, channel) rows of {channels} values{hint}",
            "samples",
        )
    store.streams.append(stream, FrameEntry(values, first_sample, start_time_ns))
    return len(values)


async def accept(
    request: Request,
    id: str,
    body: bodies.Body,
    dtype: str,
    first_sample: int | None = None,
    start_time_ns: int | None = None,
) -> Response:
    store: Store = request.app.state.store

    def add() -> int:
        frame = (body, dtype, first_sample, start_time_ns)
        is_binary = body.media_type in (bodies.RAW, bodies.NPY)  # so it is cheap to parse twice
        if is_binary and (stream := store.streams.recent(id)):
            with suppress(NotFound, InputError):  # it may have been deleted and made again
                return _add(store, stream, *frame)
        return _add(store, store.streams.get(id), *frame)

    # On threads of their own, so that readers who wait for history cannot hold frames up.
    rows = await asyncio.get_running_loop().run_in_executor(request.app.state.ingest, add)
    return bodies.json_response({"samples": rows, "first_sample": first_sample}, 202)


@router.post(
    "/{id}/frames",
    status_code=202,
    response_model=AcceptedFrame,
    openapi_extra=bodies.takes(bodies.NPY, bodies.RAW, bodies.CSV, samples=bodies.ROWS_SCHEMA),
)
async def post_frame(
    id: Id,
    body: TheBody,
    request: Request,
    first_sample: Sample = None,
    start_time_ns: Annotated[int | None, Query(ge=0, le=MAX_TIME_NS)] = None,
    dtype: Annotated[
        Literal["int16", "int32", "float32", "float64"], Query(description="Of raw binary.")
    ] = "float32",
) -> Response:
    """Add a frame of `(time, channel)` samples.

    Place it by `first_sample`, `start_time_ns` or both, and it can safely be sent again. With
    neither it follows the furthest sample so far.
    """
    return await accept(request, id, body, dtype, first_sample, start_time_ns)


@router.post(
    "/{id}/flush",
    response_model=Stream,
    responses={202: {"description": "Queued, and not done within `wait`", "model": Stream}},
)
async def flush(
    id: Id,
    store: TheStore,
    records: TheRecords,
    wait: Annotated[float, Query(ge=0, le=600, description="Seconds to wait for it.")] = 30,
) -> Response:
    """End the run: write results up to the last sample and close events. Frames may follow."""
    entry_id = await run_in_threadpool(store.streams.control, id, "flush")
    deadline, status, pause = time.monotonic() + wait, 200, 0.005
    while not await run_in_threadpool(store.streams.is_committed, id, entry_id):
        if time.monotonic() >= deadline:
            status = 202
            break
        await anyio.sleep(pause)
        pause = min(1.5 * pause, 0.05)
    state = await run_in_threadpool(lambda: stream_json(records.stream(store.streams.state(id))))
    return bodies.json_response(state, status)
