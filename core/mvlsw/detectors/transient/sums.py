"""The sums by band from which an event's ``detail.bands`` is made."""

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import part
from mvlsw._simd import LANES, full, load, total, where
from mvlsw.detectors.transient.bands import BANDS, CELL, SUPPORT
from mvlsw.detectors.transient.parameters import LEAST_BLOCKS

# The columns. The first three are summed over CELLS cells, and POWER (over the reference) over
# POWER_COUNT values.
COMMON_POWER, CHANNEL_POWER, BASELINE_COHERENCE, CELLS, POWER, POWER_COUNT = range(6)


@part
def measure_coherence(
    stacks: np.ndarray,
    channel_power: np.ndarray,
    baseline_coherence: np.ndarray,
    spans: np.ndarray,
    cell: int,
    first: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """Write the first four columns for one cell, from blocks ``first`` to ``stop`` or a few more.

    The common power is the mean correlation of channels in different blocks, times their power.
    """
    blocks = stacks.shape[2]
    first = max(min(first, (first + stop - LEAST_BLOCKS) // 2, blocks - LEAST_BLOCKS), 0)
    stop = min(max(stop, first + LEAST_BLOCKS), blocks)
    span = -1  # the shortest that holds them; a fibre of one channel has none
    for i in range(len(spans)):
        span = i if spans[i, 0] <= first and stop <= spans[i, 1] else span
    for band in range(BANDS):
        late = cell + SUPPORT[band] // (2 * CELL)  # the coarsest band lags by a cell
        products = pairs = full(0)
        power = live = f32(0)
        for t in range(0, CELL, LANES):
            sums = squares = count = full(0)
            power = live = f32(0)
            for block in range(first, stop):
                own = channel_power[late, band, block]
                if own > 0:
                    at = ((late * BANDS + band) * blocks + block) * CELL + t
                    values = load(stacks, at) * (f32(1) / np.sqrt(own))
                    count += where(values == values, 1, 0)
                    values = where(values == values, values, 0)
                    sums, squares = sums + values, squares + values * values
                    power, live = power + own, live + f32(1)
            products, pairs = products + sums * sums - squares, pairs + count * (count - 1)
        power /= max(live, f32(1))
        out[band, COMMON_POWER] = total(products) / max(total(pairs), f32(1)) * power
        out[band, CHANNEL_POWER], out[band, CELLS] = power, live > 0
        known = live > 0 and span >= 0
        out[band, BASELINE_COHERENCE] = baseline_coherence[late, band, span] if known else 0
