"""Filling gaps of any shape: one small autoregression for each channel that has one.

A *context* is ``HISTORY`` rows that are already final, followed by the rows being decided.
"""

import numpy as np

from mvlsw._jit import jit
from mvlsw.imputation.banded import FAST, lay_out, solve
from mvlsw.imputation.live.parameters import (
    BORROW_FROM,
    DEFAULT_TAP,
    HISTORY,
    LOADING,
    ORDER,
    TAPER,
)

_NEIGHBOURS = (-1, 1, -2, 2)


@jit(nogil=True, fastmath=FAST, error_model="numpy")
def whitening_filter(series: np.ndarray, taps: np.ndarray, work: np.ndarray) -> float:
    """Fit ``taps`` to the tapered history by Levinson's recursion. ``work`` has two spare rows.

    Returns the share of the variance that the filter leaves unpredicted.
    """
    tapered, covariance = work[0], work[1]
    known = 0
    for t in range(HISTORY):
        seen = not np.isnan(series[t])
        tapered[t] = series[t] * TAPER[t] if seen else 0.0
        known += seen
    tapered[HISTORY : HISTORY + ORDER] = 0.0
    for lag in range(ORDER + 1):
        total = 0.0
        for t in range(HISTORY):
            total += tapered[t] * tapered[np.uintp(t + lag)]
        covariance[lag] = total
    taps[:] = 0.0
    taps[0] = 1.0
    if known < 2 * ORDER or not 0 < covariance[0] < np.inf:
        taps[1] = DEFAULT_TAP
        return 1 - DEFAULT_TAP**2
    error = covariance[0] * (1 + LOADING)
    for order in range(1, ORDER + 1):
        total = 0.0
        for k in range(order):
            total += taps[k] * covariance[order - k]
        reflection = -total / error
        for k in range(order // 2 + 1):
            low, high = taps[k], taps[order - k]
            taps[k], taps[order - k] = low + reflection * high, high + reflection * low
        error *= 1 - reflection * reflection
    return error / covariance[0]


@jit(nogil=True, fastmath=FAST, error_model="numpy")
def interpolate(
    series: np.ndarray, taps: np.ndarray, unpredicted: float, index: np.ndarray, work: np.ndarray
) -> None:
    """Replace each NaN so as to minimise the sum of squares of ``series`` filtered by ``taps``."""
    count = 0
    for t in range(len(series)):
        if np.isnan(series[t]):
            series[t] = 0.0
            index[0, count] = t
            count += 1
    times, first, base = index[0, :count], index[1, :count], index[2, :count]
    lay_out(times, ORDER, first, base)
    right, band = work[:count], work[count:]
    for i in range(count):
        right[i] = 0.0
        for j in range(first[i], i + 1):
            band[base[i] + j] = 0.0
        if times[i] < ORDER:
            band[base[i] + i] = unpredicted  # no past: the marginal variance is the prior
        for t in range(max(times[i], ORDER), min(times[i] + ORDER + 1, len(series))):
            residual = 0.0
            for k in range(ORDER + 1):
                residual += taps[k] * series[np.uintp(t - k)]
            tap = taps[t - times[i]]
            right[i] -= tap * residual
            for j in range(first[i], i + 1):
                if t - times[j] <= ORDER:
                    band[base[i] + j] += tap * taps[t - times[j]]
    solve(band, first, base, right)
    for i in range(count):
        series[times[i]] = right[i]


@jit(nogil=True, fastmath=FAST, error_model="numpy")
def _centre(context: np.ndarray, channel: int, series: np.ndarray) -> float:
    """Copy one channel less its mean into ``series``. Returns the mean, NaN if there is no data."""
    for t in range(len(context)):
        series[t] = context[t, channel]
    total, known = 0.0, 0
    for t in range(len(context)):
        seen = abs(series[t]) < np.inf
        total += series[t] if seen else 0.0
        known += seen
    mean = total / known
    for t in range(len(context)):
        series[t] = series[t] - mean if abs(series[t]) < np.inf else np.nan
    return mean


@jit(nogil=True, fastmath=FAST, error_model="numpy")
def _explained_by_neighbours(
    context: np.ndarray, channel: int, series: np.ndarray, taps: np.ndarray, complete: np.ndarray
) -> np.ndarray:
    """Regress ``series`` on its ``complete`` neighbours, both sides whitened by ``taps``."""
    size = len(_NEIGHBOURS)
    columns = np.zeros((size + 1, len(series)))
    for k, step in enumerate(_NEIGHBOURS):
        if 0 <= channel + step < len(complete) and complete[channel + step]:
            _centre(context, channel + step, columns[k])
    for t in range(len(series)):
        columns[size, t] = series[t]
    band, right, white = np.zeros(size * size), np.zeros(size), np.empty(size + 1)
    for t in range(ORDER, len(series)):
        for i in range(size + 1):
            white[i] = 0.0
            for k in range(ORDER + 1):
                white[i] += taps[k] * columns[i, t - k]
        if not np.isnan(white.sum()):
            for i in range(size):
                right[i] += white[i] * white[size]
                for j in range(i + 1):
                    band[i * size + j] += white[i] * white[j]
    for i in range(size):
        band[i * size + i] = band[i * size + i] * (1 + 1e-4) + 1e-300
    solve(band, np.zeros(size, np.int64), np.arange(size) * size, right)
    explained = np.zeros(len(series))
    for i in range(size):
        for t in range(len(series)):
            if not np.isnan(columns[i, t]):
                explained[t] += right[i] * columns[i, t]
    return explained


@jit(nogil=True)
def measure_runs(window: np.ndarray, out: np.ndarray, starts: int, max_gap: int) -> tuple:
    """Measure the runs of missing values that begin in the first ``starts`` rows.

    Returns each channel's longest run that can be filled; whether the channel has no missing value
    at all; and the number of rows needed to fill those runs, which may be more than are here.
    """
    channels = len(out)
    length = np.zeros(channels, np.int32)
    longest = np.zeros(channels, np.int32)
    complete = np.ones(channels, np.bool_)
    limit = np.int32(min(max_gap, len(window) + 1))
    for c in range(channels):
        length[c] = limit + 1 if out[c] else 0
    needed = 0
    for t in range(len(window)):
        row = window[t]
        may_begin = t < starts
        pending = False
        for c in range(channels):
            missing = not abs(row[c]) < np.inf
            run = length[c]
            closed = (not missing) & (run <= limit)
            longest[c] = max(longest[c], run * closed)
            pending |= closed & (run > 0)
            length[c] = (run + 1) * (missing & (may_begin | (run > 0)))
            complete[c] &= not missing
        if pending:
            needed = t + ORDER
    for c in range(channels):
        if 0 < length[c] <= limit:
            longest[c] = max(longest[c], length[c])
            needed = len(window) + 1
    return longest, complete, needed


@jit(nogil=True, error_model="numpy")
def fill_runs(
    context: np.ndarray,
    filled: np.ndarray,
    out: np.ndarray,
    longest: np.ndarray,
    complete: np.ndarray,
    starts: int,
) -> None:
    """Fill, in place, the runs that :func:`measure_runs` found, and mark them in ``filled``."""
    size = len(context)
    series, taps = np.empty(size), np.empty(ORDER + 1)
    spare = np.empty((2, HISTORY + ORDER))
    index, work = np.empty((3, size), np.int64), np.empty(size * (ORDER + 2))
    nothing = np.zeros(size)
    largest = np.finfo(context.dtype).max
    for c in range(len(out)):
        if longest[c] == 0:
            continue
        mean = _centre(context, c, series)
        if not np.isfinite(mean):
            continue
        unpredicted = whitening_filter(series, taps, spare)
        explained = nothing
        if longest[c] >= BORROW_FROM and complete[max(c - 2, 0) : c + 3].any():
            explained = _explained_by_neighbours(context, c, series, taps, complete)
            for t in range(size):
                series[t] -= explained[t]
            unpredicted = whitening_filter(series, taps, spare)
        interpolate(series[HISTORY - ORDER :], taps, unpredicted, index, work)
        t = HISTORY
        while t < min(HISTORY + starts, size):
            stop = t
            while stop < size and not np.isfinite(context[stop, c]):
                stop += 1
            if stop - t <= longest[c] and not (t == HISTORY and out[c]):
                for u in range(t, stop):
                    value = mean + explained[u] + series[u]
                    context[u, c] = value if abs(value) <= largest else mean
                    filled[u, c] = True
            t = stop + 1
