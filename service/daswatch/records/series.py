"""A stream's series as they are asked for: whole blocks, a log of so many rows, or a picture."""

from collections.abc import Iterator

import numpy as np

from daswatch.history.archive.rows import RowSet, pooled
from daswatch.records.blocks import probability_blocks, row_sets, series_blocks
from daswatch.records.clock import Clock
from daswatch.records.past import Past
from daswatch.records.tiers import Extent, TieredSeries
from daswatch.store import Store
from daswatch.store.recording import progress_of
from daswatch.store.series import WATERFALL, rows_series
from daswatch.store.streams import StreamState
from mvlsw.products.waterfall.tiles import FILLED, GAP, Tile, bin_edges
from mvlsw.results import Rows, SeriesBlock

_SLAB_BYTES = 8 << 20  # of a log's answer, that are worked out at a time


def _columns(rows: RowSet, grid: range) -> tuple[np.ndarray, np.ndarray]:
    """A row and a column for each column of a grid that each row touches."""
    first = np.clip((rows.start - grid.start) // grid.step, 0, len(grid))
    spans = np.clip((rows.stop - 1 - grid.start) // grid.step + 1, 0, len(grid)) - first
    row = np.repeat(np.arange(len(spans)), spans)
    return row, first[row] + np.arange(len(row)) - (np.cumsum(spans) - spans)[row]


def _unknown(rows: int, like: np.ndarray) -> np.ndarray:
    return np.full((rows, *like.shape[1:]), np.nan if like.dtype.kind == "f" else 0, like.dtype)


class Series:
    def __init__(self, store: Store, state: StreamState, past: Past, clock: Clock) -> None:
        self._store, self._state, self._past, self._clock = store, state, past, clock
        self._stream = state.stream
        self._opened: dict[str, TieredSeries | None] = {}

    def extent(self, name: str) -> Extent | None:
        """Where a series begins and ends. It needs no database."""
        series = self._open(name)
        return series.extent if series else None

    def blocks(self, name: str, start: int, stop: int) -> Iterator[SeriesBlock]:
        """The blocks of a stage's own series that overlap a range, at full resolution."""
        series, rate = self._open(name), self._stream.settings.sample_rate
        for found in series.finest(start, stop) if series else ():
            yield from series_blocks(name, found, rate) if type(found) is RowSet else [found]

    def rows(self, source: str, start: int, stop: int) -> Iterator[Rows]:
        """The blocks of probabilities that overlap a range, at full resolution."""
        series, rate = self._open(rows_series(source)), self._stream.settings.sample_rate
        for found in series.finest(start, stop) if series else ():
            yield from probability_blocks(source, found, rate) if type(found) is RowSet else [found]

    def log(
        self,
        name: str,
        start: int,
        stop: int,
        max_rows: int,
        channels: range | None = None,
        peaks: bool = False,
    ) -> SeriesBlock | None:
        """One even block of at most ``max_rows`` means or peaks, with NaN where nothing is known.

        Its step is the series' own times a power of two, and it starts at a multiple of that.
        """
        if (series := self._open(name)) is None:
            return None
        oldest, newest, step = series.extent
        start, stop = max(start, oldest), min(stop, newest)
        if start >= stop:
            return None
        while (stop - 1) // step - start // step >= max_rows:
            step *= 2
        tier, cell = series.tier_for(start // step * step, step)
        step = max(step, cell)
        grid = range(start // step * step, stop, step)
        (latest,) = row_sets([series.newest], self._stream)
        at_once = max(_SLAB_BYTES // latest[:1].nbytes, 1)
        shapes = series.narrowed(latest, channels).arrays
        arrays = {key: _unknown(len(grid), like) for key, like in shapes.items()}
        for first in range(0, len(grid), at_once):
            slab = grid[first : first + at_once]
            for rows in series.rows(tier, slab[0], slab[-1] + step, peaks, channels):
                rows = pooled(rows, step, peaks) if rows.step != step else rows
                for key in arrays.keys() & rows.arrays.keys():
                    if arrays[key].shape[1:] == rows.arrays[key].shape[1:]:
                        arrays[key][(rows.start - grid.start) // step] = rows.arrays[key]
        stop, time_ns = min(grid[-1] + step, newest), self._clock.time_at(grid.start)
        return SeriesBlock(name, grid.start, stop, step, arrays, latest.attributes, time_ns)

    def picture(self, grid: range) -> Tile:
        """The waterfall, with a column from each sample of ``grid``, each the highest of its cells.

        What lies before or after the waterfall's extent is gone or yet to come, and is no gap.
        """
        bins = len(bin_edges(self._stream.settings.channels)) - 1
        values, marks = np.zeros((len(grid), bins), np.uint8), np.zeros(len(grid), np.uint8)
        series, covered = self._open(WATERFALL), np.zeros(len(grid))
        if not (grid and series):
            return Tile(grid.start, grid.step, values, marks | GAP)
        tier, cell = series.tier_for(grid.start, grid.step)
        cell = max(cell, grid.step)
        cells = np.array(grid) // cell * cell
        for finer in series.rows(tier, int(cells[0]), int(cells[-1]) + cell, peaks=True):
            rows = pooled(finer, cell, peaks=True)
            row, column = _columns(rows, grid)
            flags = FILLED * rows.arrays["filled"] + GAP * rows.arrays["gap"]
            values[column] = np.maximum(values[column], rows.arrays["values"][row])
            marks[column] |= flags[row].astype(np.uint8)
            covered[column] += rows.covered[row]
        oldest, newest, _ = series.extent
        marks[covered < np.minimum(cells + cell, newest) - np.maximum(cells, oldest)] |= GAP
        return Tile(grid.start, grid.step, values, marks)

    def highest(self, source: str, grid: range) -> tuple[list[str], np.ndarray]:
        """Each class's highest probability, over zones and rows, in each column of ``grid``."""
        curves: dict[str, np.ndarray] = {}
        if grid and (series := self._open(rows_series(source))):
            # Rows do not begin where columns do, so only finer ones keep a peak in its column.
            step = 1 if series.is_retained(grid.start) else grid.step // 2
            tier, cell = series.tier_for(grid.start, step)
            start = (grid.start // cell - 1) * cell
            for rows in series.rows(tier, start, grid[-1] + grid.step, peaks=True):
                row, column = _columns(rows, grid)
                by_class = rows.arrays["values"][row].max(axis=1).T
                for label, values in zip(rows.attributes["classes"], by_class, strict=True):
                    if len(values):
                        curve = curves.setdefault(str(label), np.full(len(grid), np.nan))
                        np.fmax.at(curve, column, values)
        return list(curves), np.array(list(curves.values())).reshape(len(curves), len(grid)).T

    def _open(self, name: str) -> TieredSeries | None:
        if name not in self._opened:
            ends = self._store.series.ends(self._stream.id, name)
            reach = progress_of(self._state).reach if self._past.is_on else {}
            archived = reach.get(name, {}).get("start")
            self._opened[name] = ends and TieredSeries(
                self._store, self._past, name, ends, archived
            )
        return self._opened[name]
