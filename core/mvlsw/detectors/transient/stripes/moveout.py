"""Telling a stripe from a sound: a sound reaches distant channels at different times."""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import part
from mvlsw._simd import LANES, Pointer, full, lanes, load, pointer, store, total, where
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL
from mvlsw.detectors.transient.cells import VIEW

WORK = 2 * VIEW + LANES  # values: two sums, and room to read past them
_TINY = f32(1e-15)


class Burst(NamedTuple):
    """Coefficients ``start`` to ``stop`` of those in view, in one band."""

    stacks: Pointer  # that band's part of the first cell in view
    blocks: int  # on the whole fibre
    start: int
    stop: int
    support: int
    independence: f32


@part
def _add_blocks(burst: Burst, first: int, stop: int, out: Pointer) -> None:
    """Sum these blocks' stacks, each scaled by its level in the burst."""
    for t in range(0, VIEW, LANES):
        store(out, t, full(0))
    for block in range(first, stop):
        stack, stride = pointer(burst.stacks, block * CELL), (BANDS * burst.blocks - 1) * CELL
        energy = full(1e-20)
        for t in range(0, VIEW, LANES):
            values, times = load(stack, t // CELL * stride + t), lanes() + t
            inside = (times >= burst.start) & (times < burst.stop) & (values == values)
            energy += where(inside, values * values, 0)
        weight = f32(1) / np.sqrt(total(energy))
        for t in range(0, VIEW, LANES):
            values = load(stack, t // CELL * stride + t)
            store(out, t, load(out, t) + where(values == values, weight * values, 0))


@part
def _compare(burst: Burst, parts: tuple[int, int, int, int], work: Pointer) -> tuple[f32, f32]:
    """Correlate two runs of blocks. Returns that at lag 0, and a clearly better one or else 0."""
    for i in range(2):
        _add_blocks(burst, parts[2 * i], parts[2 * i + 1], pointer(work, i * VIEW))
    start, stop = max(burst.start - params.LAG_MARGIN, 0), min(burst.stop + params.LAG_MARGIN, VIEW)
    zero, best, reach = f32(0), f32(-1), burst.support + params.EXTRA_LAGS
    for lag in range(-reach, reach + 1):
        ab = aa = bb = full(0)
        end = min(stop, VIEW - lag)
        for t in range(max(start, -lag), end, LANES):
            inside = lanes() < end - t
            a, b = where(inside, load(work, t), 0), where(inside, load(work, VIEW + t + lag), 0)
            ab, aa, bb = ab + a * b, aa + a * a, bb + b * b
        correlation = total(ab) / (np.sqrt(total(aa)) * np.sqrt(total(bb)) + _TINY)
        zero, best = correlation if lag == 0 else zero, max(best, correlation)
    gain = np.log((1.00001 - zero) / (1.00001 - best))  # the excess over 1 allows for rounding
    needed = min(params.LAG_GAIN, 2 * params.LAG_EVIDENCE / (burst.independence * (stop - start)))
    return zero, best if gain > needed else f32(0)


@part
def has_zero_lag(burst: Burst, first: int, stop: int, work: Pointer) -> bool:
    """Tell whether a burst on blocks ``first`` to ``stop`` is at zero lag throughout."""
    third, beyond = max((stop - first + 1) // 3, 1), params.BEYOND_BLOCKS
    pairs = (
        (first, first + third, stop - third, stop),  # its two ends
        (first, first + third, first + third, stop - third),  # one end and its middle
        (first, stop, max(first - beyond, 0), first),  # it, and the fibre before it
        (first, stop, stop, min(stop + beyond, burst.blocks)),
    )
    for i in range(len(pairs)):
        if pairs[i][2] < pairs[i][3]:
            zero, lagged = _compare(burst, pairs[i], work)
            if lagged >= params.MAX_LAGGED_CORRELATION if i >= 2 else lagged != 0:
                return False
            # A part of the fibre must agree from end to end.
            if i == 0 and stop - first < burst.blocks and zero <= params.MIN_END_CORRELATION:
                return False
    return True
