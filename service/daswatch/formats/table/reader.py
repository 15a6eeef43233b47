"""One pass over a table, a block of rows at a time."""

from array import array
from collections.abc import Iterator
from itertools import chain
from typing import IO

import numpy as np

from daswatch.formats.metadata.timing import Clock, fit_clock
from daswatch.formats.options import ReadOptions
from daswatch.formats.table.cells import Row, ragged, read_rows
from daswatch.formats.table.header import read_head
from daswatch.formats.table.layout import find_layout
from daswatch.formats.table.numbers import NumberReader
from daswatch.formats.table.text import detect_style
from daswatch.formats.table.times import TimeColumn
from mvlsw.errors import FormatError

_BLOCK_CELLS = 2**17


class TableReader:
    """Finds the layout from the first rows; ``blocks`` then reads the whole table once."""

    def __init__(self, file: IO[bytes], options: ReadOptions, may_be_cut: bool = False) -> None:
        """If the text ``may_be_cut``, a last line with too few cells is left out."""
        self._options, self._may_be_cut, self.cut_short = options, may_be_cut, False
        self.style = detect_style(file, options.encoding)
        self.delimiter, rows, rest = read_rows(self.style.lines(file), options)
        self.numbers = NumberReader(options.decimal, self.delimiter)
        head = read_head(rows, self.numbers, options.header)
        self.layout = layout = find_layout(head, self.numbers, options.time_column)
        rows = rows[head.first :]
        self._rows = chain(rows, rest)
        spacers = rows[1::2] if rows and rows[0].cells else rows[::2]
        self._double_spaced = len(rows) > 6 and not any(row.cells for row in spacers)
        self.time = None
        if layout.time and not options.channels_first:
            self.time = TimeColumn(layout, head, self.numbers, options.date_order)
        self.labels: list[str] = []
        self.rows = 0
        self._last_column_used = bool(layout.name(layout.width - 1))
        self._first_column_used = bool(layout.name(0))

    def blocks(self) -> Iterator[tuple[list[Row], np.ndarray]]:
        """Rows and their values, in the columns ``layout.values``."""
        block, size = [], max(1, _BLOCK_CELLS // self.layout.width)
        for row in self._sample_rows():
            block.append(row)
            if len(block) == size:
                yield block, self._convert(block)
                block = []
        if block:
            yield block, self._convert(block)
        if not self.rows:
            raise FormatError("the table has no rows of values")

    def _sample_rows(self) -> Iterator[Row]:
        """Rows that stand for a sample. Empty ones wait until it is known that values follow."""
        width, waiting, ending, empty_rows = self.layout.width, array("q"), array("q"), 0
        for row in self._rows:
            if row.comment or row.cells == self.layout.header:
                continue
            if row.empty:
                # A blank line is a blank cell only where rows have one cell.
                is_row = len(row.cells) >= width or (width == 1 and not self._double_spaced)
                if is_row and self.time is None:
                    waiting.append(row.line)
                    ending.extend([row.line] if row.cells else [])
                continue
            if len(row.cells) < width and self._may_be_cut and next(self._rows, None) is None:
                self.cut_short = True
                break
            if len(row.cells) != width:
                row = self._fit(row)
            if waiting:
                empty_rows += len(waiting)
                yield from (Row(line, [""] * width) for line in waiting)
                del waiting[:], ending[:]
            yield row
        if empty_rows:
            self.layout.notes.append(f"empty rows, read as missing samples: {empty_rows:,}")
        # Spreadsheets leave empty rows at the end. They are samples only if gaps look so elsewhere.
        if empty_rows or width == 1:
            yield from (Row(line, [""] * width) for line in ending)
        elif ending:
            self.layout.notes.append(f"empty rows at the end, left out: {len(ending):,}")

    def _fit(self, row: Row) -> Row:
        """Forgive delimiters left over at the end of a line."""
        width, cells = self.layout.width, row.cells
        if len(cells) > width and not "".join(cells[width:]).strip():
            return row._replace(cells=cells[:width])
        raise ragged(row, width)

    def _convert(self, block: list[Row]) -> np.ndarray:
        layout, columns = self.layout, self.layout.values
        if columns[-1] - columns[0] + 1 == len(columns):
            cells = list(chain.from_iterable(r.cells[columns[0] : columns[-1] + 1] for r in block))
        else:
            cells = [row.cells[column] for row in block for column in columns]

        def where(index: int) -> str:
            row, column = divmod(index, len(columns))
            return f"line {block[row].line}, {layout.title(columns[column])}"

        values = self.numbers.read(cells, where).reshape(len(block), -1)
        if self.time is not None:
            for row in block:
                self.time.add(row.line, row.cells)
        if layout.label is not None:
            self.labels += [row.cells[layout.label].strip() for row in block]
        self._first_column_used |= any(row.cells[0].strip() for row in block)
        self._last_column_used |= any(row.cells[-1].strip() for row in block)
        self.rows += len(block)
        return values

    def channels(self) -> slice:
        """The value columns less a nameless, blank one at either edge. Call after ``blocks``."""
        columns, width = self.layout.values, self.layout.width
        first = int(columns[0] == 0 and not self._first_column_used)
        last = len(columns) - (columns[-1] == width - 1 and not self._last_column_used)
        if last <= first:
            raise FormatError("the table has no column of samples, only times or text")
        if last - first < len(columns):
            self.layout.notes.append("a blank column with no name, at the edge, is left out")
        return slice(first, last)

    def clock(self) -> Clock:
        """The time column's rate, and the rows that it skips. Call after ``blocks``."""
        time = self.time
        if time is None:
            return Clock(None)
        rate = self._options.rate if time.timed else None
        if not time.timed and self._options.rate and not np.diff(time.times_ns).all():
            rate = None if self.layout.counter else self._options.rate  # whole seconds, repeated
        clock = fit_clock(time.times_ns, rate, lambda row: f"line {time.lines[row]}")
        if time.written and time.dated and not time.dates.zoned:
            self.layout.notes.append("the times name no zone, and are read as UTC")
        return clock if time.timed else clock._replace(rate=None)
