"""Filling rows that are lost on every channel, which is the usual gap.

The method is that of ``channels.py``. Here all channels lack the same samples, so 16 of them are
solved at once. A row is *steady* if it lacks the channels that are out and no others.
"""

from typing import NamedTuple

import numpy as np

from mvlsw._kernels import kernel, part
from mvlsw._simd import (
    LANES,
    Pointer,
    Vector,
    anywhere,
    full,
    lanes,
    load_first,
    load_first_wide,
    load_wide,
    maximum,
    pointer,
    pointers,
    reinterpret,
    store,
    store_first,
    where,
)
from mvlsw.imputation.live.parameters import (
    DEFAULT_TAP,
    HISTORY,
    LOADING,
    ORDER,
    STRIDE,
    TAPER,
    WINDOW,
)

_LONGEST = 4 * WINDOW  # rows: a longer window is left to the general method
_TAPS = ORDER + 1
_ZEROS = np.zeros(LANES)


class Workspace(NamedTuple):
    """All but ``times`` are rows of 16 float64 values, one for each channel."""

    times: np.ndarray  # the lost rows of the window
    series: np.ndarray  # the context less its mean, and 0 where it is missing
    tapered: np.ndarray
    covariance: np.ndarray
    taps: np.ndarray
    band: np.ndarray  # (lost row, distance before it): the normal equations, and then D and L
    solution: np.ndarray


def make_workspace() -> Workspace:
    rows = HISTORY + _LONGEST, HISTORY + ORDER, _TAPS, _TAPS, _LONGEST * _TAPS, _LONGEST
    return Workspace(np.zeros(_LONGEST, np.int64), *(np.zeros(n * LANES) for n in rows))


@part
def _is_steady(row: Pointer, out: Pointer, channels: int) -> bool:
    changed = False
    for c in range(np.uintp(channels)):
        changed |= (np.isnan(row[c]) != (out[c] > 0)) | (abs(row[c]) == np.inf)
    return not changed


@kernel
def next_change(x: np.ndarray, start: int, out: np.ndarray) -> int:
    """Find the first row from ``start`` that is not steady."""
    t, channels, is_out = start, len(out), reinterpret(out, np.uint8)
    while t < len(x) and _is_steady(pointer(x, t * channels), is_out, channels):
        t += 1
    return t


@part
def _is_lost(row: Pointer, channels: int) -> bool:
    for c in range(0, channels, LANES):
        values = load_first_wide(row, c, channels - c)
        if anywhere((values == values) & (lanes() < channels - c)):
            return False
    return True


@part
def _find_window(
    x: Pointer, rows: int, out: Pointer, channels: int, max_gap: int, times: Pointer
) -> tuple[int, int]:
    """Return the size of the window at ``x`` and the number of its lost rows, or 0 and 0.

    This follows ``measure_runs``, for a window that has only steady and lost rows.
    """
    size, count, run, needed, t = WINDOW, 0, 0, 0, -ORDER
    while size <= min(rows, _LONGEST):
        row = pointer(x, t * channels)
        if _is_steady(row, out, channels):
            needed, run = (t + ORDER if run else needed), 0
        elif t >= 0 and run < max_gap and _is_lost(row, channels):
            times[count] = t
            count, run = count + 1, (run + 1 if run or t < STRIDE else 0)
        else:
            break
        t += 1
        if t == size:
            if (needed <= size and not run) or size == WINDOW + max_gap:
                return size, count
            size = min(2 * size, WINDOW + max_gap)
    return 0, 0


@part
def _centre(context: Pointer, rows: int, channels: int, used: int, space: Workspace) -> tuple:
    """Fill in ``series`` and ``tapered``. Returns the mean, and the values in the history."""
    total = known = early = load_wide(_ZEROS, 0)
    for t in range(rows):
        value = load_first_wide(context, t * channels, used)
        store(space.series, t * LANES, value)
        seen = abs(value) < np.inf
        total, known = where(seen, total + value, total), where(seen, known + 1, known)
        if t == HISTORY - 1:
            early = known
    mean = total / known
    for t in range(rows):
        value = load_wide(space.series, t * LANES)
        value = where(abs(value) < np.inf, value - mean, 0)
        store(space.series, t * LANES, value)
        if t < HISTORY:
            store(space.tapered, t * LANES, value * TAPER[t])
    return mean, early


@part
def _fit(known: Vector, space: Workspace) -> None:
    """Fit the whitening filter by Levinson's recursion."""
    zero, taps, covariance = load_wide(_ZEROS, 0), space.taps, space.covariance
    for lag in range(0, _TAPS, 3):
        a = b = c = zero
        for t in range(HISTORY):
            value, later = load_wide(space.tapered, t * LANES), (t + lag) * LANES
            a += value * load_wide(space.tapered, later)
            b += value * load_wide(space.tapered, later + LANES)
            c += value * load_wide(space.tapered, later + 2 * LANES)
        store(covariance, lag * LANES, a)
        store(covariance, (lag + 1) * LANES, b)
        store(covariance, (lag + 2) * LANES, c)
    power = load_wide(covariance, 0)
    usable, error = (known >= 2 * ORDER) & (power > 0) & (power < np.inf), power * (1 + LOADING)
    store(taps, 0, zero + 1)
    for order in range(1, _TAPS):
        store(taps, order * LANES, zero)
        total = zero
        for k in range(order):
            total += load_wide(taps, k * LANES) * load_wide(covariance, (order - k) * LANES)
        reflection = where(usable, -total / error, DEFAULT_TAP if order == 1 else 0.0)
        for k in range(order // 2 + 1):
            low, high = load_wide(taps, k * LANES), load_wide(taps, (order - k) * LANES)
            store(taps, k * LANES, low + reflection * high)
            store(taps, (order - k) * LANES, high + reflection * low)
        error *= 1 - reflection * reflection


@part
def _solve(size: int, count: int, space: Workspace) -> None:
    """Find the lost values that minimise the filtered window's sum of squares, by L D L^T."""
    zero, times, taps, band = load_wide(_ZEROS, 0), space.times, space.taps, space.band
    first = 0
    for i in range(count):
        while times[first] < times[i] - ORDER:
            first += 1
        stop, right = min(times[i] + _TAPS, size), zero
        for t in range(times[i], stop):
            residual = zero
            for k in range(_TAPS):
                earlier = load_wide(space.series, (HISTORY + t - k) * LANES)
                residual += load_wide(taps, k * LANES) * earlier
            right -= load_wide(taps, (t - times[i]) * LANES) * residual
        for j in range(first, i + 1):
            entry = zero
            for t in range(times[i], min(times[j] + _TAPS, size)):
                tap = load_wide(taps, (t - times[i]) * LANES)
                entry += tap * load_wide(taps, (t - times[j]) * LANES)
            floor = 1e-14 * entry  # rounding can use up the pivot of a very predictable signal
            for k in range(first, j):
                own = load_wide(band, (i * _TAPS + i - k) * LANES)
                other = load_wide(band, (j * _TAPS + j - k) * LANES)
                entry -= own * other * load_wide(band, k * _TAPS * LANES)
            if j < i:
                entry /= load_wide(band, j * _TAPS * LANES)
                right -= entry * load_wide(space.solution, j * LANES)
            else:
                entry = maximum(entry, floor)
            store(band, (i * _TAPS + i - j) * LANES, entry)
        store(space.solution, i * LANES, right)
    for i in range(count - 1, -1, -1):
        value = load_wide(space.solution, i * LANES) / load_wide(band, i * _TAPS * LANES)
        j = i + 1
        while j < count and times[j] <= times[i] + ORDER:
            later = load_wide(space.solution, j * LANES)
            value, j = value - load_wide(band, (j * _TAPS + j - i) * LANES) * later, j + 1
        store(space.solution, i * LANES, value)


@kernel
def fill_rows(
    x: np.ndarray,
    filled: np.ndarray,
    start: int,
    out: np.ndarray,
    max_gap: int,
    largest: float,
    workspace: Workspace,
) -> int:
    """Fill lost rows in place from ``start`` on, and mark them. No value may pass ``largest``.

    Returns the first row that is neither steady nor can be filled here.
    """
    t, channels, space = start, len(out), pointers(workspace)
    is_out, marks = reinterpret(out, np.uint8), reinterpret(filled, np.uint8)
    while t < len(x):
        window = pointer(x, t * channels)
        if _is_steady(window, is_out, channels):
            t += 1
            continue
        size, count = _find_window(window, len(x) - t, is_out, channels, max_gap, space.times)
        if not size:
            break
        for c in range(0, channels, LANES):
            used, context = channels - c, pointer(window, c - HISTORY * channels)
            mean, known = _centre(context, HISTORY + size, channels, used, space)
            _fit(known, space)
            _solve(size, count, space)
            live = load_first(is_out, c, used) == 0
            for i in range(count):
                row = space.times[i]
                if row >= STRIDE and row > space.times[i - 1] + 1:  # its gap begins too late
                    break
                value = mean + load_wide(space.solution, i * LANES)
                value = where(live, where(abs(value) <= largest, value, mean), np.nan)
                store_first(window, row * channels + c, value, used)
                store_first(marks, (t + row) * channels + c, where(live, full(1), 0), used)
        t += STRIDE
    return t
