"""Moving a stream's series from the broker to the archive."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from daswatch.history.archive.rows import NO_TIME, RowSet
from daswatch.history.archive.series_writer import SeriesWriter
from daswatch.history.errors import FileLost
from daswatch.records import StreamRecords
from daswatch.records.blocks import row_sets
from daswatch.settings import MIB
from daswatch.store import Store
from daswatch.store.series import WATERFALL, Block, is_snapshot
from mvlsw.pipeline.frames import MAX_TIME_NS
from mvlsw.results import SeriesBlock

log = logging.getLogger(__name__)

_BATCH_BYTES = 8 * MIB


def archive_series(
    store: Store, view: StreamRecords, writer: SeriesWriter, name: str, everything: bool
) -> None:
    """Append the rows that the archive lacks, and extend the tiers that are due, or all of them."""
    try:
        while True:
            blocks, is_all = _next_blocks(store, view.state.stream.id, name, writer.stop(name))
            before = writer.stop(name)
            for rows in row_sets(blocks, view.state.stream):
                rows = rows[int(np.searchsorted(rows.start, writer.stop(name))) :]
                if name == WATERFALL:
                    rows = _timed(rows[:-1], view)  # the last column may be drawn again
                writer.append(name, rows)
            if is_all or writer.stop(name) == before:
                break
        writer.summarise(name, everything)
    except FileLost as lost:
        log.error("giving up a segment: %s", lost, extra={"stream": view.state.stream.id})
        writer.forget(lost)
        raise


def _next_blocks(store: Store, stream_id: str, name: str, start: int) -> tuple[list[Block], bool]:
    """Some megabytes of the blocks from a sample on, and whether those are all."""
    blocks: list[Block] = []
    size = 0
    for block in store.series.after(stream_id, name, start):
        if is_snapshot(block):
            continue
        if size >= _BATCH_BYTES:
            return blocks, False
        blocks.append(block)
        arrays = block.arrays.values() if isinstance(block, SeriesBlock) else [block.values]
        size += sum(array.nbytes for array in arrays)
    return blocks, True


def _timed(rows: RowSet, view: StreamRecords) -> RowSet:
    """The waterfall's tiles carry no times, so its rows get them from the clock.

    Rows that came after the view was taken are left out, since they may follow a later anchor.
    """
    status = view.state.status
    rows = rows.beginning_in(0, status["pipeline"]["received_samples"] if status else 0)
    if not (view.clock and len(rows)):
        return rows
    times = [time for run in _runs(rows) for time in view.clock.times(run)]
    usable = [NO_TIME if time is None or abs(time) > MAX_TIME_NS else time for time in times]
    return replace(rows, time=np.array(usable, np.int64))


def _runs(rows: RowSet) -> Iterator[range]:
    for starts in np.split(rows.start, np.flatnonzero(np.diff(rows.start) != rows.step) + 1):
        yield range(int(starts[0]), int(starts[-1]) + 1, rows.step)
