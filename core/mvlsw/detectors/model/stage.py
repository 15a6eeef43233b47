"""A trained model as a stage of the pipeline."""

from typing import Any, Self

import numpy as np

from mvlsw._state import State
from mvlsw.errors import InputError
from mvlsw.pipeline.frames import Output
from mvlsw.pipeline.stage import Context, ModelChoice, Stage


class ModelStage(Stage):
    name = "model"
    version = 2
    restarts_on = ("differentiate", "zones", "model")

    def __init__(self, context: Context, choice: ModelChoice) -> None:
        # Imported late, so that a stream with no model never loads the classifier.
        from mvlsw.detectors.model.monitor import ModelMonitor

        _check_differentiate(choice.model.differentiate, context.settings.differentiate)
        self._monitor = ModelMonitor(
            choice.model,
            context.settings.channels,
            zones=context.zones,
            model_channels=choice.channels,
            hop=context.settings.hop,
            id_prefix=f"m{context.restarts}.",
        )

    @classmethod
    def build(cls, context: Context) -> Self | None:
        return cls(context, context.model) if context.model else None

    def update(self, x: np.ndarray, filled: np.ndarray | None, output: Output) -> None:
        output.add(self._monitor.update(x))

    def skip(self, length: int, output: Output) -> None:
        output.add(self._monitor.skip(length))

    def flush(self, output: Output) -> None:
        output.add(self._monitor.flush())

    def resolved(self) -> dict[str, Any]:
        return {"hop": self._monitor.hop}

    @property
    def position(self) -> int:
        return self._monitor.position

    @property
    def delay(self) -> int:
        return self._monitor.delay

    def state(self) -> State:
        return self._monitor.state()

    def restore(self, state: State) -> None:
        self._monitor.restore(state)

    def migrate(self, state: State, version: int) -> State:
        from mvlsw.detectors.model.episodes import from_version_1

        return {**state, "episodes": from_version_1(state["episodes"])}


def _check_differentiate(trained: bool | None, now: bool) -> None:
    if trained is not None and trained != now:
        was, is_now = ("on", "off") if trained else ("off", "on")
        raise InputError(
            f"the model was trained with differentiate {was}, and here it is {is_now}, so it would "
            f"misread the samples: turn differentiate {was}, or train a model with it {is_now}",
            "differentiate",
        )
