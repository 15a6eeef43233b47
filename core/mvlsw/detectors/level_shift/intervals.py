"""Pooling the rows of a log into intervals of about ten seconds."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.level_shift import parameters as p


class Interval(NamedTuple):
    """Some rows of a log. The arrays are ``(band, column)``, with NaN where too few are known."""

    start: int
    stop: int
    lowest: np.ndarray
    above_dips: np.ndarray  # the lowest but for ``DIP_ROWS``, if the pool was asked to keep it
    mean: np.ndarray


class Intervals:
    """Pools rows of ``step`` samples and ``row_seconds`` each. Intervals lie on a fixed grid."""

    def __init__(
        self, shape: tuple[int, int], step: int, row_seconds: float, fewest_rows: int
    ) -> None:
        self.rows = max(round(p.INTERVAL_SECONDS / row_seconds), fewest_rows)
        self.samples, self.seconds = self.rows * step, self.rows * row_seconds
        # How many intervals make a floor.
        self.depth = max(round(p.FLOOR_SECONDS / self.seconds), p.FEWEST_FLOOR_INTERVALS)
        self._shape, self._step = shape, step
        self._open: State | None = None

    def add(
        self, start: int, values: np.ndarray, wants_dips: Callable[[], bool] = lambda: False
    ) -> Iterator[Interval]:
        """Take ``(row, band, column)`` float32 values from sample ``start``. NaN is unknown."""
        row = start // self._step
        while len(values):
            number, offset = divmod(row, self.rows)
            if self._open and self._open["number"] != number:
                yield self._close()
            part, values = values[: self.rows - offset], values[self.rows - offset :]
            if not self._open:
                kept = 1 + p.DIP_ROWS * (self.rows > 2 * p.DIP_ROWS and wants_dips())
                self._open = {
                    "number": number,
                    "lowest": np.full((kept, *self._shape), np.nan, np.float32),
                    "sum": np.zeros(self._shape, np.float32),
                    "count": np.zeros(self._shape, np.min_scalar_type(self.rows)),
                }
            _pool(self._open, part)
            row += len(part)
            if row % self.rows == 0:
                yield self._close()

    def clear(self) -> None:
        self._open = None

    def state(self) -> State | None:
        return self._open

    def restore(self, state: State | None) -> None:
        self._open = state

    def _close(self) -> Interval:
        assert self._open
        pool, self._open = self._open, None
        count, lowest = pool["count"].astype(np.float32), pool["lowest"]
        few = count < p.LEAST_KNOWN * self.rows
        count[few] = lowest[:, few] = np.nan
        start = pool["number"] * self.samples
        return Interval(start, start + self.samples, lowest[0], lowest[-1], pool["sum"] / count)


def _pool(pool: State, part: np.ndarray) -> None:
    lowest, unknown = pool["lowest"], np.isnan(part)
    if len(lowest) > 1:
        lowest[:] = np.sort(np.concatenate([lowest, part]), axis=0)[: len(lowest)]
    else:
        np.fmin(lowest, np.fmin.reduce(part), out=lowest)
    pool["count"] += len(part)
    if unknown.any():
        pool["count"] -= unknown.sum(axis=0, dtype=pool["count"].dtype)
        part = np.where(unknown, 0, part)
    total = pool["sum"]
    for row in part:  # one by one, so that cuts cannot change the rounding
        total += row
