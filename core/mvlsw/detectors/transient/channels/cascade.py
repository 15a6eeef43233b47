"""The Haar cascade of one group over one cell, channels innermost, in float32.

With d_1 the first difference, Haar details obey d_{j+1}[t] = d_j[t] + 2 d_j[t - s] + d_j[t - 2s],
s = 2^(j-1). So an offset is gone before anything is narrowed, nothing accumulates, and a missing
sample (NaN) spoils exactly the coefficients that read it, which are left out of every sum.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import copy, fill, known, part, prefetch
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import CELL, SHARP

DTYPES = tuple(map(np.dtype, (np.float32, np.int16, np.int32, np.float64)))
HISTORY = 62  # rows: the last 2, 4, 8, 16 and 32 coefficients of levels 1 to 5
OBSERVED, WEIGHT, FACTOR, SCORE, CROSS, INCOHERENT_SCORE = range(6)  # the rows of a Scratch


class Source(NamedTuple):
    """A frame as bytes, so that the kernel is compiled once for all types of sample."""

    raw: np.ndarray
    type_code: int  # an index into DTYPES
    filled: np.ndarray  # the mask of filled values, or empty
    rows: int


class Scratch(NamedTuple):
    """One thread's work space."""

    work: np.ndarray  # (2, CELL * width): coefficients
    power: np.ndarray  # (band, width)
    valid: np.ndarray  # (band, width): coefficients that are not missing
    rows: np.ndarray  # (6, width)


@part
def _difference(row: np.ndarray, previous: np.ndarray, gain: np.ndarray, out: np.ndarray) -> None:
    for c in range(len(row)):
        value = np.float64(row[c])
        value = np.float64(np.nan) if abs(value) == np.inf else value
        step = f32((value - previous[c]) * gain[c])
        previous[c] = value
        step = f32(params.MAX_STEP) if step > f32(params.MAX_STEP) else step
        out[c] = f32(-params.MAX_STEP) if step < f32(-params.MAX_STEP) else step


@part
def _read_row(
    raw: np.ndarray, code: int, at: int, previous: np.ndarray, gain: np.ndarray, out: np.ndarray
) -> None:
    """Write the scaled first differences of the row that starts at value ``at``."""
    stop = at + len(gain)
    if code == 0:
        _difference(raw[4 * at : 4 * stop].view(np.float32), previous, gain, out)
    elif code == 1:
        _difference(raw[2 * at : 2 * stop].view(np.int16), previous, gain, out)
    elif code == 2:
        _difference(raw[4 * at : 4 * stop].view(np.int32), previous, gain, out)
    else:
        _difference(raw[8 * at : 8 * stop].view(np.float64), previous, gain, out)


@part
def _drop_filled(
    filled: np.ndarray, previous: np.ndarray, observed: np.ndarray, out: np.ndarray
) -> None:
    """Treat imputed samples as missing: a predictor's errors are common to all channels."""
    some = np.uint8(0)
    for c in range(len(filled)):
        some |= filled[c]
    if some:
        for c in range(len(filled)):
            if filled[c]:
                out[c] = previous[c] = np.nan
                observed[c] -= 1


@part
def read_cell(
    source: Source,
    row: int,
    previous: np.ndarray,
    gain: np.ndarray,
    first: int,
    stop: int,
    space: Scratch,
) -> None:
    """Put the first differences of a cell's channels in ``space.work[0]``."""
    raw, code, filled, rows = source
    channels, width = len(gain), space.power.shape[1]
    previous, gain = previous[first:stop], gain[first:stop]
    observed, present = space.rows[OBSERVED], min(CELL, rows - row)
    fill(observed, f32(present))
    for t in range(present):
        at, out = (row + t) * channels + first, space.work[0, t * width :]
        _read_row(raw, code, at, previous, gain, out)
        if len(filled):
            _drop_filled(filled[at : at + len(gain)], previous, observed, out)
    fill(space.work[0, present * width :], f32(np.nan))


@part
def prefetch_rows(
    source: Source, channels: int, first: int, stop: int, row: int, rows: int
) -> None:
    """Prefetch a group's part of some rows, which lie too far apart for the CPU to predict."""
    raw, size = source.raw, len(source.raw) // (source.rows * channels)
    for t in range(row, min(row + rows, source.rows)):
        for offset in range((t * channels + first) * size, (t * channels + stop) * size + 63, 64):
            prefetch(raw, offset)


@part
def _combine(a: np.ndarray, b: np.ndarray, c: np.ndarray, middle: f32, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = a[i] + middle * b[i] + c[i]


@part
def _widen(d: np.ndarray, past: np.ndarray, middle: f32, out: np.ndarray) -> None:
    """Set out[t] = d[t] + middle d[t - s] + d[t - 2s], where ``past`` is the 2s rows before d."""
    s = len(past) // 2
    _combine(d, past[s:], past, middle, out[:s])
    _combine(d[s:], d, past[s:], middle, out[s : 2 * s])
    _combine(d[2 * s :], d[s:], d, middle, out[2 * s :])


@part
def next_band(band: int, history: np.ndarray, work: np.ndarray) -> int:
    """Find the band's coefficients, and return the row of ``work`` that holds them."""
    width = work.shape[1] // CELL
    if band == 0:
        return 0
    if band == SHARP:
        _widen(work[0], history[: 2 * width], f32(-2), work[1])
        return 1
    rows = 1 << (band - 1)
    finer, out = work[band % 2], work[1 - band % 2]
    past = history[(rows - 2) * width : (2 * rows - 2) * width]
    _widen(finer, past, f32(2), out)
    copy(finer[(CELL - rows) * width :], past)
    return 1 - band % 2


@part
def whole_power(d: np.ndarray, used: int, power: np.ndarray, count: np.ndarray) -> bool:
    """Find each channel's mean square, or return False if a coefficient is missing."""
    width = len(power)
    fill(power, f32(0))
    for t in range(0, CELL, 4):
        a, b = d[t * width :], d[(t + 1) * width :]
        e, f = d[(t + 2) * width :], d[(t + 3) * width :]
        for c in range(used):
            power[c] += a[c] * a[c] + b[c] * b[c] + e[c] * e[c] + f[c] * f[c]
    total = f32(0)
    for c in range(used):
        total += power[c]
        power[c], count[c] = power[c] * f32(1 / CELL), CELL
    return total == total


@part
def partial_power(d: np.ndarray, power: np.ndarray, count: np.ndarray) -> None:
    """Find each channel's mean square over its valid coefficients, four rows to a pass."""
    width = len(power)
    fill(power, f32(0))
    fill(count, f32(0))
    for t in range(0, CELL, 4):
        a, b = d[t * width :], d[(t + 1) * width :]
        e, f = d[(t + 2) * width :], d[(t + 3) * width :]
        for c in range(width):
            p, q, r, s = known(a[c]), known(b[c]), known(e[c]), known(f[c])
            power[c] += p * p + q * q + r * r + s * s
            count[c] += f32(a[c] == p) + f32(b[c] == q) + f32(e[c] == r) + f32(f[c] == s)
    for c in range(width):
        power[c] /= max(count[c], f32(1))
