"""Both logs of one stream, through stripes, gaps and flushes."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np

from mvlsw._state import State
from mvlsw.products.band_energy.log import BandEnergyLog, Row
from mvlsw.products.cascade import parameters as p
from mvlsw.products.cascade.backlog import Backlog, Run
from mvlsw.products.cascade.cascade import Cascade, block_edges
from mvlsw.products.cascade.design import Design
from mvlsw.products.low_frequency.log import LowFrequencyLog
from mvlsw.results import SeriesBlock

Log = BandEnergyLog | LowFrequencyLog
_LOGS = (BandEnergyLog, LowFrequencyLog)


class Logs:
    """Turns samples into rows of band energy and of the low-frequency log.

    The filters run through a short gap. At a long gap or a flush they give their last rows, and
    they start afresh with the next sample. No row is ever given twice.
    """

    def __init__(self, design: Design, channels: int) -> None:
        self._design, self._channels = design, channels
        rate = design.sample_rate
        self._bridge = max(round(p.BRIDGE_SECONDS * rate), design.band_step)
        self._priming = min(p.PRIMING_SAMPLES, self._bridge)
        self._backlog = Backlog()
        self._cascade: Cascade | None = None
        self._logs: list[Log] = []
        self._weights: np.ndarray | None = None  # of the channels in their blocks; chosen once
        self._next_row = {kind.name: 0 for kind in _LOGS}
        self._rows: list[tuple[Log, Row]] = []

    def mark_stripes(self, stripes: Iterable[tuple[int, int]]) -> None:
        """Leave out these ranges of samples."""
        self._backlog.mark(stripes)

    def update(self, x: np.ndarray, filled: np.ndarray | None, judged: int | None = None) -> None:
        """Take the next samples. Stripes are marked up to ``judged``, by default to the end."""
        self._backlog.add(x, filled)
        until = self._backlog.stop if judged is None else judged - p.STRIPE_MARGIN
        if self._cascade or until - self._backlog.start >= self._priming:
            self._work_off(until)
        self._backlog.keep()

    def skip(self, length: int) -> None:
        """Pass over missing samples."""
        self._work_off(self._backlog.stop)
        self._backlog.skip(length)
        if self._cascade and self._backlog.start - self._cascade.position > self._bridge:
            self.flush()

    def flush(self) -> None:
        """Complete every row that has a sample in it."""
        self._work_off(self._backlog.stop)
        if not self._cascade:
            return
        for log in self._logs:
            log.end = self._cascade.position
        while not all(log.finished for log in self._logs):
            self._predict(min(log.due for log in self._logs) - self._cascade.position)
        self._cascade, self._logs = None, []

    def start_at(self, sample: int) -> None:
        """Give no row that begins before ``sample``, since an earlier stage may have given it."""
        names = (BandEnergyLog.name, LowFrequencyLog.name)
        steps = (self._design.band_step, self._design.low_step)
        self._next_row = {k: -(-sample // s) for k, s in zip(names, steps, strict=True)}

    def collect(self) -> list[SeriesBlock]:
        """The rows that have been completed since the last call."""
        blocks, finished = [], sorted(self._rows, key=lambda each: each[0].name)
        for log, group in groupby(finished, key=lambda each: each[0]):
            numbers, rows = zip(*(row for _, row in group), strict=True)
            start, stop = numbers[0] * log.step, (numbers[-1] + 1) * log.step
            arrays = {name: np.stack([row[name] for row in rows]) for name in rows[0]}
            stop, about = min(stop, log.end or stop), log.attributes
            blocks.append(SeriesBlock(log.name, start, stop, log.step, arrays, about))
        self._rows = []
        return blocks

    def state(self) -> State:
        return {
            "backlog": self._backlog.state(),
            "weights": self._weights,
            "next_row": self._next_row,
            "cascade": self._cascade and self._cascade.state(),
            "logs": {log.name: log.state() for log in self._logs},
        }

    def restore(self, state: State) -> None:
        self._backlog.restore(state["backlog"])
        self._weights, self._next_row = state["weights"], state["next_row"]
        if state["cascade"]:
            self._start(state["cascade"]["origin"]).restore(state["cascade"])
        for log in self._logs:
            log.restore(state["logs"][log.name])

    def _start(self, origin: int) -> Cascade:
        self._cascade = Cascade(self._design, self._channels, origin)
        self._logs = [kind(self._design, self._cascade) for kind in _LOGS]
        return self._cascade

    def _work_off(self, until: int) -> None:
        start = self._backlog.start
        if min(until, self._backlog.stop) <= start:
            return
        if self._cascade:
            self._predict(start - self._cascade.position)
        else:
            first = list(self._backlog.take(min(until, start + self._priming)))
            self._prime(self._start(start), first)
            self._run(first)
        self._run(self._backlog.take(until))

    def _prime(self, cascade: Cascade, runs: list[Run]) -> None:
        """Take each channel's offset, and the first time its weight, from the first samples."""
        usable = [run for run in runs if not run.striped] or runs
        x = np.concatenate([run.x for run in usable], dtype=np.float64)
        x[~(np.abs(x) < p.LARGEST_SAMPLE)] = np.nan
        cascade.filters.offset[: self._channels] = _mean(x)
        if self._weights is None:
            self._weights = _weights(_mean(np.abs(np.diff(x, axis=0))))

    def _run(self, runs: Iterable[Run]) -> None:
        for run in runs:
            if run.striped:
                self._predict(len(run.x))
            else:
                self._filter(run)

    def _filter(self, run: Run) -> None:
        assert self._cascade
        assert self._weights is not None
        while len(run.x):
            count = self._until_due(len(run.x))
            x, filled, _ = run.rows(0, count)
            self._cascade.filter(x, filled, self._weights)
            self._advance()
            run = run.rows(count)

    def _predict(self, length: int) -> None:
        assert self._cascade
        while length:
            count = self._until_due(length)
            self._cascade.predict(count)
            self._advance()
            length -= count

    def _until_due(self, most: int) -> int:
        assert self._cascade
        return min(most, min(log.due for log in self._logs) - self._cascade.position)

    def _advance(self) -> None:
        assert self._cascade
        for log in self._logs:
            if log.due != self._cascade.position:
                continue
            wanted = not log.finished
            for row in log.advance():
                if wanted and row[0] >= self._next_row[log.name]:
                    self._rows.append((log, row))
                    self._next_row[log.name] = row[0] + 1


def _mean(x: np.ndarray) -> np.ndarray:
    """The mean of each column's known values, or 0."""
    known = ~np.isnan(x)
    return np.where(known, x, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)


def _weights(noise: np.ndarray) -> np.ndarray:
    """Weights that make each block a mean of its channels, with loud channels turned down."""
    live = noise[noise > 0]
    usual = float(np.median(live)) if len(live) else 1.0
    weights, edges = usual / np.maximum(noise, usual), block_edges(len(noise))
    if len(edges) > 1:
        weights /= np.repeat(np.add.reduceat(weights, edges[:-1]), np.diff(edges))
    return weights
