"""The list of stages, and the set of them that one stream runs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mvlsw._state import State
from mvlsw._threads import FEWEST_SAMPLES, meanwhile
from mvlsw.detectors.level_shift.stage import LevelShiftStage
from mvlsw.detectors.model.stage import ModelStage
from mvlsw.detectors.transient.stage import TransientStage
from mvlsw.errors import FormatError
from mvlsw.pipeline.checkpoint import restore_part, stored_part
from mvlsw.pipeline.frames import Output
from mvlsw.pipeline.settings import PipelineSettings
from mvlsw.pipeline.stage import Context, ModelChoice, Stage
from mvlsw.products.cascade.stage import LogsStage
from mvlsw.products.waterfall.stage import WaterfallStage
from mvlsw.results import Zone

# In the order in which they run.
STAGES: list[type[Stage]] = [
    TransientStage,
    LogsStage,
    LevelShiftStage,
    ModelStage,
    WaterfallStage,
]


class Stages:
    """Builds, replaces, stores and restores the stages that a stream's settings turn on."""

    def __init__(self, settings: PipelineSettings, zones: tuple[Zone, ...], threads: int) -> None:
        self._kinds = tuple(STAGES)
        self._running: dict[str, Stage] = {}
        self._restarts: dict[str, int] = {}
        self.context = Context(settings, zones, None, threads, self._running)
        for kind in self._kinds:
            self._put(kind.name, kind.build(self.context))

    def __iter__(self) -> Iterator[Stage]:
        return (self._running[kind.name] for kind in self._kinds if kind.name in self._running)

    def each(self, call: Callable[[Stage, Output], None]) -> Output:
        """Call every stage with one fresh output, so that each sees only this step's results."""
        output = Output()
        for stage in self:
            call(stage, output)
        return output

    def update(self, x: np.ndarray, filled: np.ndarray | None) -> Output:
        if self.context.threads == 1 or x.size < FEWEST_SAMPLES:
            return self.each(lambda stage, output: stage.update(x, filled, output))
        chained, apart = Output(), Output()

        def run(independent: bool, output: Output) -> None:
            for stage in self:
                if stage.independent == independent:
                    stage.update(x, filled, output)

        with meanwhile(lambda: run(True, apart), self.context.threads):
            run(False, chained)
        chained.add(apart)
        return chained

    def change(self, context: Context, changed: set[str], position: int, output: Output) -> None:
        """Take up a new context at sample ``position``. If a stage refuses it, nothing changes."""
        built = {
            kind.name: kind.build(replace(context, restarts=self._restarts.get(kind.name, 0) + 1))
            for kind in self._kinds
            if changed.intersection(kind.restarts_on)
        }
        for stage in self:
            if stage.name in built:
                stage.flush(output)
        self.context = context
        for name, new in built.items():
            self._put(name, new)
            if new:
                self._restarts[name] = self._restarts.get(name, 0) + 1
                _start_at(new, position, output)
        for stage in self:
            if stage.name not in built:
                stage.configure(context)

    def state(self) -> State:
        return {
            "restarts": self._restarts,
            "running": {s.name: {**stored_part(s), "resolved": s.resolved()} for s in self},
        }

    def restore(self, state: State, model: ModelChoice | None, position: int) -> None:
        """Restore the stages that were stored, and start the others at sample ``position``."""
        stored: dict[str, Any] = state["running"]
        if unknown := stored.keys() - {kind.name for kind in self._kinds}:
            raise FormatError(
                f"the checkpoint has a stage, {min(unknown)!r}, that this release does not know: "
                "upgrade daswatch"
            )
        self.context, self._restarts = replace(self.context, model=model), state["restarts"]
        for kind in self._kinds:
            found = stored.get(kind.name)
            settings = self.context.settings.with_defaults(found["resolved"] if found else {})
            restarts = self._restarts.get(kind.name, 0)
            stage = kind.build(replace(self.context, settings=settings, restarts=restarts))
            self._put(kind.name, stage)
            if stage and found:
                restore_part(stage, found)
            elif stage:
                _start_at(stage, position, Output())

    def _put(self, name: str, stage: Stage | None) -> None:
        if stage is None:
            self._running.pop(name, None)
        else:
            self._running[name] = stage


def _start_at(stage: Stage, position: int, output: Output) -> None:
    if position:
        stage.skip(position, output)
