"""A stream's retained samples."""

import io
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from daswatch.answers.results import SampleExcerpt
from daswatch.api import bodies
from daswatch.api.deps import READ, Id, Sample, TheStore, compute
from daswatch.api.results import retained
from daswatch.api.spans import TheSpan
from daswatch.api.streams.state import time_of

router = APIRouter(prefix="/v1/streams", tags=["results"], dependencies=READ)

MOST_AS_JSON = 1 << 22
MOST_AS_NPZ = 1 << 24


@router.get("/{id}/samples", response_model=SampleExcerpt, responses=bodies.also(bodies.NPZ))
async def get_samples(
    id: Id,
    store: TheStore,
    request: Request,
    span: TheSpan,
    first_channel: Sample = None,
    last_channel: Sample = None,
    remove_stripes: Annotated[
        bool, Query(description="Take the common mode out within stripe events.")
    ] = False,
) -> Response:
    """The retained part of a range, with short gaps filled. `mask` marks what was filled.

    `Accept: application/x-npz` gives the same as arrays.
    """
    as_npz = bodies.NPZ in request.headers.get("accept", "")

    def answer() -> Response:
        state = store.streams.state(id)
        stream = state.stream
        rows = retained.retained_range(state, *span.samples(state))
        channels = retained.channel_range(stream, first_channel, last_channel)
        retained.check_size(rows, channels, MOST_AS_NPZ if as_npz else MOST_AS_JSON, "ask for")
        if remove_stripes:
            fibre = range(stream.settings.channels)
            retained.check_size(rows, fibre, MOST_AS_NPZ, "stripes span the fibre, so ask for")
        read = retained.read_destriped if remove_stripes else retained.read_filled
        excerpt = read(store, state, rows, channels)
        place = {"start": rows.start, "stop": rows.stop, "first_channel": channels.start}
        arrays = {"samples": excerpt.values, "mask": excerpt.filled}
        if not as_npz:
            return bodies.json_response({**place, "time": time_of(state, rows.start), **arrays})
        file = io.BytesIO()
        np.savez(file, allow_pickle=False, **place, **arrays)
        return Response(file.getvalue(), media_type=bodies.NPZ)

    return await compute(request, answer)
