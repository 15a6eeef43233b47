"""The kernel that reads every sample. Groups of channels are independent, so threads share them."""

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import copy, fill, kernel, part, prefetch_to_write
from mvlsw.detectors.arrivals.parameters import SCALES
from mvlsw.detectors.transient.bands import BANDS, CELL, SUPPORT
from mvlsw.detectors.transient.cells import Cells
from mvlsw.detectors.transient.channels.baselines import (
    ChannelLimits,
    Channels,
    compare_with_reference,
    follow_silence,
    learn,
    mean_growth,
    score_fall,
    update_cusum,
    weigh,
)
from mvlsw.detectors.transient.channels.cascade import (
    INCOHERENT_SCORE,
    Scratch,
    Source,
    next_band,
    partial_power,
    prefetch_rows,
    read_cell,
    whole_power,
)
from mvlsw.detectors.transient.channels.stacking import decimate, stack_block

_AHEAD = -(-CELL // BANDS)  # rows of the next cell that are fetched during each band


@part
def _prefetch_results(out: np.ndarray, count: int) -> None:
    """Prefetch float32 results for writing, since another thread may have read them last."""
    for i in range(0, count + 15, 16):
        prefetch_to_write(out, i)


@part
def _measure(
    source: Source,
    next_row: int,
    state: Channels,
    group: int,
    edges: np.ndarray,
    first_block: int,
    end: int,
    space: Scratch,
    cells: Cells,
    cell: int,
) -> None:
    """Take the differences in ``space`` through every band. ``edges`` are of the group's blocks."""
    first, stop, whole = edges[0], edges[-1], True
    rise, flags = cells.llr[cell, first:stop], cells.flags[cell, first:stop]
    _prefetch_results(rise, len(rise))
    fill(space.rows[INCOHERENT_SCORE], f32(-np.inf))
    for band in range(BANDS):
        prefetch_rows(source, len(state.gain), first, stop, next_row + band * _AHEAD, _AHEAD)
        _prefetch_results(cells.stacks[cell, band, first_block:], (len(edges) - 1) * CELL)
        d = space.work[next_band(band, state.history[group], space.work)]
        whole = whole and whole_power(d, stop - first, space.power[band], space.valid[band])
        if not whole:
            partial_power(d, space.power[band], space.valid[band])
        if band == 0:
            follow_silence(state, first, stop, space, end, cells, cell)
        weigh(state, band, first, stop, space, flags)
        if band == 0:
            score_fall(state, first, stop, space, rise)
        for scale in SCALES:
            if scale.support == SUPPORT[band]:
                decimate(d, band, state.baseline[band], first, stop, space, scale, cells, cell)
        for i in range(len(edges) - 1):
            a, b, block = edges[i] - first, edges[i + 1] - first, first_block + i
            out = cells.stacks[cell, band, block]
            cells.channel_power[cell, band, block] = stack_block(
                d, band, a, b, space, out, rise[a:b]
            )


@part
def _adapt(
    state: Channels,
    edges: np.ndarray,
    first_block: int,
    limits: ChannelLimits,
    space: Scratch,
    cells: Cells,
    cell: int,
) -> None:
    first, stop = edges[0], edges[-1]
    flags = cells.flags[cell, first:stop]
    update_cusum(state, first, stop, space.rows[INCOHERENT_SCORE], limits.longest, cells, cell)
    for band in range(BANDS):
        compare_with_reference(state, band, first, stop, space, limits, cells, cell)
        learn(state, band, first, stop, space, limits.memory, flags)
        for i in range(len(edges) - 1):
            a, b = edges[i] - first, edges[i + 1] - first
            cells.baseline_growth[cell, band, first_block + i] = mean_growth(space, a, b)


@kernel
def measure_groups(
    source: Source,
    position: int,
    group_edges: np.ndarray,
    block_edges: np.ndarray,
    limits: ChannelLimits,
    state: Channels,
    cells: Cells,
    first_cell: int,
    powers: np.ndarray,
    groups: np.ndarray,
    space: Scratch,
) -> None:
    """Measure samples that begin at ``position`` into ``cells``, from ``first_cell`` on.

    If ``powers`` (cell, band, channel) is not empty, it receives every power and the baselines
    stay as they are.
    """
    for group in groups:
        first_block = group_edges[group]
        edges = block_edges[first_block : group_edges[group + 1] + 1]
        for k in range(-(-source.rows // CELL)):
            cell, end = first_cell + k, position + (k + 1) * CELL
            read_cell(source, k * CELL, state.previous, state.gain, edges[0], edges[-1], space)
            _measure(
                source, (k + 1) * CELL, state, group, edges, first_block, end, space, cells, cell
            )
            if len(powers) == 0:
                _adapt(state, edges, first_block, limits, space, cells, cell)
                continue
            for band in range(BANDS):
                copy(space.power[band], powers[k, band, edges[0] : edges[-1]])
