"""A stream's raw samples, from the broker or from clips."""

import io
from functools import partial
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from daswatch.answers.results import SampleExcerpt
from daswatch.api import bodies
from daswatch.api.deps import READ, Sample, TheRecords, TheView, compute
from daswatch.api.results import retained
from daswatch.api.spans import TheSpan
from daswatch.api.streams.state import time_of
from daswatch.errors import NotFound
from daswatch.formats.prodml_writer import RawWriter
from daswatch.records import StreamRecords
from daswatch.spelling import file_name
from mvlsw import InputError

router = APIRouter(prefix="/v1/streams", tags=["results"], dependencies=READ)

MOST_AS_JSON = 1 << 22
MOST_AS_FILE = 1 << 24


@router.get(
    "/{id}/samples", response_model=SampleExcerpt, responses=bodies.also(bodies.NPZ, bodies.HDF5)
)
async def get_samples(
    view: TheView,
    records: TheRecords,
    request: Request,
    span: TheSpan,
    first_channel: Sample = None,
    last_channel: Sample = None,
    remove_stripes: Annotated[
        bool, Query(description="Take the common mode out within stripe events.")
    ] = False,
    fill_empty: Annotated[
        bool, Query(description="Also fill empty and dead channels, from those beside them.")
    ] = False,
) -> Response:
    """The part of a range that is kept, with short gaps filled. `mask` marks what was filled.

    `Accept: application/x-npz` gives the same as arrays, with the rate, time and depths.
    `Accept: application/x-hdf5` gives PRODML, with the samples exactly as they were sent.
    """
    accept = request.headers.get("accept", "")
    media_type = next((kind for kind in (bodies.NPZ, bodies.HDF5) if kind in accept), bodies.JSON)

    def answer() -> Response:
        stream = view.state.stream
        rows = retained.retained_range(view, *span.samples(view))
        channels = retained.channel_range(stream, first_channel, last_channel)
        most = MOST_AS_JSON if media_type == bodies.JSON else MOST_AS_FILE
        retained.check_size(rows, channels, most, "ask for")
        if media_type == bodies.HDF5:
            if remove_stripes or fill_empty:
                raise InputError(
                    "PRODML holds the samples as they were sent: ask for .npz to change them",
                    "remove_stripes" if remove_stripes else "fill_empty",
                )
            return _prodml(view, rows, channels)
        read = partial(retained.read_filled, view)
        if remove_stripes:
            fibre = range(stream.settings.channels)
            retained.check_size(rows, fibre, MOST_AS_FILE, "stripes span the fibre, so ask for")
            read = partial(retained.read_destriped, records, view)
        if fill_empty:
            read = partial(retained.with_empty_filled, read, view)
        excerpt = read(rows, channels)
        members = {"start": rows.start, "stop": rows.stop, "first_channel": channels.start}
        arrays = {"samples": excerpt.values, "mask": excerpt.filled}
        if media_type == bodies.JSON:
            return bodies.json_response({**members, "time": time_of(view, rows.start), **arrays})
        known = {name: v for name, v in _metadata(view, rows, channels).items() if v is not None}
        file = io.BytesIO()
        np.savez(file, allow_pickle=False, channels=channels, **members, **arrays, **known)
        return Response(file.getvalue(), media_type=bodies.NPZ)

    return await compute(request, answer)


def _metadata(view: StreamRecords, rows: range, channels: range) -> dict[str, Any]:
    """Under names that daswatch's own reader knows. What the stream does not know is None."""
    settings = view.state.stream.settings
    depths, time_ns = settings.depths(), view.clock.time_at(rows.start)
    return {
        "sample_rate": settings.sample_rate,
        # A wild counter can put a sample beyond the times that 64 bits hold.
        "start_time_ns": time_ns if time_ns is not None and abs(time_ns) < 2**63 else None,
        "depths": depths and depths[channels.start : channels.stop],
    }


def _prodml(view: StreamRecords, rows: range, channels: range) -> Response:
    if not rows:
        raise NotFound("the stream has no samples yet: send some first", "start")
    stream_id, file = view.state.stream.id, io.BytesIO()
    samples = view.samples.as_sent(rows.start, rows.stop, channels)
    with RawWriter(
        file,
        channels=len(channels),
        dtype=samples.dtype,
        first_channel=channels.start,
        attributes={"stream": stream_id, "start_sample": rows.start},
        **_metadata(view, rows, channels),
    ) as writer:
        writer.write(samples)
    name = f"{file_name(stream_id)}-{rows.start}.h5"
    return bodies.file_response(file.getvalue(), bodies.HDF5, name)
