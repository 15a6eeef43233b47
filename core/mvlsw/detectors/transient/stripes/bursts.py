"""Kernels that find bursts of common power in the cells around the one being judged."""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import kernel, part
from mvlsw._simd import LANES, Pointer, full, load, minimum, pointer, pointers, store
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL, FINE, SUPPORT, WHITE_TIME
from mvlsw.detectors.transient.cells import REACH, VIEW, Cells
from mvlsw.detectors.transient.parameters import COST, SLOPE
from mvlsw.detectors.transient.stripes.moveout import WORK, Burst, has_zero_lag

_CELLS = VIEW // CELL


class Search(NamedTuple):
    """What the search leaves, for each sample in view, and its work space."""

    evidence: np.ndarray  # nats for the best burst that covers the sample; 0 outside stripes
    band: np.ndarray  # of that burst
    span: np.ndarray
    subthreshold: np.ndarray  # (span,): the best evidence in the middle cell that fell short
    excess: np.ndarray
    hidden: np.ndarray  # the coefficients that read a known stripe
    work: np.ndarray


def make_search(spans: int) -> Search:
    return Search(
        evidence=np.zeros(VIEW, np.float32),
        band=np.zeros(VIEW, np.int64),
        span=np.zeros(VIEW, np.int64),
        subthreshold=np.zeros(spans, np.float32),
        excess=np.zeros(VIEW, np.float32),
        hidden=np.zeros(VIEW, np.uint8),
        work=np.zeros(WORK, np.float32),
    )


@part
def _gather(excess: Pointer, rise: Pointer, spans: int, band: int, out: Pointer) -> None:
    """Copy the excess of one band and span, for the cells in view.

    A rise of incoherent power may begin or end within a cell, which then shows only part of it. So
    each cell's excess is divided by the highest rise among it and its two neighbours.
    """
    for cell in range(_CELLS):
        near = max(rise[max(cell - 1, 0) * spans], rise[min(cell + 1, _CELLS - 1) * spans])
        factor = rise[cell * spans] / max(rise[cell * spans], near)
        for t in range(0, CELL, LANES):
            values = load(excess, cell * BANDS * spans * CELL + t) * factor
            store(out, cell * CELL + t, minimum(values, params.MAX_EXCESS))
    for t in range(SUPPORT[band] + params.EDGE_SLACK + band):
        out[t] = np.nan  # these may read a stripe that is out of view


@part
def _next_burst(excess: Pointer, independence: f32, pause: f32, t: int) -> tuple[int, int, f32]:
    """Return the next run from t with the highest sum of scores before a fall by ``pause``."""
    start, stop, total, best = t, t, f32(0), f32(0)
    while t < VIEW:
        value = excess[t]
        total += (
            independence * (SLOPE * value - COST)
            if value == value
            else -independence * f32(params.MISSING_COST)
        )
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
    excess: Pointer, independence: f32, edge: int, step: int, length: int, mean: f32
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
    for t in range(0, VIEW, LANES):
        store(search.hidden, t, full(0))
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
                excess[t], search.hidden[t] = np.nan, 1
            if (
                support <= stop - start + params.SUPPORT_SLACK
            ):  # a longer support mostly reads other samples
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
    search: Search, band: int, span: int, fibre: Burst, first: int, stop_block: int, threshold: f32
) -> None:
    """Mark the bursts in ``search.excess``, which is of blocks ``first`` to ``stop_block``."""
    excess, support, independence = search.excess, fibre.support, fibre.independence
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
        if evidence < (
            threshold / 2 if 0 < joined < params.PARTLY_FOUND * threshold else threshold
        ):
            if a < (REACH + 1) * CELL and b > REACH * CELL:
                search.subthreshold[span] = max(search.subthreshold[span], evidence)
            continue
        burst = Burst(fibre.stacks, fibre.blocks, start, stop, support, independence)
        if has_zero_lag(burst, first, stop_block, search.work):
            _mark(search, a, b, max(evidence, threshold), band, span)


@kernel
def highest_screening(screening: np.ndarray, first: int, by_span: np.ndarray) -> float:
    """Write the highest of the bands for each (cell, span) from ``first``, and return the most."""
    highest = f32(0)
    for k in range(len(by_span)):
        for span in range(by_span.shape[1]):
            most = f32(0)
            for band in range(BANDS):
                most = max(most, screening[first + k, band, span])
            by_span[k, span], highest = most, max(highest, most)
    return float(highest)


@kernel
def _search_view(
    stacks: np.ndarray,
    excess: np.ndarray,
    screening: np.ndarray,
    independence: np.ndarray,
    incoherent_rise: np.ndarray,
    first: int,
    spans: np.ndarray,
    threshold: float,
    arrays: Search,
) -> None:
    search, count, blocks = pointers(arrays), len(spans), stacks.shape[2]
    for t in range(0, VIEW, LANES):
        store(search.evidence, t, full(0))
    for band in range(BANDS):
        for span in range(count):
            most = f32(0)
            for cell in range(first, first + _CELLS):
                most = max(most, screening[cell, band, span])
            if band == 0:
                search.subthreshold[span] = 0
            if most >= params.SCREENING:
                series = pointer(excess, ((first * BANDS + band) * count + span) * CELL)
                rise = pointer(incoherent_rise, first * count + span)
                _gather(series, rise, count, band, search.excess)
                own = pointer(stacks, (first * BANDS + band) * blocks * CELL)
                worth = independence[first + REACH, band, span]
                view = Burst(own, blocks, 0, VIEW, SUPPORT[band], worth)
                _search_series(
                    search, band, span, view, spans[span, 0], spans[span, 1], f32(threshold)
                )


def find_bursts(
    cells: Cells, cell: int, spans: np.ndarray, threshold: float, search: Search
) -> None:
    """Mark the stripes among the samples in view of ``cell``.

    Bands are searched from fine to coarse. A coarse band adds only what the finer ones do not
    explain, so its long support neither widens a stripe nor joins two.
    """
    _search_view(
        cells.stacks, cells.excess, cells.screening, cells.independence, cells.incoherent_rise,
        cell - REACH, spans, float(threshold), search,
    )  # fmt: skip
