"""Samples that wait until it is known whether they lie in a stripe."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mvlsw._state import State
from mvlsw.products.cascade.layout import DTYPES, FILLED, PARTLY_FILLED, PREDICTED
from mvlsw.products.cascade.parameters import STRIPE_MARGIN

_MOST_JOINED = 1 << 16  # values: copying as many costs less than one more call of the kernel


class Run(NamedTuple):
    """Consecutive samples."""

    x: np.ndarray
    kinds: np.ndarray | None = None  # of each row, unless all are GIVEN
    filled: np.ndarray | None = None  # if some row is PARTLY_FILLED

    def rows(self, start: int, stop: int | None = None) -> "Run":
        if self.kinds is None:
            return Run(self.x[start:stop])
        return Run._make(None if array is None else array[start:stop] for array in self)


def _classified(x: np.ndarray, filled: np.ndarray | None) -> Run:
    x = x if x.dtype in DTYPES else x.astype(np.float64)
    if filled is None:
        return Run(x)
    kinds = np.asarray(filled.any(axis=1)).view(np.uint8)  # PARTLY_FILLED is 1
    rows = np.flatnonzero(kinds & (filled[:, 0] | np.isnan(x[:, 0])))
    kinds[rows[(filled[rows] | np.isnan(x[rows])).all(axis=1)]] = FILLED
    return Run(x, kinds, filled if PARTLY_FILLED in kinds else None)


class Backlog:
    """A queue of the samples from ``start`` up to ``stop``, and of the stripes that reach them."""

    def __init__(self) -> None:
        self.start = self.stop = 0
        self._runs: deque[Run] = deque()
        self._stripes: list[list[int]] = []

    def add(self, x: np.ndarray, filled: np.ndarray | None) -> None:
        """Queue the caller's arrays. Call :meth:`keep` before they may change."""
        self._runs.append(_classified(x, filled))
        self.stop += len(x)

    def keep(self) -> None:
        """Copy what is left of the samples that were added last."""
        if self._runs:
            x, kinds, filled = self._runs[-1]
            self._runs[-1] = Run(x.copy(), kinds, None if filled is None else filled.copy())

    def mark(self, stripes: Iterable[tuple[int, int]]) -> None:
        """Note some stripes, as ranges of samples. They may overlap."""
        widened = [[start - STRIPE_MARGIN, stop + STRIPE_MARGIN] for start, stop in stripes]
        merged: list[list[int]] = []
        for start, stop in sorted(self._stripes + widened):
            if merged and start <= merged[-1][1]:
                merged[-1][1] = max(merged[-1][1], stop)
            elif stop > self.start:
                merged.append([start, stop])
        self._stripes = merged

    def take(self, until: int) -> Run:
        """Remove at least one sample, and none from ``until`` on. Stripes are to be PREDICTED."""
        start = self.start
        run = self._pop(until - start)
        if run.kinds is None and self._runs:
            run = self._joined(run.x, until - start)
        self.start += len(run.x)
        if self._stripes and self._stripes[0][0] < self.start:
            kinds = np.zeros(len(run.x), np.uint8) if run.kinds is None else run.kinds
            for first, stop in self._stripes:
                if first >= self.start:
                    break
                kinds[max(first - start, 0) : max(stop - start, 0)] = PREDICTED
            self._stripes = [stripe for stripe in self._stripes if stripe[1] > self.start]
            run = run._replace(kinds=kinds)
        return run

    def skip(self, length: int) -> None:
        """Pass over missing samples. The queue must be empty."""
        self.start = self.stop = self.stop + length

    def state(self) -> State:
        runs = list(self._runs)
        return {"start": self.start, "stop": self.stop, "stripes": self._stripes, "runs": runs}

    def restore(self, state: State) -> None:
        self.start, self.stop, self._stripes = state["start"], state["stop"], state["stripes"]
        self._runs = deque(Run(*run) for run in state["runs"])

    def _pop(self, most: int) -> Run:
        run = self._runs.popleft()
        if most < len(run.x):
            self._runs.appendleft(run.rows(most))
            return run.rows(0, most)
        return run

    def _joined(self, x: np.ndarray, most: int) -> Run:
        """``x`` and the small, plain runs that follow it, up to ``most`` rows in all."""
        parts, length = [x], len(x)
        while self._runs and length < most:
            after = self._runs[0]
            length_after = min(length + len(after.x), most)
            is_plain = after.kinds is None and after.x.dtype == x.dtype
            if not is_plain or length_after * x.shape[1] > _MOST_JOINED:
                break
            parts.append(self._pop(most - length).x)
            length = length_after
        return Run(np.concatenate(parts) if len(parts) > 1 else x)
