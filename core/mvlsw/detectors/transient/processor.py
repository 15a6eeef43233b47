"""The detector's steps in order: measure channels and spans, then find events and make rows."""

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.transient.bands import CELL
from mvlsw.detectors.transient.cells import (
    BATCH,
    REACH,
    Cells,
    blank,
    first_kept,
    make_cells,
    shift,
)
from mvlsw.detectors.transient.channels.bank import ChannelBank, Frame
from mvlsw.detectors.transient.channels.dead import DeadTracker
from mvlsw.detectors.transient.disturbances.tracker import DisturbanceTracker
from mvlsw.detectors.transient.events import EventReporter
from mvlsw.detectors.transient.parameters import Durations
from mvlsw.detectors.transient.partition import Partition
from mvlsw.detectors.transient.rows import RowMaker
from mvlsw.detectors.transient.stripes.spans import SpanBank
from mvlsw.detectors.transient.stripes.tracker import Piece, StripeTracker
from mvlsw.detectors.transient.warmup import learn_baselines
from mvlsw.results import ClosedBecause, Detections, Rows

_BATCH_SAMPLES = 1 << 22  # bounds the memory for cells on a long fibre


class CellProcessor:
    """Measures cells of samples, and judges each once the REACH cells after it are measured."""

    def __init__(
        self, partition: Partition, sample_rate: float, hop: int, threads: int, id_prefix: str
    ) -> None:
        durations = Durations.at(sample_rate)
        memory, longest = durations.memory // CELL, durations.longest // CELL
        self._partition = partition
        self._channels = ChannelBank(partition, durations.dead_after, memory, longest, threads)
        self._spans = SpanBank(partition, memory, longest)
        self._reporter = EventReporter(partition, sample_rate, id_prefix)
        self._stripes = StripeTracker(partition, self._reporter, durations.longest)
        self._disturbances = DisturbanceTracker(partition, self._reporter, durations)
        self._dead = DeadTracker(partition, self._reporter, 2 * durations.hold)
        self._rows = RowMaker(partition, hop)
        self._batch = min(max(_BATCH_SAMPLES // (CELL * partition.channels), 16), BATCH)
        self._cells = make_cells(partition, 2 * REACH + 1 + self._batch)
        self._queue: list[Frame] = []  # taken and not measured
        self._waiting = 0  # cells measured and not judged; they begin at cell REACH
        self.judged = 0  # samples
        self._finished: list[Rows] = []
        self._pieces: list[Piece] = []
        self.striped: list[tuple[int, int]] = []  # the stripes' samples in the last ``collect``
        self.measured = 0  # samples
        self.threshold = 0.0  # nats

    @property
    def position(self) -> int:
        return self._rows.position

    @property
    def dead_channels(self) -> np.ndarray:
        return self._partition.watched[self._channels.state.dead > 0]

    def learn(self, x: np.ndarray, filled: np.ndarray | None) -> bool:
        """Set the baselines from a warm-up. Returns whether there was enough signal in it."""
        self._advance()
        alive, cells = learn_baselines(x, filled, self._partition, self._channels, self._spans)
        self._disturbances.learn(cells, len(x) // CELL)
        return alive

    def set_spacing(self, spacing: float | None) -> None:
        self._disturbances.set_spacing(spacing)

    def take(self, x: np.ndarray, filled: np.ndarray | None) -> None:
        """Take the next samples. Unless they are whole cells, ``interrupt`` must follow.

        They are not copied, and may be read until the next ``collect``.
        """
        for first in range(0, len(x), self._batch * CELL):
            rows = slice(first, first + self._batch * CELL)
            queued = sum(len(frame) for frame, _ in self._queue) + len(x[rows])
            if self._waiting * CELL + queued > (REACH + 1 + self._batch) * CELL:
                self._advance()
            self._queue.append((x[rows], None if filled is None else filled[rows]))

    def interrupt(self, gap: int, reason: ClosedBecause | None = None) -> None:
        """Judge to the last sample, and expect the next one ``gap`` samples later.

        With a ``reason``, events are closed. A dead channel stays so through a reset.
        """
        self._advance()
        at = REACH + self._waiting
        blank(self._cells, at, at + REACH)
        self._judge(self._waiting)
        blank(self._cells, 0, REACH)
        self._finished += self._rows.finish(self.measured, self.measured + gap, self.threshold)
        self._stripes.close(self.measured, reason or "ended")
        self.judged = self.measured = self.measured + gap
        self._channels.interrupt(self.measured)
        self._disturbances.interrupt(self.measured, self.threshold)
        if reason:
            self._disturbances.close(reason)
        if reason == "flushed":
            self._dead.close(self.measured, self._channels.recoveries())

    def collect(self) -> Detections:
        """Hand over the rows and events that are new."""
        self._advance()
        self.striped, self._pieces = [(p.start, p.stop) for p in self._pieces], []
        rows, self._finished = self._finished, []
        return Detections(rows, self._reporter.collect())

    def state(self) -> State:
        stop = REACH + self._waiting
        return {
            "counts": [self._waiting, self.judged, self.measured],
            "events": dict(self._reporter.counts),
            "channels": self._channels.stored(),
            "spans": {k: v.copy() for k, v in self._spans.state._asdict().items()},
            "cells": {
                name: array[first_kept(name) : stop].copy()
                for name, array in self._cells._asdict().items()
            },
            "stripes": self._stripes.state(),
            "disturbances": self._disturbances.state(),
            "dead": self._dead.state(),
            "rows": self._rows.state(),
        }

    def restore(self, state: State) -> None:
        self._waiting, self.judged, self.measured = state["counts"]
        self._reporter.counts = dict(state["events"])
        self._channels.restore(state["channels"])
        for name, array in self._spans.state._asdict().items():
            array[:] = state["spans"][name]
        for name, array in self._cells._asdict().items():
            array[first_kept(name) : REACH + self._waiting] = state["cells"][name]
        self._stripes.restore(state["stripes"])
        self._disturbances.restore(state["disturbances"])
        self._dead.restore(state["dead"])
        self._rows.restore(state["rows"])

    def _advance(self) -> None:
        """Measure the samples taken, and judge the cells whose context is then complete."""
        cells, at = self._cells, REACH + self._waiting
        frames, self._queue = self._queue, []
        if length := sum(len(x) for x, _ in frames):
            self._channels.measure(frames, self.measured, cells, at)
            self._spans.measure(cells, at, at + -(-length // CELL))
            self.measured += length
            self._waiting += -(-length // CELL)
            self._judge(self._waiting - REACH)

    def _judge(self, count: int) -> None:
        if count <= 0:
            return
        cells, judged = self._cells, range(REACH, REACH + count)
        start, stop = self.judged, min(self.judged + count * CELL, self.measured)
        subthreshold, striped, pieces = self._stripes.update(
            cells, judged, start, stop, self.threshold
        )
        evidence = self._disturbances.update(
            cells, judged, striped, range(start, stop), self.threshold
        )
        self._follow_dead(cells, judged, start, stop)
        self._finished += self._rows.add(
            start, stop, (subthreshold, evidence), pieces, self.threshold
        )
        self._pieces += pieces
        shift(cells, count, REACH + self._waiting)
        self._waiting -= count
        self.judged = stop

    def _follow_dead(self, cells: Cells, judged: range, start: int, stop: int) -> None:
        for k, changed in enumerate(self._dead.changes(cells, judged)):
            if changed:
                samples = range(start + k * CELL, min(start + (k + 1) * CELL, stop))
                self._dead.follow(cells, judged[k], samples)
        self._dead.extend(stop)
