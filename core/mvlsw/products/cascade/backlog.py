"""Samples that wait until it is known whether they lie in a stripe."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mvlsw._state import State
from mvlsw.products.cascade.parameters import STRIPE_MARGIN


class Run(NamedTuple):
    """Consecutive samples, all within a stripe or all outside."""

    x: np.ndarray
    filled: np.ndarray | None
    striped: bool = False

    def rows(self, start: int, stop: int | None = None) -> "Run":
        filled = None if self.filled is None else self.filled[start:stop]
        return Run(self.x[start:stop], filled, self.striped)


class Backlog:
    """A queue of the samples from ``start`` up to ``stop``, and of the stripes that reach them."""

    def __init__(self) -> None:
        self.start = self.stop = 0
        self._runs: list[Run] = []
        self._stripes: list[list[int]] = []

    def add(self, x: np.ndarray, filled: np.ndarray | None) -> None:
        """Queue the caller's arrays. Call :meth:`keep` before they may change."""
        self._runs.append(Run(x, filled))
        self.stop += len(x)

    def keep(self) -> None:
        """Copy what is left of the samples that were added last."""
        if self._runs:
            x, filled, _ = self._runs[-1]
            self._runs[-1] = Run(x.copy(), None if filled is None else filled.copy())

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

    def take(self, until: int) -> Iterator[Run]:
        """Remove the samples before ``until``."""
        while self._runs and self.start < until:
            while self._stripes and self._stripes[0][1] <= self.start:
                del self._stripes[0]
            begin, end = self._stripes[0] if self._stripes else (until, until)
            striped, run = begin <= self.start, self._runs[0]
            count = min(min(end if striped else begin, until) - self.start, len(run.x))
            self._runs[:1] = [run.rows(count)] if count < len(run.x) else []
            self.start += count
            yield run.rows(0, count)._replace(striped=striped)

    def skip(self, length: int) -> None:
        """Pass over missing samples. The queue must be empty."""
        self.start = self.stop = self.stop + length

    def state(self) -> State:
        runs = [{"x": run.x, "filled": run.filled} for run in self._runs]
        return {"start": self.start, "stop": self.stop, "stripes": self._stripes, "runs": runs}

    def restore(self, state: State) -> None:
        self.start, self.stop, self._stripes = state["start"], state["stop"], state["stripes"]
        self._runs = [Run(**run) for run in state["runs"]]
