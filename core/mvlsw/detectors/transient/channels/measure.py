"""The kernel that reads every sample. Groups of channels are independent, so threads share them."""

from typing import NamedTuple

import numpy as np

from mvlsw._kernels import inlined, kernel, part
from mvlsw._simd import LANES, Pointer, full, load, maximum, pointer, pointers, store, store_first
from mvlsw.detectors.arrivals.parameters import ROWS, SCALES
from mvlsw.detectors.transient.bands import BANDS, CELL, SHARP, SUPPORT
from mvlsw.detectors.transient.channels.baselines import (
    ChannelLimits,
    Channels,
    Group,
    learn,
    update_cusum,
    weigh,
)
from mvlsw.detectors.transient.channels.cascade import (
    HISTORY,
    STRIP,
    mean_square,
    sum_of_squares,
    widen,
)
from mvlsw.detectors.transient.channels.reading import Source, prefetch_rows, read_strip
from mvlsw.detectors.transient.channels.scratch import Scratch
from mvlsw.detectors.transient.channels.silence import follow_silence
from mvlsw.detectors.transient.channels.stacking import (
    block_total,
    decimate,
    finish_stack,
    weighted_sums,
)

_AHEAD = -(-CELL // BANDS)  # rows of the next cell that are fetched during each band
# By band, how the slant stack's rows are taken. The stride is 0 for a band that it does not read.
_STRIDE = np.array([sum(s.stride for s in SCALES if s.support == n) for n in SUPPORT])
_FIRST_ROW = np.array([sum(s.first_row for s in SCALES if s.support == n) for n in SUPPORT])


class Results(NamedTuple):
    """The members of ``Cells`` that the kernel writes and that are C-ordered."""

    llr: np.ndarray
    flags: np.ndarray
    since_change: np.ndarray
    power: np.ndarray
    decimated: np.ndarray
    stacks: np.ndarray


@part
def _next_band(band: int, count: int, history: Pointer, space: Scratch) -> Pointer:
    """Find a band's coefficients and power on ``count`` channels. Returns the coefficients."""
    out = space.sharp if band == SHARP else space.haar
    shift = 1 << max(band - 2, 0)
    for strip in range((count + LANES - 1) // LANES):
        d, made = pointer(space.haar, strip * STRIP), pointer(out, strip * STRIP)
        if band:
            past = pointer(history, (strip * HISTORY + 2 * shift - 2) * LANES)
            # Level 2 reads the same past as the sharp band, and so is the one to move it on.
            kept, middle = (space.masked, -2.0) if band == SHARP else (past, 2.0)
            squares = widen(d, past, shift, middle, made, kept)
        else:
            squares = sum_of_squares(d)
        power, valid = mean_square(made, squares)
        store(space.power, band * space.width + strip * LANES, power)
        store(space.valid, band * space.width + strip * LANES, valid)
    return out


@inlined
def _weigh_band(
    d: Pointer, state: Channels, band: int, group: Group, space: Scratch, decimated: Pointer
) -> None:
    for i in range(0, group.width, LANES):
        weigh(state, band, group, i, space)
        if _STRIDE[band]:
            usual = load(state.baseline, band * group.channels + group.first + i)
            loudest = maximum(load(space.power, band * space.width + i), usual)
            out = pointer(decimated, _FIRST_ROW[band] * group.channels + group.first + i)
            decimate(
                pointer(d, i * CELL), loudest, load(space.weight, i) > 0, _STRIDE[band],
                out, group.channels, group.width - i,
            )  # fmt: skip


@kernel
def measure_groups(
    frame: Source,
    position: int,
    first_group: int,
    stop_group: int,
    group_edges: np.ndarray,
    block_edges: np.ndarray,
    limits: ChannelLimits,
    channels: Channels,
    results: Results,
    channel_power: np.ndarray,
    baseline_growth: np.ndarray,
    first_cell: int,
    dry_run: bool,
    scratch: Scratch,
) -> None:
    """Measure samples that begin at ``position`` into cells from ``first_cell`` on.

    In a dry run the baselines stay as they are, and the power is not divided by the reference.
    """
    source, state, out = pointers(frame), pointers(channels), pointers(results)
    space, edges, width = pointers(scratch), pointer(block_edges, 0), frame.channels
    for g in range(first_group, stop_group):
        blocks = range(group_edges[g], group_edges[g + 1])
        first, stop = edges[blocks.start], edges[blocks.stop]
        group = Group(first, stop - first, width)
        history = pointer(state.history, g * HISTORY * space.width)
        for row in range(0, source.rows, CELL):
            cell = first_cell + row // CELL
            for i in range(0, group.width, LANES):
                d, count = pointer(space.haar, i * CELL), group.width - i
                observed = read_strip(source, row, first + i, count, state.previous, state.gain, d)
                store(space.observed, i, observed)
                store(space.incoherent, i, full(-np.inf))
            for band in range(BANDS):
                prefetch_rows(source, first, stop, row + CELL + band * _AHEAD, np.intp(_AHEAD))
                d = _next_band(band, group.width, history, space)
                if band == 0:
                    ages = pointer(out.since_change, cell * width)
                    follow_silence(state, group, space, position + row + CELL, ages)
                _weigh_band(
                    d, state, band, group, space, pointer(out.decimated, cell * ROWS * width)
                )
                stacks = pointer(out.stacks, (cell * BANDS + band) * (len(block_edges) - 1) * CELL)
                for k in blocks:
                    a, b, stack = edges[k] - first, edges[k + 1] - first, pointer(stacks, k * CELL)
                    weighted_sums(d, space.factor, a, b, space.spare, stack)
                for k in blocks:
                    a, b, stack = edges[k] - first, edges[k + 1] - first, pointer(stacks, k * CELL)
                    channel_power[cell, band, k] = finish_stack(d, band, a, b, space, stack)
            powers = pointer(out.power, cell * BANDS * width)
            if dry_run:
                for band in range(BANDS):
                    for i in range(0, group.width, LANES):
                        power = load(space.power, band * space.width + i)
                        store_first(powers, band * width + first + i, power, group.width - i)
                continue
            llr, flags = pointer(out.llr, cell * width), pointer(out.flags, cell * width)
            update_cusum(state, group, space, limits.longest, llr, flags)
            for band in range(BANDS):
                for i in range(0, group.width, LANES):
                    store(space.spare, i, learn(state, band, group, i, space, limits, powers))
                for k in blocks:
                    a, b = edges[k] - first, edges[k + 1] - first
                    baseline_growth[cell, band, k] = block_total(space.spare, a, b) / (b - a)
