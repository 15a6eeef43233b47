"""What the two logs have in common: rows that stay open while the cascade adds to them."""

import math
from typing import Any, ClassVar

import numpy as np

from mvlsw._state import State
from mvlsw.results import SeriesBlock

Arrays = dict[str, np.ndarray]

_SPARE_BYTES, _MOST_SPARE = 1 << 17, 16  # rows that are opened early, to allocate less often


class OpenRows:
    """Follows one cascade. Row ``i`` covers ``step`` samples from ``i * step``.

    It is complete ``delay`` samples after its end, and takes from samples up to ``lead`` rows
    before it. Each of ``sums`` has an entry for each open row.
    """

    name: ClassVar[str]
    attributes: dict[str, Any]

    def __init__(self, origin: int, step: int, delay: int, lead: int, sums: Arrays) -> None:
        self.step, self.first = step, origin // step
        self.end: int | None = None  # one past the last real sample, once no more will come
        self.sums = sums | {"rows_lost": np.zeros(0)}  # samples left out on every channel
        row_bytes = sum(array.itemsize * math.prod(array.shape[1:]) for array in sums.values())
        self._spare = min(_SPARE_BYTES // row_bytes, _MOST_SPARE)
        self._open = 0  # rows that may hold something
        self._origin, self._delay, self._lead = origin, delay, lead

    @property
    def due(self) -> int:
        """The position at which the next row is complete."""
        return (self.first + 1) * self.step + self._delay

    def end_at(self, end: int) -> int:
        """Give no row after sample ``end``. Return the position at which all are complete."""
        self.end = end
        return -(-end // self.step) * self.step + self._delay

    def open_until(self, stop: int) -> None:
        """Make room for the samples before ``stop``. One row takes all that follows the end."""
        rows = (self.end or stop) // self.step + 2 + self._lead - self.first
        self._open = rows
        if (more := rows - len(self.sums["rows_lost"])) > 0:
            for name, array in self.sums.items():
                self.sums[name] = np.zeros((rows + self._spare, *array.shape[1:]), array.dtype)
                self.sums[name][: rows - more] = array

    def lose(self, samples: np.ndarray) -> None:
        """Count some samples as left out on every channel."""
        np.add.at(self.sums["rows_lost"], samples // self.step - self.first, 1)

    def lose_range(self, start: int, stop: int) -> None:
        lost = self.sums["rows_lost"]
        edges: np.ndarray = (self.first + np.arange(len(lost) + 1)) * self.step
        lost += np.diff(np.clip(edges, start, stop))

    def complete(self, position: int) -> SeriesBlock | None:
        """Remove the rows that are complete, now that the cascade is at ``position``."""
        stop = (position - self._delay) // self.step
        if self.end is not None:
            stop = min(stop, -(-self.end // self.step))
        if (count := stop - self.first) <= 0:
            return None
        self._open -= count
        done = {name: array[:count] for name, array in self.sums.items()}
        self.sums = {name: array[count:] for name, array in self.sums.items()}
        start, stop, self.first = self.first * self.step, stop * self.step, stop
        stop = min(stop, self.end or stop)
        lengths: np.ndarray | int = self.step
        if (stop - start) % self.step:
            lengths = np.diff([*range(start, stop, self.step), stop])[:, None]
        given = lengths - done["rows_lost"][:, None]
        if self._origin > start:
            given[0] -= self._origin - start
        with np.errstate(all="ignore"):
            arrays = self._finish(done, given, lengths)
        return SeriesBlock(self.name, start, stop, self.step, arrays, self.attributes)

    def state(self) -> State:
        """Most of the sums are zero, so only the lines along their last axis that are not."""
        sums = {}
        for name, array in self.sums.items():
            rows = array[: self._open]
            used = rows.any(axis=-1) if rows.ndim > 1 else rows != 0
            sums[name] = [used, rows[used]]
        return {"first": self.first, "sums": sums}

    def restore(self, state: State) -> None:
        self.first = state["first"]
        for name, (used, values) in state["sums"].items():
            self.sums[name] = np.zeros((len(used), *self.sums[name].shape[1:]), values.dtype)
            self.sums[name][used], self._open = values, len(used)

    def _finish(self, sums: Arrays, given: np.ndarray, lengths: np.ndarray | int) -> Arrays:
        """The arrays of some rows. Of the ``lengths`` samples in each, ``given`` had any value."""
        raise NotImplementedError
