"""Pooling the rows of a log into intervals of about ten seconds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.level_shift import parameters as p


class Interval(NamedTuple):
    """Some rows of a log. The arrays are ``(band, column)``, with NaN where too few are known."""

    start: int
    stop: int
    lowest: np.ndarray
    mean: np.ndarray


class Intervals:
    """Pools rows of ``step`` samples and ``row_seconds`` each. Intervals lie on a fixed grid."""

    def __init__(self, shape: tuple[int, int], step: int, row_seconds: float) -> None:
        self.rows = max(round(p.INTERVAL_SECONDS / row_seconds), 1)
        self.samples, self.seconds = self.rows * step, self.rows * row_seconds
        # How many intervals make a floor.
        self.depth = max(round(p.FLOOR_SECONDS / self.seconds), p.FEWEST_FLOOR_INTERVALS)
        self._shape, self._step = shape, step
        self._open: State | None = None

    def add(self, start: int, values: np.ndarray) -> Iterator[Interval]:
        """Take ``(row, band, column)`` float32 values from sample ``start``. NaN is unknown."""
        row = start // self._step
        while len(values):
            number, offset = divmod(row, self.rows)
            if self._open and self._open["number"] != number:
                yield self._close()
            part, values = values[: self.rows - offset], values[self.rows - offset :]
            self._pool(number, part)
            row += len(part)
            if row % self.rows == 0:
                yield self._close()

    def clear(self) -> None:
        self._open = None

    def state(self) -> State | None:
        return self._open

    def restore(self, state: State | None) -> None:
        self._open = state

    def _pool(self, number: int, part: np.ndarray) -> None:
        pool = self._open = self._open or {
            "number": number,
            "lowest": np.full(self._shape, np.nan, np.float32),
            "sum": np.zeros(self._shape, np.float32),
            "count": np.zeros(self._shape, np.min_scalar_type(self.rows)),
        }
        known = ~np.isnan(part)
        np.fmin(pool["lowest"], np.fmin.reduce(part), out=pool["lowest"])
        pool["count"] += known.sum(axis=0, dtype=pool["count"].dtype)
        for row in np.where(known, part, 0):  # one by one, so that cuts cannot change the rounding
            pool["sum"] += row

    def _close(self) -> Interval:
        assert self._open
        pool, self._open = self._open, None
        count = np.where(
            pool["count"] >= p.LEAST_KNOWN * self.rows, pool["count"], np.float32("nan")
        )
        start = pool["number"] * self.samples
        lowest = np.where(np.isnan(count), count, pool["lowest"])
        return Interval(start, start + self.samples, lowest, pool["sum"] / count)
