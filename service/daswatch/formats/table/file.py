"""A CSV or TSV file as a recording. Values go to a temporary file, so that memory stays flat."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from daswatch.formats.arrays import Header
from daswatch.formats.containers.npy import RawSamples
from daswatch.formats.metadata.timing import Clock
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording, Samples
from daswatch.formats.table.labels import column_labels
from daswatch.formats.table.reader import TableReader
from daswatch.formats.views import leave_gaps


class _Columns:
    """Some of the columns of a table."""

    def __init__(self, stored: Samples, columns: slice) -> None:
        self._stored, self._columns = stored, columns
        self.shape, self.dtype = (stored.shape[0], columns.stop - columns.start), stored.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._stored.read(start, stop)[:, self._columns]


class _Transposed:
    """The same, of a table that has a row for each channel."""

    def __init__(self, stored: Samples, columns: slice) -> None:
        self._stored, self._first = stored, columns.start
        self.shape, self.dtype = (columns.stop - columns.start, stored.shape[1]), stored.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._stored.read(start + self._first, stop + self._first)


def describe(
    reader: TableReader, stored: Samples, columns: slice, clock: Clock, options: ReadOptions
) -> Recording:
    """The recording that a table makes, once ``reader`` has put its values in ``stored``."""
    layout = reader.layout
    if options.channels_first:
        return Recording(_Transposed(stored, columns), "table", notes=layout.notes)
    recording = Recording(_Columns(stored, columns), "table", clock.rate, notes=layout.notes)
    if layout.header:
        recording.names = [layout.name(i) for i in layout.values[columns]]
    if reader.time and reader.time.dated:
        recording.start_time_ns = int(reader.time.times_ns[0])
    if layout.label is not None:
        recording.labels = column_labels(reader.labels, clock)
    leave_gaps(recording, clock.gap_rows, clock.gap_lengths)
    return recording


def open_table(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    spool = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with path.open("rb") as file:
        reader = TableReader(file, options)
        for _, values in reader.blocks():
            spool.write(values.data)
    header = Header((reader.rows, len(reader.layout.values)), False, np.dtype(np.float64), 0)
    stored = RawSamples(spool, header, options.channels_first)
    return describe(reader, stored, reader.channels(), reader.clock(), options)
