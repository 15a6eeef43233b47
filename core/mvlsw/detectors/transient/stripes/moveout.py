"""Telling a stripe from a sound: a sound reaches distant channels at different times."""

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import part
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import CELL
from mvlsw.detectors.transient.cells import VIEW


@part
def _add_blocks(stacks: np.ndarray, first: int, stop: int, run: tuple, out: np.ndarray) -> None:
    """Sum these blocks of (cell, block, sample) stacks, each scaled by its level in the run."""
    for t in range(VIEW):
        out[t] = 0
    for block in range(first, stop):
        energy = f32(1e-20)
        for t in range(run[0], run[1]):
            value = stacks[t // CELL, block, t % CELL]
            energy += value * value if value == value else f32(0)
        weight = f32(1) / np.sqrt(energy)
        for t in range(VIEW):
            value = stacks[t // CELL, block, t % CELL]
            out[t] += weight * value if value == value else f32(0)


@part
def _correlation(a: np.ndarray, b: np.ndarray, start: int, stop: int, lag: int) -> float:
    ab = aa = bb = 1e-30
    for t in range(max(start, -lag), min(stop, VIEW - lag)):
        p, q = np.float64(a[t]), np.float64(b[t + lag])
        ab, aa, bb = ab + p * q, aa + p * p, bb + q * q
    return ab / np.sqrt(aa * bb)


@part
def _compare(a: np.ndarray, b: np.ndarray, run: tuple, support: int, independence: f32) -> tuple:
    """Return the correlation at lag 0, and a clearly better one at another lag or else 0."""
    start, stop = max(run[0] - 8, 0), min(run[1] + 8, VIEW)
    zero, best = _correlation(a, b, start, stop, 0), -1.0
    for lag in range(-support - 12, support + 13):
        best = max(best, _correlation(a, b, start, stop, lag))
    # Clearly: the misfit is halved, or the log-likelihood ratio of the two fits is 6 nats.
    gain = np.log((1.000001 - zero) / (1.000001 - best))
    return zero, best if gain > min(0.7, 12 / (independence * (stop - start))) else 0.0


@part
def has_zero_lag(
    stacks: np.ndarray, blocks: tuple, run: tuple, support: int, independence: f32, sums: np.ndarray
) -> bool:
    """Tell whether a burst in a span of (cell, block, sample) stacks is at zero lag throughout."""
    (first, stop), every = blocks, stacks.shape[1]
    third = max((stop - first + 1) // 3, 1)
    _add_blocks(stacks, first, first + third, run, sums[0])
    _add_blocks(stacks, stop - third, stop, run, sums[1])
    _add_blocks(stacks, first + third, stop - third, run, sums[2])
    ends, lagged = _compare(sums[0], sums[1], run, support, independence)
    if lagged or (
        stop - first > 2 * third and _compare(sums[0], sums[2], run, support, independence)[1]
    ):
        return False
    if stop - first == every:
        return True
    # A part of the fibre must agree from end to end, and the signal must not turn up later beyond.
    _add_blocks(stacks, first, stop, run, sums[0])
    _add_blocks(stacks, max(first - 4, 0), first, run, sums[1])
    _add_blocks(stacks, stop, min(stop + 4, every), run, sums[2])
    before = _compare(sums[0], sums[1], run, support, independence)[1]
    after = _compare(sums[0], sums[2], run, support, independence)[1]
    return ends > params.MIN_END_CORRELATION and max(before, after) < params.MAX_LAGGED_CORRELATION
