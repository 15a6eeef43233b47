"""Kernels that find bursts of common power in the cells around the one being judged."""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import fill, kernel, part
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL, FINE, SUPPORT, WHITE_TIME
from mvlsw.detectors.transient.cells import REACH, VIEW, Cells
from mvlsw.detectors.transient.parameters import COST, SLOPE
from mvlsw.detectors.transient.stripes.moveout import has_zero_lag


class Search(NamedTuple):
    """What the search leaves, for each sample in view, and its work space."""

    evidence: np.ndarray  # nats for the best burst that covers the sample; 0 outside stripes
    band: np.ndarray  # of that burst
    span: np.ndarray
    subthreshold: np.ndarray  # (span,): the best evidence in the middle cell that fell short
    excess: np.ndarray
    hidden: np.ndarray  # the coefficients that read a known stripe
    sums: np.ndarray  # (3, VIEW): stacks of a span's two ends and its middle


def make_search(spans: int) -> Search:
    return Search(
        evidence=np.zeros(VIEW, np.float32),
        band=np.zeros(VIEW, np.int64),
        span=np.zeros(VIEW, np.int64),
        subthreshold=np.zeros(spans, np.float32),
        excess=np.zeros(VIEW, np.float32),
        hidden=np.zeros(VIEW, bool),
        sums=np.zeros((3, VIEW), np.float32),
    )


@part
def _gather(cells: Cells, first: int, band: int, span: int, out: np.ndarray) -> None:
    """Copy the excess of one band and span, for the cells in view.

    A rise of incoherent power may begin or end within a cell, which then shows only part of it. So
    each cell's excess is divided by the highest rise among it and its two neighbours.
    """
    last = first + 2 * REACH
    for cell in range(first, last + 1):
        rise = cells.incoherent_rise[:, span]
        near = max(rise[max(cell - 1, first)], rise[min(cell + 1, last)])
        factor, source = rise[cell] / max(rise[cell], near), cells.excess[cell, band, span]
        for t in range(CELL):
            value = source[t] * factor
            out[(cell - first) * CELL + t] = (
                f32(params.MAX_EXCESS) if value > params.MAX_EXCESS else value
            )
    for t in range(
        SUPPORT[band] + params.EDGE_SLACK + band
    ):  # these may read a stripe that is out of view
        out[t] = np.nan


@part
def _next_burst(excess: np.ndarray, independence: f32, pause: f32, t: int) -> tuple[int, int, f32]:
    """Return the next run from t with the highest sum of scores before a fall by ``pause``."""
    start, stop, total, best = t, t, f32(0), f32(0)
    while t < VIEW:
        value = excess[t]
        total += independence * (SLOPE * value - COST) if value == value else -independence / f32(8)
        t += 1
        strong = best > params.STRONG_BURST * independence * (stop - start)
        if total > best:
            stop, best = t, total
        elif total <= 0 or best - total > (pause / 2 if strong else pause):
            if best >= params.SCREENING:
                break
            start, stop, total, best = t, t, f32(0), f32(0)
    return start, stop, best


@part
def _sharpen(
    excess: np.ndarray, independence: f32, edge: int, step: int, length: int, mean: f32
) -> int:
    """Return how far to move an edge inwards, by the likelihood at the burst's own strength."""
    slope, cost = (f32(1) - f32(1) / mean) / f32(2), np.log(mean) / f32(2)
    moved, own, lowest, given_up = 0, f32(0), f32(0), f32(0)
    for i in range(length - 1):
        value = excess[edge + i * step]
        if value == value:
            own += slope * value - cost
            given_up += independence * (SLOPE * value - COST)
        if given_up > params.EDGE_TRIM:
            break
        if own <= lowest:
            moved, lowest = i + 1, own
    return moved


@part
def _explain(search: Search, independence: f32, band: int, span: int) -> None:
    """Hide the coefficients that read a known stripe, and credit it with their evidence."""
    evidence, excess, support = search.evidence, search.excess, SUPPORT[band]
    for t in range(VIEW):
        search.hidden[t] = False
    start = 0
    for stop in range(1, VIEW + 1):
        if evidence[stop - 1] == 0:
            start = stop
        elif stop == VIEW or evidence[stop] == 0:
            total = f32(0)
            for t in range(
                max(start - params.EDGE_SLACK, 0), min(stop + support - 1 + params.EDGE_SLACK, VIEW)
            ):
                total += independence * (SLOPE * excess[t] - COST) if excess[t] >= 0 else f32(0)
                excess[t], search.hidden[t] = np.nan, True
            if support <= stop - start + 3:  # a longer support mostly reads other samples
                _mark(search, start, stop, total, band, span)


@part
def _mark(search: Search, start: int, stop: int, evidence: f32, band: int, span: int) -> None:
    for t in range(start, stop):
        if evidence > search.evidence[t]:
            search.evidence[t], search.band[t], search.span[t] = evidence, band, span


@part
def _samples_of(search: Search, start: int, stop: int, support: int) -> tuple[int, int, f32]:
    """Return the samples behind a run of coefficients, and the evidence of a stripe they join."""
    # A stripe on samples [a, b) shows in coefficients [a, b + support - 1).
    a, b, joined = start, stop - support + 1, f32(np.inf)
    for t in range(max(start - params.BURST_JOIN, 0), start):
        if search.hidden[t]:
            a = max(t - support + 1 - params.EDGE_SLACK, 0)
            joined = search.evidence[a]
    for t in range(min(stop + params.BURST_JOIN, VIEW) - 1, stop - 1, -1):
        if search.hidden[t]:
            b = min(t + params.EDGE_SLACK + 1, VIEW)
            joined = search.evidence[b - 1]
    if b <= a:
        # The first sample after a break has no coefficient of its own, and shows in the next.
        unseen = start > 0 and np.isnan(search.excess[start - 1]) and not search.hidden[start - 1]
        a = max(stop - support if unseen else (a + b) // 2, 0)
        b = a + 1
    return a, b, joined


@part
def _search_series(
    cells: Cells, first: int, band: int, span: int, blocks: tuple, threshold: f32, search: Search
) -> None:
    excess, support, independence = (
        search.excess,
        SUPPORT[band],
        cells.independence[first + REACH, band, span],
    )
    _gather(cells, first, band, span, excess)
    _explain(search, independence, band, span)
    pause, resume = f32(params.BURST_BREAK) * independence * WHITE_TIME[band], 0
    while True:
        start, stop, evidence = _next_burst(excess, independence, pause, resume)
        if evidence < params.SCREENING:
            return
        resume = stop
        mean = max(
            (evidence / (independence * f32(stop - start)) + COST) / SLOPE, f32(params.STRIPE_POWER)
        )
        for t in range(start, stop if band <= FINE else start):
            # One coefficient's evidence counts in full, however long the correlation time.
            evidence = SLOPE * excess[t] - COST if SLOPE * excess[t] - COST > evidence else evidence
        start += _sharpen(excess, independence, start, 1, stop - start, mean)
        stop -= _sharpen(excess, independence, stop - 1, -1, stop - start, mean)
        a, b, joined = _samples_of(search, start, stop, support)
        # A weak stripe may have been found only in part, so less is asked of its remainder.
        if evidence < (threshold / 2 if 0 < joined < 3 * threshold else threshold):
            if a < (REACH + 1) * CELL and b > REACH * CELL:
                search.subthreshold[span] = max(search.subthreshold[span], evidence)
            continue
        run = (start, stop)
        if has_zero_lag(
            cells.stacks[first:, band], blocks, run, support, independence, search.sums
        ):
            _mark(search, a, b, max(evidence, threshold), band, span)


@kernel
def gather_screening(
    cells: Cells, first_cell: int, spans: np.ndarray, nearby: np.ndarray, by_block: np.ndarray
) -> None:
    """Find the highest screening value in view of each cell, and each block's within it."""
    fill(nearby, f32(0))
    for k in range(len(nearby)):
        fill(by_block[k], f32(0))
    for k in range(-1, len(nearby) + REACH):
        highest = f32(0)
        for span in range(len(spans)):
            screening = f32(0)
            for band in range(BANDS):
                screening = max(screening, cells.screening[first_cell + k, band, span])
            highest = max(highest, screening)
            for block in range(spans[span, 0], spans[span, 1] if 0 <= k < len(nearby) else 0):
                by_block[k, block] = max(by_block[k, block], screening)
        for near in range(max(k - REACH, 0), min(k + 2, len(nearby))):
            nearby[near] = max(nearby[near], highest)


@kernel
def find_bursts(cells: Cells, cell: int, spans: np.ndarray, threshold: f32, search: Search) -> None:
    """Mark the stripes among the samples in view of ``cell``.

    Bands are searched from fine to coarse. A coarse band adds only what the finer ones do not
    explain, so its long support neither widens a stripe nor joins two.
    """
    first = cell - REACH
    for t in range(VIEW):
        search.evidence[t] = 0
    for span in range(len(spans)):
        search.subthreshold[span] = 0
    for band in range(BANDS):
        for span in range(len(spans)):
            screening = f32(0)
            for near in range(first, cell + REACH + 1):
                screening = max(screening, cells.screening[near, band, span])
            if screening >= params.SCREENING:
                blocks = (spans[span, 0], spans[span, 1])
                _search_series(cells, first, band, span, blocks, threshold, search)
