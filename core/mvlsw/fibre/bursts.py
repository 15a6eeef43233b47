"""Kernels that find bursts of common power in the cells around the one being judged."""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw.fibre._kernel import kernel, part
from mvlsw.fibre.bands import BANDS, CELL, SUPPORT
from mvlsw.fibre.cells import REACH, Cells
from mvlsw.fibre.coherence import COST, SLOPE

VIEW = (2 * REACH + 1) * CELL
HINT = 4.0  # nats: a span whose quick estimate stays below this is not searched

_BREAK = 8.0  # nats against a stripe that end a burst
_CAP = 1e4  # on one coefficient's excess, so that sums keep their precision
_TRIM = 5.0  # most nats that are given up to sharpen an edge


class Finds(NamedTuple):
    """What the search leaves, for each sample in view, and its work space."""

    evidence: np.ndarray  # nats for the best burst that covers the sample; 0 outside stripes
    lane: np.ndarray  # (sample, 2): that burst's band and span
    doubt: np.ndarray  # (span,): evidence of the best burst in the middle cell that fell short
    excess: np.ndarray
    sums: np.ndarray  # (3, VIEW): stacks of a span's two ends and its middle


@part
def _gather(cells: Cells, first: int, band: int, span: int, out: np.ndarray) -> None:
    """Copy a lane's excess. A swell counts in the cells beside it too, where it began or ended."""
    last = first + 2 * REACH
    for cell in range(first, last + 1):
        swell = cells.swell[cell, span]
        near = max(cells.swell[max(cell - 1, first), span], cells.swell[min(cell + 1, last), span])
        factor, source = swell / max(swell, near), cells.excess[cell, band, span]
        for t in range(CELL):
            value = source[t] * factor
            out[(cell - first) * CELL + t] = f32(_CAP) if value > _CAP else value
    for t in range(SUPPORT[band] - 1):  # these read samples that are out of view
        out[t] = np.nan


@part
def _next_burst(excess: np.ndarray, temper: f32, t: int) -> tuple[int, int, f32]:
    """Return the next run from t that has the highest sum of scores before a break."""
    start, stop, total, best = t, t, f32(0), f32(0)
    while t < VIEW and best - total < _BREAK:
        value = excess[t]
        total += temper * (SLOPE * value - COST) if value == value else -temper / f32(8)
        t += 1
        if total > best:
            stop, best = t, total
        elif total <= 0 and best < HINT:
            start, stop, total, best = t, t, f32(0), f32(0)
        elif total <= 0:
            break
    return start, stop, best


@part
def _sharpen(excess: np.ndarray, temper: f32, edge: int, step: int, length: int, mean: f32) -> int:
    """Return how far to move an edge inwards, by the likelihood at the burst's own strength."""
    slope, cost = (f32(1) - f32(1) / mean) / f32(2), np.log(mean) / f32(2)
    moved, own, lowest, given_up = 0, f32(0), f32(0), f32(0)
    for i in range(length - 1):
        value = excess[edge + i * step]
        if value == value:
            own += slope * value - cost
            given_up += temper * (SLOPE * value - COST)
        if given_up > _TRIM:
            break
        if own <= lowest:
            moved, lowest = i + 1, own
    return moved


@part
def _unexplained(
    finds: Finds, temper: f32, start: int, stop: int, support: int
) -> tuple[f32, bool]:
    """Return the evidence in coefficients that read no known stripe, and whether any other does."""
    total, touched, clear_from = f32(0), False, 0
    for t in range(max(start - support + 1, 0), stop):
        if finds.evidence[t] > 0:
            clear_from, touched = t + support, True
        value = finds.excess[t]
        if t >= max(start, clear_from) and value == value:
            total += temper * (SLOPE * value - COST)
    return total, touched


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
def _travels(
    stacks: np.ndarray, first: int, stop: int, run: tuple, support: int, sums: np.ndarray
) -> bool:
    """Tell whether two parts of the span agree much better at some lag than at none."""
    third = max((stop - first + 1) // 3, 1)
    _add_blocks(stacks, first, first + third, run, sums[0])
    _add_blocks(stacks, stop - third, stop, run, sums[1])
    _add_blocks(stacks, first + third, stop - third, run, sums[2])
    start, end = max(run[0] - 8, 0), min(run[1] + 8, VIEW)
    for other in range(1, 3 if stop - first > 2 * third else 2):
        misfit = 1 - _correlation(sums[0], sums[other], start, end, 0)
        for lag in range(-support - 4, support + 5):
            lagged = 1 - _correlation(sums[0], sums[other], start, end, lag)
            if lagged < 0.5 * misfit - 1e-6:
                return True
    return False


@part
def _search_lane(
    cells: Cells, first: int, band: int, span: int, blocks: tuple, threshold: f32, finds: Finds
) -> None:
    excess, support, temper = finds.excess, SUPPORT[band], cells.temper[first + REACH, band, span]
    _gather(cells, first, band, span, excess)
    resume = 0
    while True:
        start, stop, evidence = _next_burst(excess, temper, resume)
        if evidence < HINT:
            return
        resume = stop
        mean = max((evidence / (temper * f32(stop - start)) + COST) / SLOPE, f32(8))
        start += _sharpen(excess, temper, start, 1, stop - start, mean)
        stop -= _sharpen(excess, temper, stop - 1, -1, stop - start, mean)
        # A stripe on samples [a, b) shows in coefficients [a, b + support - 1).
        a, b = start, stop - support + 1
        if b <= a:
            a = max((a + b - 1) // 2, 0)
            b = a + 1
        fresh, touched = _unexplained(finds, temper, start, stop, support)
        # The support's length stands in for the samples here: ties go to the finer band.
        if touched and fresh < 0.4 * threshold:
            continue
        if evidence < threshold:
            if a < (REACH + 1) * CELL and b > REACH * CELL:
                finds.doubt[span] = max(finds.doubt[span], evidence)
            continue
        stacks = cells.stacks[first:, band]
        if _travels(stacks, blocks[0], blocks[1], (start, stop), support, finds.sums):
            continue
        for t in range(a, b):
            if evidence > finds.evidence[t]:
                finds.evidence[t], finds.lane[t, 0], finds.lane[t, 1] = evidence, band, span


@kernel
def find_bursts(cells: Cells, cell: int, spans: np.ndarray, threshold: f32, finds: Finds) -> None:
    """Mark the stripes among the samples in view of ``cell``.

    Bands are searched from fine to coarse. A coarse band adds only what the finer ones do not
    explain, so its long support neither widens a stripe nor joins two.
    """
    first = cell - REACH
    for t in range(VIEW):
        finds.evidence[t] = 0
    for span in range(len(spans)):
        finds.doubt[span] = 0
    for band in range(BANDS):
        for span in range(len(spans)):
            hint = f32(0)
            for near in range(first, cell + REACH + 1):
                hint = max(hint, cells.hint[near, band, span])
            if hint >= HINT:
                blocks = (spans[span, 0], spans[span, 1])
                _search_lane(cells, first, band, span, blocks, threshold, finds)
