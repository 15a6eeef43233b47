"""One series' rows at any tier: the archive's as far as they go, and then the broker's."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from daswatch.history.archive.rows import TIER_FACTOR, RowSet, joined, pooled
from daswatch.records.blocks import row_sets
from daswatch.records.past import Past
from daswatch.store import Store
from daswatch.store.series import Block
from mvlsw.results import Rows

if TYPE_CHECKING:
    from daswatch.history.archive.series import Tiers


class Extent(NamedTuple):
    start: int
    stop: int
    step: int  # of its latest rows


class TieredSeries:
    """``ends`` are the broker's oldest and newest block. It never drops the newest."""

    def __init__(
        self,
        store: Store,
        past: Past,
        name: str,
        ends: tuple[Block, Block],
        archived_from: int | None,
    ) -> None:
        self._store, self._past, self._name = store, past, name
        oldest, self.newest = ends
        self._retained_from = oldest.start
        start = oldest.start if archived_from is None else min(oldest.start, archived_from)
        step = self.newest.hop if isinstance(self.newest, Rows) else self.newest.step
        self.extent = Extent(start, self.newest.stop, step)

    def is_retained(self, start: int) -> bool:
        """Whether the broker has all that there is from a sample on."""
        return self._retained_from <= max(start, self.extent.start)

    def tier_for(self, start: int, step: int) -> tuple[int, int]:
        """The tier to read for rows of ``step`` samples, and the samples in one of its own rows.

        It is coarser than ``step`` if the finer ones no longer reach back to ``start``.
        """
        tiers, tier = self._tiers(start), 0
        while self._cell(tiers, tier + 1) <= step:
            tier += 1
        tier = tiers.nearest_with(start, tier) if tiers else tier
        return tier, self._cell(tiers, tier)

    def rows(
        self, tier: int, start: int, stop: int, peaks: bool, channels: range | None = None
    ) -> list[RowSet]:
        """A tier's rows that begin in a range. Those not yet written are pooled from finer ones.

        Pooling goes tier by tier, as the recorder's does, so the values are the same either way.
        """
        tiers = self._tiers(start)
        written = max(start, tiers.stops[tier]) if tiers and tier < len(tiers.stops) else start
        stored = (
            self._read(tier, start, min(stop, written), peaks) if tier else self._own(start, stop)
        )
        found = [
            self.narrowed(replace(rows.beginning_in(start, stop), time=None), channels)
            for rows in stored
        ]
        if tier and written < stop:
            finer = self.rows(tier - 1, written, stop, peaks, channels)
            found += [pooled(rows, self._cell(tiers, tier), peaks) for rows in finer]
        return list(joined(found))

    def narrowed(self, rows: RowSet, channels: range | None) -> RowSet:
        """The rows with only some channels, in the arrays whose last axis is the fibre."""
        if channels is None:
            return rows
        fibre = (self._past.stream.settings.channels,)
        part = np.s_[..., channels.start : channels.stop]
        arrays = {k: v[part] if v.shape[1:][-1:] == fibre else v for k, v in rows.arrays.items()}
        return replace(rows, arrays=arrays)

    def finest(self, start: int, stop: int) -> Iterator[Any]:
        """The broker's blocks that overlap a range, and the archive's rows wherever it has none.

        The broker is asked first, since a block leaves it only once the archive has its rows.
        """
        position = start = max(start, 0)
        for block in self._store.series.after(self._past.stream.id, self._name, start):
            yield from self._read(0, position, min(block.start, stop), False)
            if block.start >= stop:
                return
            yield block
            position = max(position, block.stop)

    def _own(self, start: int, stop: int) -> Iterator[RowSet]:
        for is_archived, group in groupby(self.finest(start, stop), lambda x: type(x) is RowSet):
            alike = list(group)
            yield from alike if is_archived else row_sets(alike, self._past.stream)

    def _read(self, tier: int, start: int, stop: int, peaks: bool) -> Iterator[RowSet]:
        past = self._past
        if start < stop and past and not past.failure:
            with past.optional():
                yield from past.history.series.read(
                    past.row.key, self._name, tier, start, stop, peaks
                )

    def _cell(self, tiers: "Tiers | None", tier: int) -> int:
        return tiers.cell(tier) if tiers else self.extent.step * TIER_FACTOR**tier

    def _tiers(self, start: int) -> "Tiers | None":
        return None if self.is_retained(start) else self._archived

    @cached_property
    def _archived(self) -> "Tiers | None":
        past = self._past
        with past.optional():
            return past.history.series.tiers(past.row.key).get(self._name) if past else None
        return None
