"""The waterfall as a stage of the pipeline."""

from typing import Self

import numpy as np

from mvlsw._state import State
from mvlsw.pipeline.frames import Output
from mvlsw.pipeline.stage import Context, Stage
from mvlsw.products.waterfall.reducer import Waterfall


class WaterfallStage(Stage):
    name = "waterfall"
    independent = True

    def __init__(self, context: Context) -> None:
        self._waterfall = Waterfall(context.settings.channels, context.settings.sample_rate)

    @classmethod
    def build(cls, context: Context) -> Self | None:
        return cls(context) if context.settings.waterfall else None

    def update(self, x: np.ndarray, filled: np.ndarray | None, output: Output) -> None:
        output.tiles += self._waterfall.update(x, filled)

    def skip(self, length: int, output: Output) -> None:
        output.tiles += self._waterfall.skip(length)

    def flush(self, output: Output) -> None:
        output.tiles += self._waterfall.flush()

    def reset_baseline(self) -> None:
        self._waterfall.reset_baseline()

    def state(self) -> State:
        return self._waterfall.state()

    def restore(self, state: State) -> None:
        self._waterfall.restore(state)
