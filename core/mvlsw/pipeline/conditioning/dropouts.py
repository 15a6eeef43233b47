"""Find dropouts: lost rows that an interrogator has filled with zeros, or with the row before."""

import math
from itertools import pairwise

import numpy as np

from mvlsw._kernels import kernel, read_only
from mvlsw._state import State
from mvlsw.pipeline.conditioning.parameters import (
    DROPOUT_EVIDENCE,
    DROPOUT_HISTORY_ROWS,
    FEWEST_HISTORY_ROWS,
    LONGEST_DROPOUT_ROWS,
    LONGEST_DROPOUT_SECONDS,
    LONGEST_UNDECIDED_ROWS,
)

Part = np.ndarray | int  # rows of data, or a number of missing rows


class DropoutFinder:
    """A value is *flat* if it is zero, missing or the same as before, and a row if all values are.

    A run of flat rows is a dropout if the rows before it make it too unlikely. On quiet channels
    of integers, flat rows come by chance, and on a silent fibre all rows are flat: those are data.
    The result does not depend on how the rows are cut into frames.

    >>> x = np.random.default_rng(0).normal(size=(100, 16))
    >>> x[50:53] = 0
    >>> [part if isinstance(part, int) else part.shape for part in DropoutFinder(16, 100).update(x)]
    [(50, 16), 3, (47, 16)]
    """

    delay = LONGEST_UNDECIDED_ROWS - 1

    def __init__(self, channels: int, sample_rate: float) -> None:
        self.rows = 0  # in all dropouts so far
        self._longest = max(round(LONGEST_DROPOUT_SECONDS * sample_rate), LONGEST_DROPOUT_ROWS)
        self._previous = np.full(channels, np.nan)
        self._history = np.empty((0, channels), np.int16)  # the latest rows of data
        self._held = self._history  # a run that is not yet long enough to tell
        self._run = 0  # the flat rows up to now
        self._needed = 0  # the length at which this run is a dropout, or 0 if it never is
        self._wait = 0  # rows until the history has no flat row in it

    def update(self, x: np.ndarray) -> list[Part]:
        flat, edges = np.empty(len(x), bool), []
        if _find_flat_rows(read_only(x), self._previous, flat):
            edges = (np.flatnonzero(flat[1:] != flat[:-1]) + 1).tolist()
        self._previous = x[-1].astype(np.float64)
        parts: list[Part] = []
        done = 0  # the rows of x that are in parts, or held
        for start, stop in pairwise([0, *edges, len(x)]):
            if not flat[start]:
                parts += self.flush()
                self._run, self._wait = 0, max(self._wait - (stop - start), 0)
                continue
            if not self._run:
                self._needed = (
                    0 if self._wait else _rows_needed(self._after(x[done:start]), x[start])
                )
            before, self._run = self._run, self._run + stop - start
            if self._needed and self._run >= self._needed:
                parts += self._data(x[done:start]) + self._drop(before)
                done = stop - max(self._run - self._longest, 0)
            elif self._needed and stop == len(x):
                parts += self._data(x[done:start])
                self._held, done = np.concatenate([self._held, x[start:]]), stop
            else:
                self._wait = DROPOUT_HISTORY_ROWS
        return parts + self._data(x[done:] if done else x)

    def flush(self) -> list[Part]:
        """Give up the rows that are held, as data."""
        if not len(self._held):
            return []
        held, self._held = self._held, self._held[:0]
        self._needed, self._wait = 0, DROPOUT_HISTORY_ROWS
        return self._data(held)

    def state(self) -> State:
        return {
            "rows": self.rows,
            "previous": self._previous,
            "history": self._history,
            "held": self._held,
            "run": self._run,
            "needed": self._needed,
            "wait": self._wait,
        }

    def restore(self, state: State) -> None:
        self.rows, self._previous = state["rows"], state["previous"].copy()
        self._history, self._held = state["history"], state["held"]
        self._run, self._needed, self._wait = state["run"], state["needed"], state["wait"]

    def _after(self, x: np.ndarray) -> np.ndarray:
        """The history once ``x`` has been added to it."""
        kept = DROPOUT_HISTORY_ROWS + 1
        return np.concatenate(
            [self._history[max(len(self._history) + len(x) - kept, 0) :], x[-kept:]]
        )

    def _data(self, x: np.ndarray) -> list[Part]:
        if not len(x):
            return []
        self._history = self._after(x)
        return [x]

    def _drop(self, before: int) -> list[Part]:
        """The rows of the run that are newly missing. It had ``before`` rows until this frame."""
        count = min(self._run, self._longest) - (before if before >= self._needed else 0)
        self._held, self.rows = self._held[:0], self.rows + count
        if self._run > self._longest:
            self._needed, self._wait = 0, DROPOUT_HISTORY_ROWS
        return [count] if count else []


@kernel
def _find_flat_rows(x: np.ndarray, previous: np.ndarray, flat: np.ndarray) -> bool:
    """Mark the flat rows, and say if there are any. Rows with no value at all are gaps already."""
    found = False
    for t in range(len(x)):
        flat[t] = False
        for c in range(len(previous)):
            value = np.float64(x[t, c])
            if abs(value) < np.inf:
                flat[t] = value == 0 or value == (np.float64(x[t - 1, c]) if t else previous[c])
                if not flat[t]:
                    break
        found |= flat[t]
    return found


def _is_flat(values: np.ndarray, before: np.ndarray) -> np.ndarray:
    return (values == before) | (values == 0) | ~np.isfinite(values)


def _rows_needed(history: np.ndarray, row: np.ndarray) -> int:
    """How long a run that begins with ``row`` must be to be a dropout; 0 if none can be."""
    if len(history) <= FEWEST_HISTORY_ROWS:
        return 0
    chances = (_is_flat(history[1:], history[:-1]).sum(axis=0) + 1) / len(history)
    live = chances < 1
    if not live.any() or _is_clipped(history[:, live], row[live]):
        return 0
    # A channel that is a copy of its neighbour is no further evidence.
    live[1:] &= (history[:, 1:] != history[:, :-1]).any(axis=0)
    evidence = -np.log(chances[live]).sum()
    if evidence * LONGEST_UNDECIDED_ROWS < DROPOUT_EVIDENCE:
        return 0
    return math.ceil(DROPOUT_EVIDENCE / evidence)


def _is_clipped(history: np.ndarray, row: np.ndarray) -> bool:
    """Whether every channel is stuck at one size that none has passed, as at full scale."""
    sizes, earlier = np.abs(row.astype(np.float64)), np.abs(history.astype(np.float64))
    return bool(sizes.min() >= 0.999 * np.fmax.reduce(earlier, axis=None))
