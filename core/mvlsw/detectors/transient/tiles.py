"""The kernel that touches every sample. Tiles share nothing, so threads may take any of them."""

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import copy, fill, kernel, part, prefetch_to_write
from mvlsw.detectors.transient.bands import BANDS, CELL
from mvlsw.detectors.transient.baselines import (
    Channels,
    follow_silence,
    learn,
    score_fall,
    settle,
    sum_changed,
    weigh,
)
from mvlsw.detectors.transient.cascade import (
    OWN,
    Scratch,
    look_ahead,
    next_band,
    partial_power,
    read_cell,
    whole_power,
)
from mvlsw.detectors.transient.cells import Cells
from mvlsw.detectors.transient.stacking import stack_block

_AHEAD = -(-CELL // BANDS)  # rows of the next cell that are fetched during each band


@part
def _claim(out: np.ndarray, count: int) -> None:
    """Start to take float32 results' cache lines back from the thread that last read them."""
    for i in range(0, count + 15, 16):
        prefetch_to_write(out, i)


@part
def _measure(
    source: tuple,
    next_row: int,
    state: Channels,
    tile: int,
    edges: np.ndarray,
    first_block: int,
    end: int,
    space: Scratch,
    cells: Cells,
    cell: int,
) -> None:
    """Take the differences in ``space`` through every band. ``edges`` are of the tile's blocks."""
    first, stop, whole = edges[0], edges[-1], True
    rise, flags = cells.rise[cell, first:stop], cells.flags[cell, first:stop]
    _claim(rise, len(rise))
    fill(space.rows[OWN], f32(-np.inf))
    for band in range(BANDS):
        look_ahead(source, len(state.gain), first, stop, next_row + band * _AHEAD, _AHEAD)
        _claim(cells.stacks[cell, band, first_block:], (len(edges) - 1) * CELL)
        d = space.work[next_band(band, state.history[tile], space.work)]
        whole = whole and whole_power(d, stop - first, space.power[band], space.valid[band])
        if not whole:
            partial_power(d, space.power[band], space.valid[band])
        if band == 0:
            follow_silence(state, first, stop, space, end, cells, cell)
        weigh(state, band, first, stop, space, flags)
        if band == 0:
            score_fall(state, first, stop, space, rise)
        for i in range(len(edges) - 1):
            a, b, block = edges[i] - first, edges[i + 1] - first, first_block + i
            out = cells.stacks[cell, band, block]
            cells.loudness[cell, band, block] = stack_block(d, band, a, b, space, out, rise[a:b])


@part
def _adapt(
    state: Channels,
    edges: np.ndarray,
    first_block: int,
    limits: tuple[int, int],
    space: Scratch,
    cells: Cells,
    cell: int,
) -> None:
    (memory, longest), first, stop = limits, edges[0], edges[-1]
    rise, flags = cells.rise[cell, first:stop], cells.flags[cell, first:stop]
    settle(state, first, stop, space.rows[OWN], longest, cells, cell)
    for band in range(BANDS):
        learn(state, band, first, stop, space, memory, flags)
        for i in range(len(edges) - 1):
            a, b = edges[i] - first, edges[i + 1] - first
            sum_changed(band, a, b, space, rise[a:b], cells.changed[cell, band, first_block + i])


@kernel
def measure_tiles(
    source: tuple,
    position: int,
    layout: tuple[np.ndarray, np.ndarray],
    limits: tuple[int, int],
    state: Channels,
    cells: Cells,
    first_cell: int,
    powers: np.ndarray,
    tiles: np.ndarray,
    space: Scratch,
) -> None:
    """Measure samples that begin at ``position`` into ``cells``, from ``first_cell`` on.

    ``source`` is (bytes, index in DTYPES, filled mask as bytes or empty, rows), ``layout`` is
    (tile edges, block edges), and ``limits`` is (memory of the baseline, longest event) in cells.
    If ``powers`` (cell, band, channel) is not empty, it receives every power and the baselines
    stay as they are.
    """
    tile_edges, block_edges = layout
    for tile in tiles:
        first_block = tile_edges[tile]
        edges = block_edges[first_block : tile_edges[tile + 1] + 1]
        for k in range(-(-source[3] // CELL)):
            cell, end = first_cell + k, position + (k + 1) * CELL
            read_cell(source, k * CELL, state.previous, state.gain, edges[0], edges[-1], space)
            _measure(
                source, (k + 1) * CELL, state, tile, edges, first_block, end, space, cells, cell
            )
            if len(powers) == 0:
                _adapt(state, edges, first_block, limits, space, cells, cell)
                continue
            for band in range(BANDS):
                copy(space.power[band], powers[k, band, edges[0] : edges[-1]])
