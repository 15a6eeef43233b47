"""The band-energy and low-frequency logs as one stage of the pipeline."""

from typing import Any, Self

import numpy as np

from mvlsw._state import State
from mvlsw.pipeline.frames import Output
from mvlsw.pipeline.stage import Context, Stage
from mvlsw.products.cascade.design import Design
from mvlsw.products.cascade.logs import Logs


class LogsStage(Stage):
    """Runs after the transient detector, whose stripes it leaves out."""

    name = "logs"

    def __init__(self, context: Context) -> None:
        self._design = Design.of(context.settings)
        # For the level-shift detector: the energy of the common-mode columns, (row, band, column),
        # for each block of band energy in the last output.
        self.common_mode: list[np.ndarray] = []
        self._stages = context.stages
        self._replaces_another = context.restarts > 0
        self._logs = Logs(self._design, context.settings.channels)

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
        self._logs.mark_stripes(transient.striped)
        return transient.judged

    def _collect(self, output: Output) -> None:
        blocks = self._logs.collect()
        self.common_mode = [b.arrays.pop("common_mode") for b in blocks if b.name == "band_energy"]
        output.series += blocks
