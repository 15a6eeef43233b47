"""The Haar cascade of one group of channels over one cell, in float32.

With d_1 the first difference, Haar details obey d_{j+1}[t] = d_j[t] + 2 d_j[t - s] + d_j[t - 2s],
s = 2^(j-1). So an offset is gone before anything is narrowed, nothing accumulates, and a missing
sample (NaN) spoils exactly the coefficients that read it, which are left out of every sum.

A *strip* is 16 neighbouring channels, one to each lane of a vector. Coefficients are laid out as
(strip, sample, lane).
"""

from typing import NamedTuple

import numpy as np

from mvlsw._kernels import inlined, part, prefetch
from mvlsw._simd import (
    LANES,
    Pointer,
    Vector,
    anywhere,
    full,
    lanes,
    load,
    load_first,
    load_first_wide,
    load_wide,
    maximum,
    minimum,
    narrow,
    reinterpret,
    store,
    store_first,
    where,
)
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import CELL

DTYPES = tuple(map(np.dtype, (np.float32, np.int16, np.int32, np.float64)))
HISTORY = 62  # rows: the last 2, 4, 8, 16 and 32 coefficients of levels 1 to 5
STRIP = CELL * LANES  # the coefficients of one strip in one cell


class Source(NamedTuple):
    """A frame as bytes, so that the kernel is compiled once for all types of sample."""

    raw: np.ndarray
    type_code: int  # an index into DTYPES
    item_size: int
    filled: np.ndarray  # the mask of filled values
    has_filled: bool
    rows: int
    channels: int


@inlined
def _read(source: Source, at: int, count: int) -> Vector:
    """Up to ``count`` samples from flat index ``at``, as float64."""
    if source.type_code == 0:
        return load_first_wide(reinterpret(source.raw, np.float32), at, count)
    if source.type_code == 1:
        return load_first_wide(reinterpret(source.raw, np.int16), at, count)
    if source.type_code == 2:
        return load_first_wide(reinterpret(source.raw, np.int32), at, count)
    return load_first_wide(reinterpret(source.raw, np.float64), at, count)


@part
def read_strip(
    source: Source, row: int, first: int, count: int, previous: Pointer, gain: Pointer, out: Pointer
) -> Vector:
    """Write the scaled first differences of ``count`` channels. Returns their observed samples.

    Filled samples count as missing, since a predictor's errors are common to all channels.
    """
    present, used = min(CELL, source.rows - row), lanes() < count
    before, scale, observed = load_wide(previous, first), load_wide(gain, first), full(present)
    before, scale = where(used, before, 0), where(used, scale, 0)
    for t in range(present):
        at = (row + t) * source.channels + first
        value = _read(source, at, count)
        missing = abs(value) == np.inf
        if source.has_filled:
            filled = load_first(source.filled, at, count) > 0
            missing, observed = missing | filled, where(filled, observed - 1, observed)
        value = where(missing, np.nan, value)
        step, before = narrow((value - before) * scale), value
        store(out, t * LANES, maximum(minimum(step, params.MAX_STEP), -params.MAX_STEP))
    for t in range(present, CELL):
        store(out, t * LANES, full(np.nan))
    store_first(previous, first, before, count)
    return observed


@part
def prefetch_rows(source: Source, first: int, stop: int, row: int, rows: int) -> None:
    """Prefetch a group's part of some rows, which lie too far apart for the CPU to predict."""
    for t in range(row, min(row + rows, source.rows)):
        at = (t * source.channels + first) * source.item_size
        for offset in range(at, at + (stop - first) * source.item_size + 63, 64):
            prefetch(source.raw, offset)


@part
def widen(d: Pointer, past: Pointer, s: int, middle: float, out: Pointer, kept: Pointer) -> Vector:
    """Set out[t] = d[t] + middle d[t - s] + d[t - 2s] for a strip, and return the sum of squares.

    ``past`` is the 2s rows before ``d``, and ``kept`` receives the last 2s. ``out`` may be ``d``.
    """
    even, odd, step = full(0), full(0), s * LANES
    for phase in range(s):
        i = phase * LANES
        older, old = load(past, i), load(past, i + step)
        while i < STRIP:
            a, b = load(d, i), load(d, i + step)
            u, v = a + middle * old + older, b + middle * a + old
            store(out, i, u)
            store(out, i + step, v)
            even, odd, older, old, i = even + u * u, odd + v * v, a, b, i + 2 * step
        store(kept, phase * LANES, older)
        store(kept, phase * LANES + step, old)
    return even + odd


@part
def sum_of_squares(d: Pointer) -> Vector:
    even, odd = full(0), full(0)
    for pair in range(CELL // 2):
        a, b = load(d, 2 * pair * LANES), load(d, (2 * pair + 1) * LANES)
        even, odd = even + a * a, odd + b * b
    return even + odd


@part
def mean_square(d: Pointer, squares: Vector) -> tuple[Vector, Vector]:
    """Return a strip's mean square over its valid coefficients, and their number."""
    if not anywhere(squares != squares):
        return squares * (1 / CELL), full(CELL)
    even, odd, count = full(0), full(0), full(0)
    for pair in range(CELL // 2):
        a, b = load(d, 2 * pair * LANES), load(d, (2 * pair + 1) * LANES)
        p, q = where(a == a, a, 0), where(b == b, b, 0)
        even, odd = even + p * p, odd + q * q
        count += where(a == a, 1, 0) + where(b == b, 1, 0)
    return (even + odd) / maximum(count, 1), count
