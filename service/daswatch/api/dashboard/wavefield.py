"""Raw samples as a picture."""

from typing import Any, Literal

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
_LEAST_EVEN_REACH = 10  # usual sizes, so that plain noise is dark

# "even" divides each channel by its usual size. "clean" then takes out what the channels share,
# and gives each cell its mean, in which noise cancels and a wave does not.
Scaling = Literal["raw", "even", "clean"]


@router.get("/wavefield")
async def wavefield(
    view: TheView,
    span: TheSpan,
    request: Request,
    first_channel: Sample = None,
    last_channel: Sample = None,
    columns: pictures.Pixels = 1000,
    bins: pictures.Pixels = 500,
    scaling: Scaling = "raw",
) -> Response:
    """The samples that the broker or a clip has, less each channel's mean."""

    def answer() -> Response:
        channels = channel_range(view.state.stream, first_channel, last_channel)
        start, stop = span.samples(view)
        oldest, newest = view.samples.held(start, stop) or (0, 0)
        rows = range(max(oldest, start or 0), newest if stop is None else min(newest, stop))
        return json_response(_reduced(view, rows, channels, columns, bins, scaling))

    return await compute(request, answer)


def _usual_size(x: np.ndarray) -> np.ndarray:
    """Each column's median size, which an event in a minority of its rows hardly moves."""
    if not x.size:
        return np.ones(x.shape[1])
    sizes = np.nanmedian(np.abs(x - np.nanmedian(x, axis=0)), axis=0)
    return np.where(
        sizes > 0, sizes, np.maximum(np.nanmax(np.abs(x), axis=0), np.finfo(float).tiny)
    )


def _reduced(
    view: StreamRecords, rows: range, channels: range, columns: int, bins: int, scaling: Scaling
) -> dict[str, Any]:
    if not rows:
        return pictures.no_picture("Samples are kept only for the last minutes, and around events.")
    if len(rows) * len(channels) > _MOST_VALUES:
        return pictures.no_picture("There are too many samples in view to draw: zoom in.")
    step = -(-len(rows) // columns)
    at_once = max(_VALUES_AT_ONCE // len(channels) // step, 1) * step
    slabs, reduce = [], pictures.means if scaling == "clean" else pictures.extremes
    means, sizes = np.full((2, len(channels)), np.nan)
    for start in rows[::at_once]:
        x = view.samples.read(start, min(start + at_once, rows.stop), channels)
        x[np.isinf(x)] = np.nan
        # A channel is measured on the first slab in which it has samples.
        new = np.isnan(means) & ~np.isnan(x).all(axis=0)
        means[new] = np.nanmean(x[:, new], axis=0)
        x -= means
        if scaling != "raw":
            sizes[new] = _usual_size(x[:, new])
            x /= sizes
        if scaling == "clean":
            known = ~np.isnan(x).all(axis=1)
            x[known] -= np.nanmedian(x[known], axis=1, keepdims=True)
        columns_of_slab = reduce(x, np.arange(0, len(x), step), axis=0)
        slabs.append(reduce(columns_of_slab, pictures.bin_starts(channels, bins), axis=1))
    cells = np.concatenate(slabs)
    scale = pictures.signed_scale(cells, _LEAST_EVEN_REACH if scaling == "even" else 0)
    return pictures.picture(cells, rows.start, step, channels, scale)
