"""The level-shift detector as a stage of the pipeline."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.level_shift.detector import LevelShiftDetector
from mvlsw.detectors.level_shift.handover import Handover
from mvlsw.detectors.level_shift.watch import Fibre
from mvlsw.pipeline.frames import Output
from mvlsw.pipeline.stage import Context, Stage
from mvlsw.products.cascade.design import Design
from mvlsw.products.cascade.taps import block_edges
from mvlsw.results import Event, SeriesBlock


class LevelShiftStage(Stage):
    """Reads the rows that the logs' stage has just completed, and not the samples.

    It also runs when it is turned off, so that the status says so.
    """

    name = "level_shift"

    def __init__(self, context: Context) -> None:
        settings = context.settings
        self._stages, self._design = context.stages, Design.of(settings)
        self._off = [name for name in ("detector", "logs") if not getattr(settings, name)]
        self._fibre = Fibre(
            settings.channels, context.zones, settings.sensitivity, context.id_prefix
        )
        self._detector: LevelShiftDetector | None = None  # until the first row, to save memory
        self._handover = Handover(settings.sample_rate)
        self._reset_due = False
        self._end = 0  # of the samples in the logs
        # Consecutive blocks of each log that complete no interval: pooling them at once is cheaper.
        self._waiting: dict[str, list[SeriesBlock]] = {}
        self._next: dict[str, int] = {}  # the sample at which each log would go on

    @classmethod
    def build(cls, context: Context) -> Self | None:
        return cls(context)

    def update(self, x: np.ndarray, filled: np.ndarray | None, output: Output) -> None:
        self._judge(output)

    def skip(self, length: int, output: Output) -> None:
        self._judge(output)

    def flush(self, output: Output) -> None:
        self._judge(output)
        if self._detector:
            self._publish(self._detector.close("flushed"), output)

    def configure(self, context: Context) -> None:
        self._pool_waiting()
        self._fibre.sensitivity, self._fibre.zones = context.settings.sensitivity, context.zones

    def reset_baseline(self) -> None:
        self._pool_waiting()
        self._reset_due = True

    def accept_reference(self, channels: range, output: Output) -> None:
        if self._detector:
            self._publish(self._reset_if_due() + self._detector.accept(channels), output)

    def resolved(self) -> dict[str, Any]:
        return {} if self._off else self._design.resolved()

    def status(self) -> dict[str, Any]:
        if self._detector and not self._reset_due:
            return {"level_shift": self._detector.status()}
        state, reason = "learning", "there is no reference yet"
        if self._off:
            state, reason = "off", f"the setting {self._off[0]} is false"
        counts = {"unwatched_channels": self._fibre.channels, "blind_seconds": 0.0}
        return {"level_shift": {"state": state, "reason": reason, **counts}}

    def state(self) -> State:
        self._pool_waiting()
        return {
            "detector": self._detector and self._detector.state(),
            "handover": self._handover.state(),
            "reset_due": self._reset_due,
            "end": self._end,
        }

    def restore(self, state: State) -> None:
        if state["detector"]:
            self._started().restore(state["detector"])
        self._handover.restore(state["handover"])
        self._reset_due, self._end = state["reset_due"], state["end"]

    def _started(self) -> LevelShiftDetector:
        design = self._design
        self._detector = self._detector or LevelShiftDetector(
            self._fibre,
            design.bands,
            design.sample_rate,
            design.band_step,
            block_edges=block_edges(self._fibre.channels),
            low_step=design.low_step,
        )
        return self._detector

    def _judge(self, output: Output) -> None:
        logs: Any = self._stages.get("logs")
        events = self._reset_if_due()
        for block in [] if self._off else logs.completed:
            events += self._add(block)
        earlier, output.events = output.events, []
        self._publish(events, output)
        if earlier:
            output.events[:0] = self._handover.edit(earlier)

    def _add(self, block: SeriesBlock) -> list[Event]:
        detector, name = self._started(), block.name
        interval = detector.interval if name == "band_energy" else detector.strain_interval
        self._end = max(self._end, block.stop)
        follows = self._next.get(name) == block.start
        self._next[name] = stop = block.stop + -block.stop % block.step
        events = self._pool(name) if name in self._waiting and not follows else []
        self._waiting.setdefault(name, []).append(block)
        if not follows or stop // interval > block.start // interval:
            events += self._pool(name)
        return events

    def _pool(self, name: str) -> list[Event]:
        blocks, detector = self._waiting.pop(name), self._started()
        arrays = {key: np.concatenate([b.arrays[key] for b in blocks]) for key in blocks[0].arrays}
        add = detector.add_energy if name == "band_energy" else detector.add_strain
        return add(blocks[0].start, **arrays)

    def _pool_waiting(self) -> None:
        for name in list(self._waiting):
            self._pool(name)

    def _reset_if_due(self) -> list[Event]:
        due, self._reset_due = self._reset_due, False
        return self._detector.reset() if due and self._detector else []

    def _publish(self, events: list[Event], output: Output) -> None:
        if self._detector and (events or self._detector.snapshots):
            events = [_cut_at(event, self._end) for event in events]
            self._handover.note(events, self._detector.interval)
            output.events += events
            output.series += self._detector.snapshots
            self._detector.snapshots = []


def _cut_at(event: Event, end: int) -> Event:
    """A flush gives a short last row, and the interval that it completes reaches past the data."""
    if event.stop_sample <= end:
        return event
    return replace(event, stop_sample=end, peak_sample=min(event.peak_sample or 0, end - 1))
