"""From a frame's samples to the scaled first differences of one strip, in one cell.

Filled samples count as missing, since a predictor's errors are common to all channels.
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
_LARGEST_GAIN = 1e25  # that is applied in float32; any more, or its inverse, is applied before


class Source(NamedTuple):
    """A frame as bytes, so that the kernel is compiled once for all types of sample."""

    raw: np.ndarray
    type_code: int  # an index into DTYPES
    item_size: int
    filled: np.ndarray  # the mask of filled values
    has_filled: bool
    rows: int
    channels: int


@part
def _read_narrow(source: Source, at: int, before: Vector, gain: Vector, out: Pointer) -> tuple:
    """Read a whole strip of float32 or int16 in float32, which gives the same differences.

    Returns the last samples, the observed ones, and whether no difference needs clipping.
    """
    observed, largest = full(CELL), full(0)
    for t in range(CELL):
        if source.type_code == 0:
            value = load(reinterpret(source.raw, np.float32), at)
        else:
            value = load(reinterpret(source.raw, np.int16), at)
        if source.has_filled:
            filled = load(source.filled, at) > 0
            value, observed = where(filled, np.nan, value), where(filled, observed - 1, observed)
        step, before, at = (value - before) * gain, value, at + source.channels
        largest = maximum(largest, abs(step))
        store(out, t * LANES, step)
    return before, observed, not anywhere((largest > params.MAX_STEP) | (abs(before) == np.inf))


@inlined
def _read_wide(source: Source, at: int, count: int) -> Vector:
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
    """Write the scaled first differences of ``count`` channels. Returns their observed samples."""
    present, used = min(CELL, source.rows - row), lanes() < count
    before, whole = where(used, load_wide(previous, first), 0), load_wide(gain, first)
    limited = where(used, maximum(minimum(whole, _LARGEST_GAIN), 1 / _LARGEST_GAIN), 1)
    scale, at = narrow(limited), row * source.channels + first
    if source.type_code < 2 and present == CELL and count >= LANES:
        store(out, 0, before)
        if not anywhere((limited != whole) | (abs(load_wide(out, 0) - before) > 0)):
            last, observed, is_done = _read_narrow(source, at, narrow(before), scale, out)
            if is_done:
                store(previous, first, last)
                return observed
    rest, observed = where(used & (limited != whole), whole / limited, 1), full(present)
    for t in range(present):
        value = _read_wide(source, at, count)
        missing = abs(value) == np.inf
        if source.has_filled:
            filled = load_first(source.filled, at, count) > 0
            missing, observed = missing | filled, where(filled, observed - 1, observed)
        value = where(missing, np.nan, value)
        step, before, at = narrow((value - before) * rest) * scale, value, at + source.channels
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
