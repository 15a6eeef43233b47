"""The loop that takes samples down the cascade, a tile at a time.

Level 0 is the input. A half-band filter splits each level into its upper octave and the next
level, both at half its rate. The integrated branch repeats the slow levels on another input.
"""

from typing import NamedTuple

import numpy as np

from mvlsw._kernels import inlined, kernel, part, prefetch
from mvlsw._simd import (
    LANES,
    Pointer,
    anywhere,
    full,
    load,
    load_first,
    load_first_wide,
    load_wide,
    narrow,
    pointer,
    pointers,
    reinterpret,
    store,
    total,
    where,
)
from mvlsw.products.cascade import layout as at
from mvlsw.products.cascade import parameters as p
from mvlsw.products.cascade.filters import band_pass, fit_predictor, innovate, predicted, split
from mvlsw.products.cascade.layout import Memory, Plan, Source, Sums

_LONGEST_SUM = 1024  # squares in the tile's memory, which keeps the rounding of float32 small
_AHEAD = 4  # rows that are prefetched: a tile's lie too far apart for the processor to predict
_TABLE_STEPS = 512  # to a row
_DISTANCES = np.arange(p.HALF_WIDTH * _TABLE_STEPS + 1) / _TABLE_STEPS
_WINDOW = np.kaiser(2 * len(_DISTANCES) - 1, p.KAISER_BETA)[-len(_DISTANCES) :]
_LOW_PASS = np.sinc(2 * p.CUTOFF * _DISTANCES) * _WINDOW


class _Tile(NamedTuple):
    rows: Pointer
    tallies: np.ndarray
    left: int  # its first column
    width: int
    columns: int  # of all tiles
    taps: int
    band_step: int


@inlined
def _read(
    raw: np.ndarray, code: int, first: int, count: int, ahead: int, rows: Pointer, out: Pointer
) -> bool:
    """Take the offsets from ``count`` samples. Return whether some may be missing."""
    size = full(0)
    for c in range(0, count, LANES):
        if code == 0:
            prefetch(raw, 4 * (ahead + c))
            x = load_first(reinterpret(raw, np.float32), first + c, count - c)
            x -= load(rows, at.OFFSET + c)
        elif code == 1:
            prefetch(raw, 2 * (ahead + c))
            x = load_first(reinterpret(raw, np.int16), first + c, count - c)
            x -= load(rows, at.OFFSET + c)
        else:
            if code == 2:
                wide = load_first_wide(reinterpret(raw, np.int32), first + c, count - c)
            else:
                wide = load_first_wide(reinterpret(raw, np.float64), first + c, count - c)
            x = narrow(wide - load_wide(rows, at.OFFSET + c))
        store(out, c, x)
        size += abs(x)
    return anywhere(~(size < p.LARGEST_SAMPLE))


@part
def _count_lost(filled: Pointer, count: int, sample: Pointer, lost: Pointer, width: int) -> None:
    """Count the samples that are missing, or are among the first ``count`` and filled."""
    for c in range(0, width, LANES):
        is_lost = ~(abs(load(sample, c)) < p.LARGEST_SAMPLE)
        if c < count:
            is_lost |= load_first(filled, c, count - c) > 0
        store(lost, c, load(lost, c) + where(is_lost, 1, 0))


@inlined
def _weigh(sample: Pointer, span: Pointer, tile: _Tile) -> float:
    """One part of the weighted mean of a block of the fibre."""
    weights, weighted = pointer(tile.rows, at.WEIGHTS + span[2] * at.STRIDE), full(0)
    for c in range(span[0] - tile.left, span[1] - tile.left, LANES):
        weighted += load(weights, c) * load(sample, c)
    return total(weighted)


@inlined
def _read_common_mode(blocks: Pointer, rows: Pointer, out: Pointer) -> None:
    """The sum and then the difference of each pair of distant blocks of the fibre.

    What the two blocks share is in their sum alone. All else is equally in both.
    """
    for b in range(at.PAIRS):
        out[b] = 0.5 * (blocks[b] + blocks[b + 2]) - rows[at.OFFSET + b]
        out[at.PAIRS + b] = 0.5 * (blocks[b] - blocks[b + 2]) - rows[at.OFFSET + at.PAIRS + b]


@inlined
def _band_row(time: int, step: int, sums: Sums) -> int:
    row = (time - sums.band_start) // step
    return row if row < sums.band_rows else sums.band_rows - 1


@part
def _hand_over(tap: int, time: int, tile: _Tile, sums: Sums) -> None:
    """Move a tap's squares to their row, and go on to the row of an output at ``time``."""
    tally, step = tile.tallies[tap], tile.band_step
    line = _band_row(tally["row_stop"] - tally["delay"] - 1, step, sums) * tile.taps + tap
    squares = pointer(tile.rows, at.TAPS + tap * at.STRIDE)
    target = pointer(sums.squares, (2 * line + tally["kind"]) * tile.columns + tile.left)
    for c in range(0, tile.width, LANES):
        store(target, c, load(target, c) + load(squares, c))
        store(squares, c, full(0))
    if tile.left == 0:
        sums.outputs[at.COUNTS * line + tally["kind"]] += tally["outputs"]
        sums.outputs[at.COUNTS * line + at.EXCLUDED] += tally["excluded"]
    tally["outputs"], tally["excluded"] = 0, 0.0
    if time >= tally["row_stop"]:
        tally["row_stop"] += ((time - tally["row_stop"]) // step + 1) * step


@inlined
def _count(tap: int, time: int, excluded: float, tile: _Tile, sums: Sums) -> Pointer:
    """Count an output of a tap. Return where to add its square."""
    tally = tile.tallies[tap]
    share = tally["share"] + tally["response_rate"] * (excluded - tally["share"])
    kind = at.CLEAN if share < p.CLEAN_SHARE else at.TOUCHED
    if time >= tally["row_stop"] or kind != tally["kind"] or tally["outputs"] == _LONGEST_SUM:
        _hand_over(tap, time, tile, sums)
    tally["share"], tally["kind"] = share if share > 1e-12 else 0.0, kind
    tally["outputs"] += 1
    tally["excluded"] += share
    return pointer(tile.rows, at.TAPS + tap * at.STRIDE)


@part
def _low_pass(time: float, step: int, sample: Pointer, tile: _Tile, sums: Sums) -> None:
    """Add a sample to the rows of the low-frequency log that it reaches."""
    position = (time - sums.low_start - (step - 1) / 2) / step  # 0 at the middle of the first
    reach = p.HALF_WIDTH if step > 1 else 0.5
    for row in range(int(position - reach), int(position + reach) + 1):
        place = abs(position - row) * _TABLE_STEPS
        if row >= 0 and place < reach * _TABLE_STEPS:
            index, table = int(place), pointer(_LOW_PASS, 0)
            weight = table[index] + (place - index) * (table[index + 1] - table[index])
            low = pointer(sums.low, row * (tile.columns + 1) + tile.left)
            for c in range(0, tile.width, LANES):
                x = load_wide(sample, c) + load_wide(tile.rows, at.OFFSET + c)
                store(low, c, load_wide(low, c) + weight * x)
            if tile.left == 0:
                low[tile.columns] += weight


@inlined
def _notes(time: int, tile: _Tile, sums: Sums) -> Pointer:
    row = _band_row(time, tile.band_step, sums)
    return pointer(sums.notes, row * at.NOTES * tile.columns + tile.left)


@part
def _note_row(time: int, tile: _Tile, sums: Sums) -> None:
    notes, rows = _notes(time, tile, sums), tile.rows
    for c in range(0, tile.width, LANES):
        size = abs(load(rows, at.RECENT + c)) + p.ROUNDING * abs(load(rows, at.OFFSET + c))
        store(notes, at.SILENCE * tile.columns + c, p.ROUNDING * size)
        store(notes, at.PREDICTOR_SLOPE * tile.columns + c, load(rows, at.SLOPE + c))


@inlined
def _slot(tile: _Tile, node: int, index: int) -> Pointer:
    """The row that holds sample ``index`` of a node."""
    return pointer(tile.rows, at.TAPS + (tile.taps + (index & 1)) * at.STRIDE + node * at.NODE)


@kernel
def run_tiles(
    first_tile: int, stop_tile: int, source: Source, design: Plan, arrays: Memory, logs: Sums
) -> None:
    """Take some tiles through the source's rows. Common mode must come after all the others."""
    raw, code, kinds, filled, start, stop, end, blocks = source
    plan, memory, sums = pointers(design), pointers(arrays), pointers(logs)
    channels, step, taps, nodes = plan.channels, plan.band_step, len(design.taps), len(design.nodes)
    columns, only_predicted = plan.tile_edges[len(design.tile_edges) - 1], len(raw) == 0
    for number in range(first_tile, stop_tile):
        left = plan.tile_edges[number]
        width = plan.tile_edges[number + 1] - left
        count = width if left + width <= channels else channels - left
        rows = pointer(memory.rows, number * arrays.rows.shape[1])
        tile = _Tile(rows, arrays.tallies[number], left, width, columns, taps, step)
        shares, counters = pointer(memory.excluded, 2 * nodes * number), arrays.counters[number]
        means, length = pointer(blocks, 0), stop - start
        time, row_stop = start, start + step - (start - sums.band_start) % step
        while time < stop:
            row, level, kind = time - start, 0, at.GIVEN
            if only_predicted:  # The prediction is constant: pass over levels that are at rest.
                kind = at.PREDICTED
                while level < plan.low_level and time & ((2 << level) - 1) == 0:
                    if 2 << level > stop - time or 2 << level > row // p.RING_DOWN:
                        break
                    level += 1
            elif len(kinds):
                kind = pointer(kinds, row)[0]
            sample, after = _slot(tile, level, time >> level), time + (1 << level)
            if kind >= at.FILLED:
                if left == 0 and time >= counters["settled"]:
                    line = (_band_row(time, step, sums) + 1) * taps - 1
                    sums.outputs[at.COUNTS * line + at.CUTS] += 1
                counters["settled"] = after + (p.SETTLING << p.INTEGRATED_LEVEL)
            if kind == at.PREDICTED:
                for c in range(0, width, LANES):
                    store(sample, c, predicted(rows, c))
            elif count <= 0:
                whole = pointer(memory.block_drift, p.FIBRE_BLOCKS)
                for b in range(p.FIBRE_BLOCKS):
                    whole[b] = memory.block_drift[b]
                for i in range(len(design.parts)):
                    whole[plan.parts[3 * i + 2]] += means[i * length + row]
                _read_common_mode(whole, rows, sample)
            else:
                first = row * channels + left
                missing = _read(raw, code, first, count, first + _AHEAD * channels, rows, sample)
                if kind == at.PARTLY_FILLED or (missing and kind == at.GIVEN):
                    mask, masked = pointer(filled, first), count * (kind == at.PARTLY_FILLED)
                    lost = pointer(_notes(time, tile, sums), at.LOST * columns)
                    _count_lost(mask, masked, sample, lost, width)
                    low_row = (time - sums.low_start) // plan.low_step
                    lost = pointer(sums.low_lost, low_row * columns + left)
                    _count_lost(mask, masked, sample, lost, width)
                for c in range(0, width * missing, LANES):
                    x = load(sample, c)
                    store(sample, c, where(abs(x) < p.LARGEST_SAMPLE, x, predicted(rows, c)))
                for i in range(plan.tile_parts[number], plan.tile_parts[number + 1]):
                    means[i * length + row] = _weigh(sample, pointer(plan.parts, 3 * i), tile)

            # Down the main branch, and then the other, as far as the sample completes pairs.
            node, index, excluded = level, time >> level, 1.0 * (kind >= at.FILLED)
            for branch in range(1 + (after & ((1 << p.INTEGRATED_LEVEL) - 1) == 0)):
                if branch:
                    depth = level if level > p.INTEGRATED_LEVEL else p.INTEGRATED_LEVEL
                    node, index = plan.integrated + depth - p.INTEGRATED_LEVEL, time >> depth
                    if node >= nodes:
                        break
                    excluded = 1.0 * (after <= counters["settled"])
                    squares = _count(taps - 1, after - 1, excluded, tile, sums)
                    sample = _slot(tile, node, index)
                    innovate(
                        rows, _slot(tile, depth, index), sample, squares, counters,
                        plan.trend_noise, excluded == 0, width,
                    )  # fmt: skip
                while True:
                    about, shares[2 * node + (index & 1)] = design.nodes[node], excluded
                    for tap in range(about["first_tap"], about["stop_tap"]):
                        band_pass(
                            design.taps[tap], sample, 1.0 - branch, plan.sections,
                            pointer(memory.biquads, number * arrays.biquads.shape[1]),
                            pointer(memory.wide, number * arrays.wide.shape[1]),
                            _count(tap, after - 1, excluded, tile, sums), width,
                        )  # fmt: skip
                    if node == p.PREDICTOR_LEVEL and excluded < 1:
                        fit_predictor(rows, sample, counters, width)
                    if node == plan.low_level and 0 <= after - 1 - plan.low_lag < end:
                        _low_pass(after - 1 - plan.low_lag, plan.low_step, sample, tile, sums)
                    if about["is_last"] or not index & 1:
                        break
                    excluded, squares = (
                        0.5 * (excluded + shares[2 * node]),
                        pointer(rows, at.UNUSED),
                    )
                    if about["octave"] >= 0:
                        squares = _count(about["octave"], after - 1, excluded, tile, sums)
                    sample = _slot(tile, node + 1, index >> 1)
                    split(_slot(tile, node, 0), sample, squares, width)
                    node, index = node + 1, index >> 1

            time = after
            if time >= row_stop:
                _note_row(row_stop - 1, tile, sums)
                row_stop = time + step - (time - sums.band_start) % step
        for tap in range(taps):
            if stop >= tile.tallies[tap]["row_stop"]:
                _hand_over(tap, stop, tile, sums)
