"""Both logs of one stream, through stripes, gaps and flushes."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mvlsw._state import State
from mvlsw.products.band_energy.log import BandEnergyLog
from mvlsw.products.cascade import parameters as p
from mvlsw.products.cascade.backlog import Backlog, Run
from mvlsw.products.cascade.cascade import Cascade
from mvlsw.products.cascade.design import Design
from mvlsw.products.cascade.layout import FILLED, PREDICTED, Sums
from mvlsw.products.cascade.rows import OpenRows
from mvlsw.products.cascade.taps import Taps, block_edges
from mvlsw.products.low_frequency.log import LowFrequencyLog
from mvlsw.results import SeriesBlock

_MOST_SUMS = 1 << 22  # the sums that one call of the kernel may open


class Logs:
    """Turns samples into rows of band energy and of the low-frequency log.

    The filters run through a short gap. At a long gap or a flush they give their last rows, and
    they start afresh with the next sample. No row is ever given twice.
    """

    def __init__(self, design: Design, channels: int, threads: int = 1) -> None:
        self._design, self._threads, self._taps = design, threads, Taps(design, channels, threads)
        self._bridge = max(round(p.BRIDGE_SECONDS * design.sample_rate), design.band_step)
        self._priming = min(p.PRIMING_SAMPLES, self._bridge)
        rows = max(_MOST_SUMS // (2 * len(self._taps.plan.taps) * channels), 1)
        self._longest_run = rows * design.band_step
        self._backlog = Backlog()
        self._cascade: Cascade | None = None
        self._logs: list[OpenRows] = []
        self._weights: np.ndarray | None = None  # of the channels in their blocks; chosen once
        self._given_until = {BandEnergyLog.name: 0, LowFrequencyLog.name: 0}  # samples
        self._blocks: list[SeriesBlock] = []

    def mark_stripes(self, stripes: Iterable[tuple[int, int]]) -> None:
        """Leave out these ranges of samples."""
        self._backlog.mark(stripes)

    def update(self, x: np.ndarray, filled: np.ndarray | None, judged: int | None = None) -> None:
        """Take the next samples. Stripes are marked up to ``judged``, by default to the end."""
        self._backlog.add(x, filled)
        until = self._backlog.stop if judged is None else judged - p.STRIPE_MARGIN
        if self._cascade or until - self._backlog.start >= self._priming:
            self._work_off(min(until, self._backlog.stop))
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
        if cascade := self._cascade:
            stop = max(log.end_at(cascade.position) for log in self._logs)
            cascade.predict(stop - cascade.position, self._open_until(cascade, stop), is_end=True)
            self._complete(stop)
            self._cascade, self._logs = None, []

    def start_at(self, sample: int) -> None:
        """Give no row that begins before ``sample``, since an earlier stage may have given it."""
        self._given_until = dict.fromkeys(self._given_until, sample)

    def collect(self) -> list[SeriesBlock]:
        """The rows that have been completed since the last call."""
        blocks, self._blocks = self._blocks, []
        return blocks

    def state(self) -> State:
        return {
            "backlog": self._backlog.state(),
            "weights": self._weights,
            "given_until": self._given_until,
            "cascade": self._cascade and self._cascade.state(),
            "logs": {log.name: log.state() for log in self._logs},
        }

    def restore(self, state: State) -> None:
        self._backlog.restore(state["backlog"])
        self._weights, self._given_until = state["weights"], state["given_until"]
        if state["cascade"]:
            cascade = self._start(state["cascade"]["origin"])
            cascade.weigh(state["weights"])
            cascade.restore(state["cascade"])
        for log in self._logs:
            log.restore(state["logs"][log.name])

    def _start(self, origin: int) -> Cascade:
        plan = self._taps.plan
        self._cascade = Cascade(plan, origin, self._threads)
        self._logs = [
            BandEnergyLog(self._design, self._taps, origin),
            LowFrequencyLog(plan, origin),
        ]
        return self._cascade

    def _work_off(self, until: int) -> None:
        backlog, cascade = self._backlog, self._cascade
        if until <= backlog.start:
            return
        if cascade is None:
            cascade = self._prime(min(until, backlog.start + self._priming))
        elif gap := backlog.start - cascade.position:
            sums = self._open_until(cascade, backlog.start)
            for log in self._logs:
                log.lose_range(cascade.position, backlog.start)
            cascade.predict(gap, sums, is_end=False)
        while backlog.start < until:
            room = min(cascade.room, self._longest_run)
            self._filter(cascade, backlog.take(min(until, backlog.start + room)))
            self._complete(cascade.position)

    def _prime(self, until: int) -> Cascade:
        """Start a cascade, with offsets and the first time with weights from the first samples."""
        cascade, runs = self._start(self._backlog.start), []
        while self._backlog.start < until:
            runs.append(self._backlog.take(until))
        x = np.concatenate([run.x for run in runs], dtype=np.float64)
        striped = np.concatenate(
            [
                np.zeros(len(run.x), bool) if run.kinds is None else run.kinds == PREDICTED
                for run in runs
            ]
        )
        x = x if striped.all() else x[~striped]
        x[~(np.abs(x) < p.LARGEST_SAMPLE)] = np.nan
        if self._weights is None:
            self._weights = _weights(_mean(np.abs(np.diff(x, axis=0))))
        cascade.weigh(self._weights)
        cascade.prime(_mean(x))
        for run in runs:
            self._filter(cascade, run)
        self._complete(until)
        return cascade

    def _filter(self, cascade: Cascade, run: Run) -> None:
        sums = self._open_until(cascade, cascade.position + len(run.x))
        if run.kinds is not None:
            lost = cascade.position + np.flatnonzero(run.kinds >= FILLED)
            for log in self._logs:
                log.lose(lost)
        cascade.filter(run, sums)

    def _open_until(self, cascade: Cascade, stop: int) -> Sums:
        band, low = self._logs
        band.open_until(stop)
        low.open_until(stop)
        return Sums(
            band.first * band.step - cascade.origin,
            len(band.sums["squares"]),
            band.sums["squares"],
            band.sums["outputs"],
            band.sums["notes"],
            low.first * low.step - cascade.origin,
            low.sums["low"],
            low.sums["lost"],
        )

    def _complete(self, position: int) -> None:
        for log in self._logs:
            if position < log.due or not (block := log.complete(position)):
                continue
            if (given := -((block.start - self._given_until[log.name]) // log.step)) > 0:
                arrays = {name: array[given:] for name, array in block.arrays.items()}
                block = replace(block, start=block.start + given * log.step, arrays=arrays)
            if block.start < block.stop:
                self._blocks.append(block)
                self._given_until[log.name] = block.stop


def _mean(x: np.ndarray) -> np.ndarray:
    """The mean of each column's known values, or 0."""
    known = ~np.isnan(x)
    return np.where(known, x, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)


def _weights(noise: np.ndarray) -> np.ndarray:
    """Weights that make each block a mean of its channels, with loud channels turned down."""
    live = noise[noise > 0]
    usual = float(np.median(live)) if len(live) else 1.0
    weights, edges = usual / np.maximum(noise, usual), block_edges(len(noise))
    weights /= np.repeat(np.add.reduceat(weights, edges[:-1]), np.diff(edges))
    return weights.astype(np.float32)
