"""Kernels that find bursts of common power in the cells around the one being judged."""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import fill, kernel, part
from mvlsw.detectors.transient.bands import BANDS, CELL, COST, FINE, SLOPE, SUPPORT, WHITE_TIME
from mvlsw.detectors.transient.cells import REACH, VIEW, Cells
from mvlsw.detectors.transient.moveout import in_step

HINT = 4.0  # nats: a span whose quick estimate stays below this is not searched

_BREAK = 8.0  # nats against a stripe that end a burst, counted as if the noise were white
_STRONG = 10.0  # nats a coefficient: such a burst does not fade by chance, so half as much ends it
_CAP = 1e4  # on one coefficient's excess, so that sums keep their precision
_SLACK = 2  # samples by which a known stripe's edges may be wrong
_NEAR = 4  # coefficients between a known stripe and a burst that continues it
_TRIM = 5.0  # most nats that are given up to sharpen an edge


class Finds(NamedTuple):
    """What the search leaves, for each sample in view, and its work space."""

    evidence: np.ndarray  # nats for the best burst that covers the sample; 0 outside stripes
    lane: np.ndarray  # (sample, 2): that burst's band and span
    doubt: np.ndarray  # (span,): evidence of the best burst in the middle cell that fell short
    excess: np.ndarray
    hidden: np.ndarray  # the coefficients that read a known stripe
    sums: np.ndarray  # (3, VIEW): stacks of a span's two ends and its middle


def make_finds(spans: int) -> Finds:
    return Finds(
        evidence=np.zeros(VIEW, np.float32),
        lane=np.zeros((VIEW, 2), np.int64),
        doubt=np.zeros(spans, np.float32),
        excess=np.zeros(VIEW, np.float32),
        hidden=np.zeros(VIEW, bool),
        sums=np.zeros((3, VIEW), np.float32),
    )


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
    for t in range(SUPPORT[band] + _SLACK + band):  # these may read a stripe that is out of view
        out[t] = np.nan


@part
def _next_burst(excess: np.ndarray, temper: f32, pause: f32, t: int) -> tuple[int, int, f32]:
    """Return the next run from t with the highest sum of scores before a fall by ``pause``."""
    start, stop, total, best = t, t, f32(0), f32(0)
    while t < VIEW:
        value = excess[t]
        total += temper * (SLOPE * value - COST) if value == value else -temper / f32(8)
        t += 1
        strong = best > _STRONG * temper * (stop - start)
        if total > best:
            stop, best = t, total
        elif total <= 0 or best - total > (pause / 2 if strong else pause):
            if best >= HINT:
                break
            start, stop, total, best = t, t, f32(0), f32(0)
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
def _explain(finds: Finds, temper: f32, band: int, span: int) -> None:
    """Hide the coefficients that read a known stripe, and credit it with their evidence."""
    evidence, excess, support = finds.evidence, finds.excess, SUPPORT[band]
    for t in range(VIEW):
        finds.hidden[t] = False
    start = 0
    for stop in range(1, VIEW + 1):
        if evidence[stop - 1] == 0:
            start = stop
        elif stop == VIEW or evidence[stop] == 0:
            total = f32(0)
            for t in range(max(start - _SLACK, 0), min(stop + support - 1 + _SLACK, VIEW)):
                total += temper * (SLOPE * excess[t] - COST) if excess[t] >= 0 else f32(0)
                excess[t], finds.hidden[t] = np.nan, True
            if support <= stop - start + 3:  # a longer support mostly reads other samples
                _mark(finds, start, stop, total, band, span)


@part
def _mark(finds: Finds, start: int, stop: int, evidence: f32, band: int, span: int) -> None:
    for t in range(start, stop):
        if evidence > finds.evidence[t]:
            finds.evidence[t], finds.lane[t, 0], finds.lane[t, 1] = evidence, band, span


@part
def _samples_of(finds: Finds, start: int, stop: int, support: int) -> tuple[int, int, f32]:
    """Return the samples behind a run of coefficients, and the evidence of a stripe they join."""
    # A stripe on samples [a, b) shows in coefficients [a, b + support - 1).
    a, b, joined = start, stop - support + 1, f32(np.inf)
    for t in range(max(start - _NEAR, 0), start):
        if finds.hidden[t]:
            a = max(t - support + 1 - _SLACK, 0)
            joined = finds.evidence[a]
    for t in range(min(stop + _NEAR, VIEW) - 1, stop - 1, -1):
        if finds.hidden[t]:
            b = min(t + _SLACK + 1, VIEW)
            joined = finds.evidence[b - 1]
    if b <= a:
        # The first sample after a break has no coefficient of its own, and shows in the next.
        unseen = start > 0 and np.isnan(finds.excess[start - 1]) and not finds.hidden[start - 1]
        a = max(stop - support if unseen else (a + b) // 2, 0)
        b = a + 1
    return a, b, joined


@part
def _search_lane(
    cells: Cells, first: int, band: int, span: int, blocks: tuple, threshold: f32, finds: Finds
) -> None:
    excess, support, temper = finds.excess, SUPPORT[band], cells.temper[first + REACH, band, span]
    _gather(cells, first, band, span, excess)
    _explain(finds, temper, band, span)
    pause, resume = f32(_BREAK) * temper * WHITE_TIME[band], 0
    while True:
        start, stop, evidence = _next_burst(excess, temper, pause, resume)
        if evidence < HINT:
            return
        resume = stop
        mean = max((evidence / (temper * f32(stop - start)) + COST) / SLOPE, f32(8))
        for t in range(start, stop if band <= FINE else start):
            # One coefficient's evidence needs no tempering, however long the noise's memory.
            evidence = SLOPE * excess[t] - COST if SLOPE * excess[t] - COST > evidence else evidence
        start += _sharpen(excess, temper, start, 1, stop - start, mean)
        stop -= _sharpen(excess, temper, stop - 1, -1, stop - start, mean)
        a, b, joined = _samples_of(finds, start, stop, support)
        # A weak stripe may have been found only in part, so less is asked of its remainder.
        if evidence < (threshold / 2 if 0 < joined < 3 * threshold else threshold):
            if a < (REACH + 1) * CELL and b > REACH * CELL:
                finds.doubt[span] = max(finds.doubt[span], evidence)
            continue
        run = (start, stop)
        if in_step(cells.stacks[first:, band], blocks, run, support, temper, finds.sums):
            _mark(finds, a, b, max(evidence, threshold), band, span)


@kernel
def gather_hints(
    cells: Cells, first_cell: int, spans: np.ndarray, nearby: np.ndarray, by_block: np.ndarray
) -> None:
    """Find the highest hint that bears on each cell, and each block's own highest in it."""
    fill(nearby, f32(0))
    for k in range(len(nearby)):
        fill(by_block[k], f32(0))
    for k in range(-1, len(nearby) + REACH):
        highest = f32(0)
        for span in range(len(spans)):
            hint = f32(0)
            for band in range(BANDS):
                hint = max(hint, cells.hint[first_cell + k, band, span])
            highest = max(highest, hint)
            for block in range(spans[span, 0], spans[span, 1] if 0 <= k < len(nearby) else 0):
                by_block[k, block] = max(by_block[k, block], hint)
        for near in range(max(k - REACH, 0), min(k + 2, len(nearby))):
            nearby[near] = max(nearby[near], highest)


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
