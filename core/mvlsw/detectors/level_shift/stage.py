"""The level-shift detector as a stage of the pipeline."""

from typing import Any, Self

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.level_shift.detector import LevelShiftDetector
from mvlsw.detectors.level_shift.handover import Handover
from mvlsw.detectors.level_shift.watch import Fibre
from mvlsw.pipeline.frames import Output
from mvlsw.pipeline.stage import Context, Stage
from mvlsw.products.cascade.cascade import block_edges
from mvlsw.products.cascade.design import Design
from mvlsw.results import Event


class LevelShiftStage(Stage):
    """Reads the rows that the logs' stage has just added, and not the samples."""

    name = "level_shift"

    def __init__(self, context: Context) -> None:
        settings = context.settings
        design = self._design = Design.of(settings)
        self._stages = context.stages
        self._fibre = Fibre(settings.channels, context.zones, settings.sensitivity, context.id_prefix)
        self._detector = LevelShiftDetector(
            self._fibre,
            design.bands,
            settings.sample_rate,
            design.band_step,
            block_edges=block_edges(settings.channels),
            low_step=design.low_step,
        )
        self._handover = Handover(settings.sample_rate, self._detector.interval)
        self._reset_due = False

    @classmethod
    def build(cls, context: Context) -> Self | None:
        return cls(context) if context.settings.logs and context.settings.detector else None

    def update(self, x: np.ndarray, filled: np.ndarray | None, output: Output) -> None:
        self._judge(output)

    def skip(self, length: int, output: Output) -> None:
        self._judge(output)

    def flush(self, output: Output) -> None:
        self._judge(output)
        self._publish(self._detector.close("flushed"), output)

    def configure(self, context: Context) -> None:
        self._fibre.sensitivity, self._fibre.zones = context.settings.sensitivity, context.zones

    def reset_baseline(self) -> None:
        self._reset_due = True

    def accept_reference(self, channels: range, output: Output) -> None:
        self._publish(self._reset_if_due() + self._detector.accept(channels), output)

    def resolved(self) -> dict[str, Any]:
        return self._design.resolved()

    def status(self) -> dict[str, Any]:
        return {"level_shift": self._detector.status()}

    def state(self) -> State:
        return {
            "detector": self._detector.state(),
            "handover": self._handover.state(),
            "reset_due": self._reset_due,
        }

    def restore(self, state: State) -> None:
        self._detector.restore(state["detector"])
        self._handover.restore(state["handover"])
        self._reset_due = state["reset_due"]

    def _judge(self, output: Output) -> None:
        logs: Any = self._stages["logs"]
        events, common_mode = self._reset_if_due(), iter(logs.common_mode)
        for block in output.series:
            arrays = block.arrays
            if block.name == "band_energy":
                events += self._detector.add_energy(
                    block.start, arrays["values"], arrays["excluded"], next(common_mode)
                )
            elif block.name == "low_frequency":
                events += self._detector.add_strain(block.start, arrays["values"])
        earlier, output.events = output.events, []
        self._publish(events, output)
        output.events[:0] = self._handover.edit(earlier, self._detector.position)

    def _reset_if_due(self) -> list[Event]:
        due, self._reset_due = self._reset_due, False
        return self._detector.reset() if due else []

    def _publish(self, events: list[Event], output: Output) -> None:
        self._handover.note(events)
        output.events += events
        output.series += self._detector.snapshots
        self._detector.snapshots = []
