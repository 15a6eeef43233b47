"""Rows of any series in one form, and how they are pooled into coarser ones."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, Self

import numpy as np

TIER_FACTOR = 4  # rows of one tier that make a row of the next
NO_TIME = np.iinfo(np.int64).min  # NumPy's and xarray's "not a time"


@dataclass(frozen=True)
class RowSet:
    """Rows in order, with gaps left out. Row ``i`` lies from ``start[i]`` up to ``stop[i]``."""

    step: int  # the usual samples a row
    attributes: dict[str, Any]
    start: np.ndarray
    stop: np.ndarray
    covered: np.ndarray  # how many of a row's samples had results
    time: np.ndarray | None  # of each row's start, in ns; None for a stream with no clock
    arrays: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return replace(
            self,
            start=self.start[rows],
            stop=self.stop[rows],
            covered=self.covered[rows],
            time=None if self.time is None else self.time[rows],
            arrays={name: array[rows] for name, array in self.arrays.items()},
        )

    @property
    def layout(self) -> dict[str, Any]:
        """What rows must share to be stored or pooled together, as JSON values."""
        return {
            "step": self.step,
            "attributes": self.attributes,
            "timed": self.time is not None,
            "arrays": {k: [v.dtype.name, list(v.shape[1:])] for k, v in self.arrays.items()},
        }

    @property
    def nbytes(self) -> int:
        return self.start.nbytes * 4 + sum(array.nbytes for array in self.arrays.values())

    def beginning_in(self, start: int, stop: int) -> Self:
        return self[slice(*np.searchsorted(self.start, [start, stop]))]

    def overlapping(self, start: int, stop: int) -> Self:
        return self[np.searchsorted(self.stop, start, "right") : np.searchsorted(self.start, stop)]


def joined(sets: Iterable[RowSet]) -> Iterator[RowSet]:
    """Join the neighbours that have one layout, and leave out those that are empty."""
    for _, alike in groupby(filter(len, sets), lambda rows: rows.layout):
        first, *_ = group = list(alike)
        yield (
            first
            if len(group) == 1
            else replace(
                first,
                start=np.concatenate([rows.start for rows in group]),
                stop=np.concatenate([rows.stop for rows in group]),
                covered=np.concatenate([rows.covered for rows in group]),
                time=None if first.time is None else np.concatenate([r.time for r in group]),
                arrays={k: np.concatenate([r.arrays[k] for r in group]) for k in first.arrays},
            )
        )


def pooled(rows: RowSet, step: int, peaks: bool) -> RowSet:
    """One row for each run of ``step`` samples, counted from sample 0, in which rows begin.

    Floats give their mean, or with ``peaks`` the value of largest magnitude, and NaN is ignored.
    Whole numbers and flags give their highest. A result depends on its own rows alone.
    """
    cells = rows.start // step
    first = np.flatnonzero(np.r_[True, cells[1:] != cells[:-1]])
    sizes = np.diff(first, append=len(rows))
    covered = np.add.reduceat(rows.covered, first)
    # Member j of every group at once. A group with fewer repeats its last, with no weight.
    members = [first + np.minimum(j, sizes - 1) for j in range(sizes.max())]
    weights = [(j < sizes) * rows.covered[m] / covered for j, m in enumerate(members)]
    return replace(
        rows,
        step=step,
        start=rows.start[first],
        stop=rows.stop[members[-1]],
        covered=covered,
        time=None if rows.time is None else rows.time[first],
        arrays={
            name: _mean(array, members, weights)
            if array.dtype.kind == "f" and not peaks
            else _peak(array, members)
            for name, array in rows.arrays.items()
        },
    )


def _peak(array: np.ndarray, members: list[np.ndarray]) -> np.ndarray:
    highest = array[members[0]]
    lowest = highest.copy() if array.dtype.kind == "f" else None
    for member in members[1:]:
        values = array[member]
        np.fmax(highest, values, out=highest)
        if lowest is not None:
            np.fmin(lowest, values, out=lowest)
    return highest if lowest is None else np.where(-lowest > highest, lowest, highest)


def _mean(array: np.ndarray, members: list[np.ndarray], weights: list[np.ndarray]) -> np.ndarray:
    total = np.zeros((len(members[0]), *array.shape[1:]), array.dtype)
    known = np.zeros_like(total) if np.isnan(array).any() else None
    whole = np.zeros((len(total), *[1] * (array.ndim - 1)), array.dtype)
    with np.errstate(invalid="ignore", over="ignore"):
        for member, weight in zip(members, weights, strict=True):
            values, share = array[member], weight.astype(array.dtype).reshape(whole.shape)
            values[weight == 0] = 0
            whole += share
            if known is not None:
                missing = np.isnan(values)
                values[missing] = 0
                known += share * ~missing
            values *= share
            total += values
        total /= whole if known is None else known
    return total
