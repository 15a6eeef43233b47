"""A table held in memory, which can be written again in the layout that it came in."""

import io
from collections.abc import Iterator

import numpy as np

from daswatch.formats.errors import TooLargeError
from daswatch.formats.options import ReadOptions
from daswatch.formats.table.cells import Row, join
from daswatch.formats.table.file import describe
from daswatch.formats.table.reader import TableReader
from mvlsw.errors import InputError


class _Held:
    def __init__(self, values: np.ndarray) -> None:
        self._values, self.dtype = values, values.dtype
        self.shape = (values.shape[0], values.shape[1])

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._values[start:stop]


class Table:
    """A parsed CSV or TSV.

    ``values`` is float64 ``(time, channel)``, with NaN for blank cells and for rows that the time
    column skips. ``names``, ``labels``, ``sample_rate``, ``start_time_ns`` and ``times_ns`` are
    None where the table does not give them.
    """

    def __init__(self, data: bytes, options: ReadOptions, limit: int | None) -> None:
        self._data, self._options = data, options
        reader, blocks = TableReader(io.BytesIO(data), options), []
        # A quick bound, which allows for a blank line after every row.
        _check_size(data.count(b"\n") // 2, len(reader.layout.values), limit)
        for _, values in reader.blocks():
            blocks.append(values)
            _check_size(reader.rows, values.shape[1], limit)
        stored = np.concatenate(blocks)
        held = _Held(stored.T if options.channels_first else stored)
        self._columns, self._clock = reader.channels(), reader.clock()
        _check_size(len(stored) + int(self._clock.gap_lengths.sum()), stored.shape[1], limit)
        recording = describe(reader, held, self._columns, self._clock, options)
        self.values = recording.read()
        self.names, self.labels, self.notes = recording.names, recording.labels, recording.notes
        self.sample_rate = options.rate or recording.sample_rate
        self.start_time_ns = recording.start_time_ns
        self.delimiter, self._reader = reader.delimiter, reader

    @property
    def times_ns(self) -> np.ndarray | None:
        if self.start_time_ns is None:
            return None
        offsets = np.arange(len(self.values)) * 1e9 / (self.sample_rate or 1)
        return self.start_time_ns + np.rint(offsets).astype(np.int64)

    def write(self, values: np.ndarray) -> bytes:
        """The table with ``values`` in place of its own.

        Titles, times, labels, encoding and the spelling of unchanged values stay as they were.
        Rows that the time column skipped are put in.
        """
        if values.shape != self.values.shape:
            raise InputError(f"values must have shape {self.values.shape}, not {values.shape}")
        values = values.T if self._options.channels_first else values
        reader = TableReader(io.BytesIO(self._data), self._options)
        changed = dict(self._changed_lines(reader, values))
        lines, covered = [], 0
        for number, text in reader.style.lines(io.BytesIO(self._data)):
            if number in changed:
                lines += changed[number]
                covered = number + changed[number][0].count("\n")  # line breaks within quotes
            elif number > covered:
                lines.append(text)
        return reader.style.encode(lines)

    def _changed_lines(
        self, reader: TableReader, values: np.ndarray
    ) -> Iterator[tuple[int, list[str]]]:
        gaps = dict(
            zip(self._clock.gap_rows.tolist(), self._clock.gap_lengths.tolist(), strict=True)
        )
        row_number = position = 0
        for rows, stored in reader.blocks():
            for row, old in zip(rows, stored[:, self._columns], strict=True):
                new, row_number = values[position], row_number + 1
                differs = np.flatnonzero((new != old) & ~(np.isnan(new) & np.isnan(old)))
                missing = gaps.get(row_number, 0)
                if len(differs) or missing:
                    added = values[position + 1 : position + 1 + missing]
                    lines = [self._line(row.cells, new, differs)]
                    yield row.line, lines + list(self._added(row, row_number, added))
                position += 1 + missing

    def _added(self, before: Row, row_number: int, values: np.ndarray) -> Iterator[str]:
        time = self._reader.time
        if time is None or not len(values):
            return
        span = int(time.times_ns[row_number] - time.times_ns[row_number - 1])
        for count, new in enumerate(values, start=1):
            cells = [""] * len(before.cells)
            if (label := self._reader.layout.label) is not None:
                cells[label] = before.cells[label]
            texts = time.shifted(before.cells, span * count // (len(values) + 1))
            for column, text in zip(time.columns, texts, strict=True):
                cells[column] = text
            yield self._line(cells, new, np.arange(len(new)))

    def _line(self, cells: list[str], values: np.ndarray, channels: np.ndarray) -> str:
        cells, columns = list(cells), self._reader.layout.values
        for channel in channels.tolist():
            text = self._reader.numbers.write(float(values[channel]))
            cells[columns[self._columns.start + channel]] = text or "NaN" * (self.delimiter == " ")
        return join(cells, self.delimiter)


def _check_size(rows: int, channels: int, limit: int | None) -> None:
    if limit is not None and rows * channels * 8 > limit:
        raise TooLargeError(
            f"the table has over {limit // 8:,} values, counting rows that its times skip: "
            "send less at a time"
        )


def parse_table(
    data: bytes, options: ReadOptions | None = None, *, limit: int | None = None
) -> Table:
    r"""Read samples from CSV or TSV. ``limit`` bounds the values' size as float64, in bytes.

    >>> table = parse_table(b"time (s);a;b\n0;1,5;2\n0,5;;4\n1;3,5;6\n")
    >>> table.names, table.sample_rate, table.values[1].tolist()
    (['a', 'b'], 2.0, [nan, 4.0])
    """
    return Table(bytes(data), options or ReadOptions(), limit)
