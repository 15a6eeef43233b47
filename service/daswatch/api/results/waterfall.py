"""The reduced waterfall, with class probabilities on the same columns."""

import base64
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Response

from daswatch.answers.results import Waterfall
from daswatch.api.bodies import json_response
from daswatch.api.deps import READ, Id, TheStore
from daswatch.api.results.probabilities import Source, source_of
from daswatch.api.spans import TheSpan
from daswatch.api.streams.state import pipeline_status, time_of
from daswatch.schemas import MAX_SAMPLE
from mvlsw.products.waterfall.tiles import GAP, SCALE, Tile, bin_edges, join_tiles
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
        for name, values in zip(map(str, block.classes), block.values.max(axis=1).T, strict=True):
            np.fmax.at(curves.setdefault(name, np.full(columns, np.nan)), column, values[row])
    return list(curves), np.array(list(curves.values())).reshape(len(curves), columns).T


def _widened(rows: range, step: int, most: int) -> range:
    """The starts of whole columns over ``rows``, with ``step`` doubled until ``most`` will do."""
    if not rows:
        return range(rows.start, rows.start, step)
    while (rows.stop - 1) // step - rows.start // step >= most:
        step *= 2
    return range(rows.start // step * step, -(-rows.stop // step) * step, step)


def _picture(tiles: list[Tile], grid: range, bins: int, held: range) -> Tile:
    """The tiles on ``grid``. What lies outside ``held`` is gone or yet to come, and is no gap."""
    if not (tiles and grid):
        marks = np.full(len(grid), GAP, np.uint8)
        return Tile(grid.start, grid.step, np.zeros((len(grid), bins), np.uint8), marks)
    joined = join_tiles(tiles, max(grid.start, held.start), min(grid.stop, held.stop), len(grid))
    # One or two columns that are cut short may come at a finer step, with the same cells in them.
    return replace(joined, start=grid.start, step=grid.step)


@router.get("/{id}/waterfall", response_model=Waterfall)
def get_waterfall(
    id: Id,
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
    state = store.streams.state(id)
    start, stop = span.samples(state)
    edges = bin_edges(state.stream.settings.channels)
    ends = store.series.tile_ends(id)
    oldest, newest, finest = (ends[0].start, ends[1].stop, ends[1].step) if ends else (0, 0, 1)
    step = finest << ((step - 1) // finest).bit_length()
    stop = newest if stop is None else min(stop, newest)
    if start is None:
        start = ((stop - 1) // step + 1 - columns) * step
    grid = _widened(range(max(oldest, start), stop), step, columns)
    tiles = list(store.series.tiles(id, grid.start, grid.stop))
    tile = _picture(tiles, grid, len(edges) - 1, range(oldest, newest))
    source = source_of(store, state.stream, source)
    classes, highest = _highest(store.series.rows(id, source, tile.start, tile.stop), tile)
    # The state was read before the tiles and the rows, so they reach at least as far as it says.
    settled = min(pipeline_status(state)["processed_samples"], newest)
    return json_response(
        {
            "start": tile.start,
            "stop": tile.stop,
            "step": tile.step,
            "finest_step": finest,
            "settled": settled // tile.step * tile.step,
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
            "retained": state.retained and {"start": state.retained[0], "stop": state.retained[1]},
        }
    )
