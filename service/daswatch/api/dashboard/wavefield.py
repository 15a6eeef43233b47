"""Raw samples as a picture."""

from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response

from daswatch.api.bodies import json_response
from daswatch.api.dashboard import pictures
from daswatch.api.deps import READ, Sample, TheView, compute
from daswatch.api.results.retained import channel_range
from daswatch.api.spans import TheSpan
from daswatch.records import StreamRecords

router = APIRouter(prefix="/dashboard/data/streams/{id}", dependencies=READ)

_MOST_VALUES = 1 << 25
_VALUES_AT_ONCE = 1 << 21


@router.get("/wavefield")
async def wavefield(
    view: TheView,
    span: TheSpan,
    request: Request,
    first_channel: Sample = None,
    last_channel: Sample = None,
    columns: pictures.Pixels = 1000,
    bins: pictures.Pixels = 500,
) -> Response:
    """The samples that the broker or a clip has, less each channel's mean."""

    def answer() -> Response:
        channels = channel_range(view.state.stream, first_channel, last_channel)
        start, stop = span.samples(view)
        oldest, newest = view.samples.held(start, stop) or (0, 0)
        rows = range(max(oldest, start or 0), newest if stop is None else min(newest, stop))
        return json_response(_reduced(view, rows, channels, columns, bins))

    return await compute(request, answer)


def _reduced(
    view: StreamRecords, rows: range, channels: range, columns: int, bins: int
) -> dict[str, Any]:
    if not rows:
        return pictures.no_picture("Samples are kept only for the last minutes, and around events.")
    if len(rows) * len(channels) > _MOST_VALUES:
        return pictures.no_picture("There are too many samples in view to draw: zoom in.")
    step = -(-len(rows) // columns)
    at_once = max(_VALUES_AT_ONCE // len(channels) // step, 1) * step
    highs, lows = [], []
    sums, counts = np.zeros((2, len(channels)))
    for start in rows[::at_once]:
        x = view.samples.read(start, min(start + at_once, rows.stop), channels)
        x[np.isinf(x)] = np.nan
        sums += np.nansum(x, axis=0)
        counts += np.isfinite(x).sum(axis=0)
        highs.append(np.fmax.reduceat(x, np.arange(0, len(x), step)))
        lows.append(np.fmin.reduceat(x, np.arange(0, len(x), step)))
    means = sums / np.maximum(counts, 1)
    high, low = np.concatenate(highs) - means, np.concatenate(lows) - means
    cells = np.where(high >= -low, high, low)
    cells = pictures.extremes(cells, pictures.bin_starts(channels, bins), axis=1)
    return pictures.picture(cells, rows.start, step, channels, pictures.signed_scale(cells))
