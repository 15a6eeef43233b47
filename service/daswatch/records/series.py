"""A stream's series at any resolution, from the archive's tiers and the broker's latest blocks."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from daswatch.history.archive.rows import TIER_FACTOR, RowSet, joined, pooled
from daswatch.records.blocks import probability_blocks, row_sets, series_blocks
from daswatch.records.clock import Clock
from daswatch.records.past import Past
from daswatch.store import Store
from daswatch.store.recording import progress_of
from daswatch.store.series import WATERFALL, Block, rows_series
from daswatch.store.streams import StreamState
from mvlsw.products.waterfall.tiles import FILLED, GAP, Tile, bin_edges
from mvlsw.results import Rows, SeriesBlock

if TYPE_CHECKING:
    from daswatch.history.archive.series import Tiers

_SLAB_BYTES = 8 << 20  # of a log's answer, that are worked out at a time


class Extent(NamedTuple):
    start: int
    stop: int
    step: int  # of its latest rows


def _step_of(block: Block) -> int:
    return block.hop if isinstance(block, Rows) else block.step


def _columns(rows: RowSet, grid: range) -> tuple[np.ndarray, np.ndarray]:
    """A row and a column for each column of a grid that each row touches."""
    first = np.clip((rows.start - grid.start) // grid.step, 0, len(grid))
    spans = np.clip((rows.stop - 1 - grid.start) // grid.step + 1, 0, len(grid)) - first
    row = np.repeat(np.arange(len(spans)), spans)
    return row, first[row] + np.arange(len(row)) - (np.cumsum(spans) - spans)[row]


class Series:
    def __init__(self, store: Store, state: StreamState, past: Past, clock: Clock) -> None:
        self._store, self._state, self._past, self._clock = store, state, past, clock
        self._stream = state.stream
        self._rate = state.stream.settings.sample_rate
        self._ends: dict[str, tuple[Block, Block] | None] = {}

    def extent(self, name: str) -> Extent | None:
        """Where a series begins and ends. The database is not asked."""
        if (ends := self._held(name)) is None:
            return None
        progress = progress_of(self._state)
        archived = progress.reach.get(name) if self._past.is_on else None
        start = min(ends[0].start, archived["start"]) if archived else ends[0].start
        return Extent(start, ends[1].stop, _step_of(ends[1]))

    def blocks(self, name: str, start: int, stop: int) -> Iterator[SeriesBlock]:
        """The blocks of a stage's own series that overlap a range, at full resolution."""
        for found in self._finest(name, start, stop):
            yield from (
                series_blocks(name, found, self._rate) if isinstance(found, RowSet) else [found]
            )

    def rows(self, source: str, start: int, stop: int) -> Iterator[Rows]:
        """The blocks of probabilities that overlap a range, at full resolution."""
        for found in self._finest(rows_series(source), start, stop):
            is_archived = isinstance(found, RowSet)
            yield from probability_blocks(source, found, self._rate) if is_archived else [found]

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
        extent = self.extent(name)
        if extent is None or (start := max(start, extent.start)) >= (
            stop := min(stop, extent.stop)
        ):
            return None
        step = extent.step
        while (stop - 1) // step - start // step >= max_rows:
            step *= 2
        tier, cell = self._tier(name, start // step * step, step)
        step = max(step, cell)
        grid = range(start // step * step, stop, step)
        latest = row_sets((self._held(name) or ())[1:], self._stream)[0]
        at_once = max(_SLAB_BYTES // latest[:1].nbytes, 1)
        latest = self._narrowed(latest, channels)
        arrays = {
            key: np.full(
                (len(grid), *array.shape[1:]), np.nan if array.dtype.kind == "f" else 0, array.dtype
            )
            for key, array in latest.arrays.items()
        }
        for first in range(0, len(grid), at_once):
            slab = grid[first : first + at_once]
            for rows in self._tier_rows(name, tier, slab[0], slab[-1] + step, peaks, channels):
                rows = pooled(rows, step, peaks) if rows.step != step else rows
                for key in arrays.keys() & rows.arrays.keys():
                    if arrays[key].shape[1:] == rows.arrays[key].shape[1:]:
                        arrays[key][(rows.start - grid.start) // step] = rows.arrays[key]
        stop, time_ns = min(grid[-1] + step, extent.stop), self._clock.time_at(grid.start)
        return SeriesBlock(name, grid.start, stop, step, arrays, latest.attributes, time_ns)

    def picture(self, grid: range) -> Tile:
        """The waterfall, with a column from each sample of ``grid``, each the highest of its cells.

        What lies before or after the waterfall's extent is gone or yet to come, and is no gap.
        """
        bins = len(bin_edges(self._stream.settings.channels)) - 1
        values, marks = np.zeros((len(grid), bins), np.uint8), np.zeros(len(grid), np.uint8)
        extent, found = self.extent(WATERFALL), np.zeros(len(grid))
        if not (grid and extent):
            return Tile(grid.start, grid.step, values, marks | GAP)
        tier, cell = self._tier(WATERFALL, grid.start, grid.step)
        cell = max(cell, grid.step)
        start, stop = grid.start // cell * cell, -(-(grid[-1] + grid.step) // cell) * cell
        for rows in self._tier_rows(WATERFALL, tier, start, stop, peaks=True):
            rows = pooled(rows, cell, peaks=True)
            row, column = _columns(rows, grid)
            values[column] = np.maximum(values[column], rows.arrays["values"][row])
            marks[column] |= (FILLED * rows.arrays["filled"] + GAP * rows.arrays["gap"]).astype(
                np.uint8
            )[row]
            found[column] += rows.covered[row]
        cells = np.array(grid) // cell * cell
        expected = np.minimum(cells + cell, extent.stop) - np.maximum(cells, extent.start)
        marks[found < expected] |= GAP
        return Tile(grid.start, grid.step, values, marks)

    def highest(self, source: str, grid: range) -> tuple[list[str], np.ndarray]:
        """Each class's highest probability, over zones and rows, in each column of ``grid``."""
        name, curves = rows_series(source), {}
        ends = self._held(name) if grid else None
        if ends:
            # Rows do not begin where columns do, so only finer ones keep a peak in its column.
            in_broker = ends[0].start <= max(grid.start, (self.extent(name) or ends[0]).start)
            tier, cell = (0, 1) if in_broker else self._tier(name, grid.start, grid.step // 2)
            start = (grid.start - max(cell, _step_of(ends[1]))) // cell * cell
            for rows in self._tier_rows(name, tier, start, grid[-1] + grid.step, peaks=True):
                row, column = _columns(rows, grid)
                by_class = rows.arrays["values"].max(axis=1).T
                for label, values in zip(
                    rows.attributes["classes"] if len(row) else (), by_class, strict=False
                ):
                    np.fmax.at(
                        curves.setdefault(str(label), np.full(len(grid), np.nan)),
                        column,
                        values[row],
                    )
        return list(curves), np.array(list(curves.values())).reshape(len(curves), len(grid)).T

    def _held(self, name: str) -> tuple[Block, Block] | None:
        """The broker's oldest and newest block. It never drops the newest."""
        if name not in self._ends:
            self._ends[name] = self._store.series.ends(self._stream.id, name)
        return self._ends[name]

    @cached_property
    def _archived(self) -> "dict[str, Tiers]":
        with self._past.optional():
            return self._past.history.series.tiers(self._past.row.key) if self._past else {}
        return {}

    def _tiers(self, name: str, start: int) -> "Tiers | None":
        """What the archive has of a series, unless the broker has all from ``start`` on."""
        ends, extent = self._held(name), self.extent(name)
        if not (ends and extent) or ends[0].start <= max(start, extent.start):
            return None
        return self._archived.get(name)

    def _tier(self, name: str, start: int, step: int) -> tuple[int, int]:
        """The coarsest tier whose rows are within ``step``, or the finest that still has ``start``.

        Also gives the samples in one of its rows.
        """
        tiers, extent = self._tiers(name, start), self.extent(name)
        tier, own = (
            (tiers.finest_from(start), tiers.step) if tiers else (0, extent.step if extent else 1)
        )
        while own * TIER_FACTOR ** (tier + 1) <= step:
            tier += 1
        return tier, own * TIER_FACTOR**tier

    def _tier_rows(
        self,
        name: str,
        tier: int,
        start: int,
        stop: int,
        peaks: bool,
        channels: range | None = None,
    ) -> list[RowSet]:
        """A tier's rows that begin in a range. Those not yet written are pooled from finer ones.

        Pooling goes tier by tier, as the recorder's does, so the values are the same either way.
        """
        tiers, found = self._tiers(name, start), []
        if tier == 0:
            for is_archived, group in groupby(
                self._finest(name, start, stop), lambda x: isinstance(x, RowSet)
            ):
                alike = list(group)
                found += alike if is_archived else row_sets(alike, self._stream)
        elif tiers and tier < len(tiers.stops) and start < tiers.stops[tier]:
            found = list(self._read(name, tier, start, min(stop, tiers.stops[tier]), peaks))
        found = [
            self._narrowed(replace(rows.beginning_in(start, stop), time=None), channels)
            for rows in found
        ]
        if tier:
            written = tiers.stops[tier] if tiers and tier < len(tiers.stops) else start
            own = tiers.step if tiers else (self.extent(name) or Extent(0, 0, 1)).step
            if max(start, written) < stop:
                finer = self._tier_rows(name, tier - 1, max(start, written), stop, peaks, channels)
                found += [pooled(rows, own * TIER_FACTOR**tier, peaks) for rows in finer]
        return list(joined(found))

    def _narrowed(self, rows: RowSet, channels: range | None) -> RowSet:
        if channels is None:
            return rows
        fibre, part = (self._stream.settings.channels,), np.s_[..., channels.start : channels.stop]
        arrays = {k: v[part] if v.shape[1:][-1:] == fibre else v for k, v in rows.arrays.items()}
        return replace(rows, arrays=arrays)

    def _finest(self, name: str, start: int, stop: int) -> Iterator[Any]:
        """The broker's blocks, and the archive's rows wherever it has none.

        The broker is asked first, since a block leaves it only once the archive has its rows.
        """
        position = start = max(start, 0)
        for block in self._store.series.after(self._stream.id, name, start):
            if position < min(block.start, stop):
                yield from self._read(name, 0, position, min(block.start, stop), False)
            if block.start >= stop:
                return
            yield block
            position = max(position, block.stop)

    def _read(self, name: str, tier: int, start: int, stop: int, peaks: bool) -> Iterator[RowSet]:
        if self._past and not self._past.failure:
            with self._past.optional():
                yield from self._past.history.series.read(
                    self._past.row.key, name, tier, start, stop, peaks
                )
