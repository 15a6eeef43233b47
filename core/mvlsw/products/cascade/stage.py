"""The band-energy and low-frequency logs as one stage of the pipeline."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from mvlsw._state import State
from mvlsw.pipeline.frames import Output
from mvlsw.pipeline.stage import Context, Stage
from mvlsw.products.cascade.design import Design
from mvlsw.products.cascade.logs import Logs
from mvlsw.results import SeriesBlock


class LogsStage(Stage):
    """Runs after the transient detector, whose stripes it leaves out."""

    name = "logs"

    def __init__(self, context: Context) -> None:
        self._design = Design.of(context.settings)
        # The last call's blocks, for the level-shift detector. Here band energy has one more array,
        # "common_mode": the (row, band, column) energy of the cascade's common-mode columns.
        self.completed: list[SeriesBlock] = []
        self._stages = context.stages
        self._replaces_another = context.restarts > 0
        self._logs = Logs(self._design, context.settings.channels, context.threads)

    @classmethod
    def build(cls, context: Context) -> Self | None:
        return cls(context) if context.settings.logs else None

    def update(self, x: np.ndarray, filled: np.ndarray | None, output: Output) -> None:
        self._replaces_another = False
        self._logs.update(x, filled, self._mark_stripes())
        self._collect(output)

    def skip(self, length: int, output: Output) -> None:
        if self._replaces_another:
            self._logs.start_at(length)
            self._replaces_another = False
        self._mark_stripes()
        self._logs.skip(length)
        self._collect(output)

    def flush(self, output: Output) -> None:
        self._mark_stripes()
        self._logs.flush()
        self._collect(output)

    def resolved(self) -> dict[str, Any]:
        return self._design.resolved()

    def status(self) -> dict[str, Any]:
        return self.resolved()

    def state(self) -> State:
        return self._logs.state()

    def restore(self, state: State) -> None:
        self._logs.restore(state)
        self._replaces_another = False

    def _mark_stripes(self) -> int | None:
        """Note the stripes that have just been found. Return how far they are known."""
        transient: Any = self._stages.get("transient")
        if transient is None:
            return None
        if striped := transient.striped:
            self._logs.mark_stripes(striped)
        return transient.judged

    def _collect(self, output: Output) -> None:
        self.completed = self._logs.collect()
        for block in self.completed:
            arrays = {name: array for name, array in block.arrays.items() if name != "common_mode"}
            output.series.append(replace(block, arrays=arrays))
