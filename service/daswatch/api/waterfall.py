"""The reduced waterfall, with class probabilities on the same columns."""

import base64
from collections.abc import Iterable
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Response

from daswatch.api.bodies import json_response
from daswatch.api.deps import READ, Id, Sample, TheStore
from daswatch.api.probabilities import Source, default_source
from daswatch.api.streams import time_of
from mvlsw.pipeline.tiles import SCALE, Tile, bin_edges, column_step, join_tiles
from mvlsw.results import Rows

router = APIRouter(prefix="/v1/streams", tags=["results"], dependencies=READ)


def _highest(blocks: Iterable[Rows], tile: Tile) -> tuple[list[str], np.ndarray]:
    """Each class's highest probability, over zones and rows, in each of a tile's columns."""
    curves: dict[str, np.ndarray] = {}
    columns = len(tile.values)
    for block in blocks:
        starts = block.start + block.hop * np.arange(len(block.values)) - tile.start
        stops = np.minimum(starts + block.hop, block.stop - tile.start)
        first = np.clip(starts // tile.step, 0, columns)
        spans = np.clip((stops - 1) // tile.step + 1, 0, columns) - first
        # One pair for each row and each column that the row touches.
        row = np.repeat(np.arange(len(spans)), spans)
        column = first[row] + np.arange(len(row)) - (np.cumsum(spans) - spans)[row]
        for name, values in zip(block.classes, block.values.max(axis=1).T, strict=True):
            np.fmax.at(curves.setdefault(name, np.full(columns, np.nan)), column, values[row])
    return list(curves), np.array(list(curves.values())).reshape(len(curves), columns).T


@router.get("/{id}/waterfall")
def get_waterfall(
    id: Id,
    store: TheStore,
    start: Sample = None,
    stop: Sample = None,
    columns: Annotated[int, Query(ge=1, le=4096, description="The most columns.")] = 1000,
    source: Annotated[Source | None, Query(description="Of the probabilities.")] = None,
) -> Response:
    """A picture of the stream, `columns` by `bins` bytes. With no `start`, the latest.

    Column `i` covers `step` samples from `start + i * step`, and bin `j` the channels from
    `edges[j]` up to `edges[j + 1]`. Bytes 1 to 255 span `scale`, and 0 is no signal. A column's
    mark has bit 1 for filled samples and bit 2 for a gap.
    """
    state = store.streams.state(id)
    settings = state.stream.settings
    step, edges = column_step(settings.sample_rate), bin_edges(settings.channels)
    ends = store.series.tile_ends(id)
    oldest, newest = (ends[0].start, ends[1].stop) if ends else (0, 0)
    stop = newest if stop is None else min(stop, newest)
    start = max(oldest, stop - columns * step if start is None else start)
    tile = join_tiles(store.series.tiles(id, start, stop), start, stop, columns)
    if len(tile.values) and (tile.start, tile.stop) != (start, stop):
        # The columns at the ends reach past the range: complete them.
        tile = join_tiles(store.series.tiles(id, tile.start, tile.stop), start, stop, columns)
    source = source or default_source(state.stream)
    classes, highest = _highest(store.series.rows(id, source, tile.start, tile.stop), tile)
    return json_response(
        {
            "start": tile.start,
            "stop": tile.stop,
            "step": max(tile.step, step),
            "time": time_of(state, tile.start),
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
        }
    )
