"""The reduced waterfall, with class probabilities on the same columns."""

import base64
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Response

from daswatch.answers.results import Waterfall
from daswatch.api.bodies import json_response
from daswatch.api.deps import READ, TheStore, TheView
from daswatch.api.results.probabilities import Source, source_of
from daswatch.api.spans import TheSpan
from daswatch.api.streams.state import pipeline_status, time_of
from daswatch.schemas import MAX_SAMPLE
from daswatch.store.series import WATERFALL
from mvlsw.products.waterfall.tiles import SCALE, bin_edges

router = APIRouter(prefix="/v1/streams", tags=["results"], dependencies=READ)


def _widened(rows: range, step: int, most: int) -> range:
    """The starts of whole columns over ``rows``, with ``step`` doubled until ``most`` will do."""
    if not rows:
        return range(rows.start, rows.start, step)
    while (rows.stop - 1) // step - rows.start // step >= most:
        step *= 2
    return range(rows.start // step * step, -(-rows.stop // step) * step, step)


@router.get("/{id}/waterfall", response_model=Waterfall)
def get_waterfall(
    view: TheView,
    store: TheStore,
    span: TheSpan,
    columns: Annotated[int, Query(ge=1, le=4096, description="The most columns.")] = 1000,
    step: Annotated[int, Query(ge=1, le=MAX_SAMPLE, description="The fewest samples in one.")] = 1,
    source: Source = None,
) -> Response:
    """A picture of the stream, `columns` by `bins` bytes. With no `start`, the latest.

    Column `i` covers `step` samples from `start + i * step`, and bin `j` the channels from
    `edges[j]` up to `edges[j + 1]`. Bytes 1 to 255 span `scale`, and 0 is no signal. A column's
    mark has bit 1 for filled samples and bit 2 for a gap.

    Steps are `finest_step` times a power of two, and columns begin at multiples of their step. To
    extend a picture, ask again with its `step`, from its `settled`: columns before that are final.
    """
    state = view.state
    start, stop = span.samples(view)
    edges = bin_edges(state.stream.settings.channels)
    oldest, newest, finest = view.series.extent(WATERFALL) or (0, 0, 1)
    step = finest << ((step - 1) // finest).bit_length()
    stop = newest if stop is None else min(stop, newest)
    if start is None:
        start = ((stop - 1) // step + 1 - columns) * step
    grid = _widened(range(max(oldest, start), stop), step, columns)
    tile = view.series.picture(grid)
    source = source_of(store, state.stream, source)
    classes, highest = view.series.highest(source, grid)
    # The state was read before the tiles and the rows, so they reach at least as far as it says.
    settled = min(pipeline_status(state)["processed_samples"], newest)
    return json_response(
        {
            "start": tile.start,
            "stop": tile.stop,
            "step": tile.step,
            "finest_step": finest,
            "settled": settled // tile.step * tile.step,
            "time": time_of(view, tile.start),
            "columns": len(tile.values),
            "bins": len(edges) - 1,
            "edges": edges,
            "scale": SCALE,
            "values": base64.b64encode(tile.values.tobytes()).decode(),
            "marks": base64.b64encode(tile.marks.tobytes()).decode(),
            "source": source,
            "classes": classes,
            "probabilities": [
                None if np.isnan(column).all() else column for column in highest.round(3)
            ],
            "available": {"start": oldest, "stop": newest},
            "retained": state.retained and {"start": state.retained[0], "stop": state.retained[1]},
            "partial": view.partial,
        }
    )
