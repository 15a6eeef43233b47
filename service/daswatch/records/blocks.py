"""The pipeline's three kinds of block as the archive's one kind of rows, and back."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from daswatch.history.archive.rows import NO_TIME, RowSet, joined, pooled
from daswatch.store.series import Block
from daswatch.store.streams import Stream
from mvlsw.pipeline.frames import MAX_TIME_NS
from mvlsw.products.waterfall.tiles import FILLED, GAP, HIGH_DB, LOW_DB, Tile, bin_edges
from mvlsw.results import Rows, SeriesBlock

_DB_A_LEVEL = (HIGH_DB - LOW_DB) / 254
_WATERFALL_SCALE = {
    "units": "dB",
    "scale_factor": _DB_A_LEVEL,
    "add_offset": LOW_DB - _DB_A_LEVEL,
    "_FillValue": 0,
}
_LONGEST_BLOCK = 256  # rows, of those that are made from the archive's


def _offsets(rows: int, step: int, rate: float) -> np.ndarray:
    """The nanoseconds from a block's start to each row's."""
    return np.rint(np.arange(rows) * step * 1e9 / rate)


def _times(start_ns: int | None, rows: int, step: int, rate: float) -> np.ndarray | None:
    if start_ns is None:
        return None
    offsets = _offsets(rows, step, rate)
    if abs(start_ns) + int(offsets[-1]) > MAX_TIME_NS:  # a wild counter can lead beyond 2262
        return np.full(rows, NO_TIME)
    return start_ns + offsets.astype(np.int64)


def _rows_of(block: Block, rate: float) -> RowSet:
    if isinstance(block, Tile):
        marks = {"filled": block.marks & FILLED > 0, "gap": block.marks & GAP > 0}
        step, attributes, arrays = block.step, {}, {"values": block.values, **marks}
    elif isinstance(block, Rows):
        step, arrays = block.hop, {"values": block.values}
        attributes = {"zones": list(block.zones), "classes": list(block.classes)}
    else:
        step, attributes, arrays = block.step, block.attributes, block.arrays
    start = np.arange(block.start, block.stop, step, dtype=np.int64)
    stop = np.minimum(start + step, block.stop)
    time = _times(getattr(block, "start_time_ns", None), len(start), step, rate)
    return RowSet(step, attributes, start, stop, stop - start, time, arrays)


def row_sets(blocks: Sequence[Block], stream: Stream) -> list[RowSet]:
    """Consecutive blocks of one series. The waterfall's rows have no times yet."""
    rate = stream.settings.sample_rate
    found = list(joined(_rows_of(block, rate) for block in blocks if block.stop > block.start))
    if not (blocks and isinstance(blocks[0], Tile)):
        return found
    # Each bin is named after its first channel.
    attributes = {"channels": bin_edges(stream.settings.channels)[:-1].tolist(), **_WATERFALL_SCALE}
    return [replace(_once_each(rows), attributes=attributes) for rows in found]


def _once_each(rows: RowSet) -> RowSet:
    """A column that a flush drew early comes again. The picture has the higher of the two."""
    if (np.diff(rows.start) > 0).all():
        return rows
    merged = pooled(rows[np.argsort(rows.start, kind="stable")], rows.step, peaks=True)
    return replace(merged, covered=merged.stop - merged.start)


def _even_runs(rows: RowSet, rate: float) -> Iterator[tuple[RowSet, int | None]]:
    """Runs of rows that are evenly spaced in samples and in time, each with its start time."""
    breaks = np.flatnonzero(np.diff(rows.start) != rows.step) + 1
    offsets = _offsets(_LONGEST_BLOCK, rows.step, rate)
    for first, stop in pairwise([0, *breaks.tolist(), len(rows)]):
        while first < stop:
            length, start_ns = min(stop - first, _LONGEST_BLOCK), None
            if rows.time is not None and rows.time[first] != NO_TIME:
                times, start_ns = rows.time[first : first + length], int(rows.time[first])
                length = int(np.argmin(np.r_[times - start_ns == offsets[:length], False]))
            yield rows[first : first + length], start_ns
            first += length


def series_blocks(name: str, rows: RowSet, rate: float) -> Iterator[SeriesBlock]:
    for run, start_ns in _even_runs(rows, rate):
        start, stop = int(run.start[0]), int(run.stop[-1])
        yield SeriesBlock(name, start, stop, run.step, run.arrays, run.attributes, start_ns)


def probability_blocks(source: str, rows: RowSet, rate: float) -> Iterator[Rows]:
    classes, zones = (tuple(rows.attributes[name]) for name in ("classes", "zones"))
    for block in series_blocks(source, rows, rate):
        place = (block.start, block.stop, block.step)
        yield Rows(source, classes, zones, *place, block.arrays["values"], block.start_time_ns)
