"""A CSV or TSV file as a recording. Values go to a temporary file, so that memory stays flat."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from daswatch.formats.arrays import Header
from daswatch.formats.containers.npy import RawSamples
from daswatch.formats.errors import IncompleteError
from daswatch.formats.metadata.axes import assumed_order
from daswatch.formats.metadata.timing import Clock
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording, Samples
from daswatch.formats.table.labels import column_labels
from daswatch.formats.table.reader import TableReader
from daswatch.formats.views import Window, leave_gaps


def describe(
    reader: TableReader, stored: Samples, columns: slice, clock: Clock, options: ReadOptions
) -> Recording:
    """The recording that a table makes, once ``reader`` has put its values in ``stored``."""
    layout, chosen = reader.layout, range(columns.start, columns.stop)
    if options.channels_first:
        return Recording(
            Window(stored, chosen, range(stored.shape[1])), "table", notes=layout.notes
        )
    recording = Recording(
        Window(stored, range(stored.shape[0]), chosen), "table", clock.rate, notes=layout.notes
    )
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
        reader = TableReader(file, options, may_be_cut=ends_within_line(path))
        for _, values in reader.blocks():
            spool.write(values.data)
    header = Header((reader.rows, len(reader.layout.values)), False, np.dtype(np.float64), 0)
    stored = RawSamples(spool, header, options.channels_first)
    recording = describe(reader, stored, reader.channels(), reader.clock(), options)
    if reader.cut_short and options.channels_first:
        raise IncompleteError("the table is cut short within a channel, so no row is whole")
    if reader.cut_short:
        recording.note_cut()
    if not (options.axes or reader.time) and recording.shape[1] > recording.shape[0]:
        recording.notes += assumed_order(recording.shape)
    return recording


def ends_within_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 4))
        return not file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
