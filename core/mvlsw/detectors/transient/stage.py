"""The detector of stripes, disturbances and dead channels, as a stage of the pipeline."""

from typing import Any, Self

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.transient.detector import Detector
from mvlsw.detectors.transient.migrations import MIGRATIONS
from mvlsw.pipeline.frames import Output
from mvlsw.pipeline.stage import Context, Stage


class TransientStage(Stage):
    name = "transient"
    version = 3
    restarts_on = ("differentiate", "zones")

    def __init__(self, context: Context) -> None:
        settings = context.settings
        self.detector = Detector(
            settings.channels,
            settings.sample_rate,
            zones=context.zones,
            hop=settings.hop,
            sensitivity=settings.sensitivity,
            warmup=settings.warmup,
            spacing=settings.spacing,
            threads=context.threads,
            id_prefix=context.id_prefix,
        )

    @classmethod
    def build(cls, context: Context) -> Self | None:
        return cls(context) if context.settings.detector else None

    def update(self, x: np.ndarray, filled: np.ndarray | None, output: Output) -> None:
        output.add(self.detector.update(x, filled))

    def skip(self, length: int, output: Output) -> None:
        output.add(self.detector.skip(length))

    def flush(self, output: Output) -> None:
        output.add(self.detector.flush())

    def configure(self, context: Context) -> None:
        self.detector.sensitivity = context.settings.sensitivity
        self.detector.spacing = context.settings.spacing

    def reset_baseline(self) -> None:
        self.detector.reset_baseline()

    def resolved(self) -> dict[str, Any]:
        return {"hop": self.detector.hop, "warmup": self.detector.warmup}

    def status(self) -> dict[str, Any]:
        return self.resolved() | {
            "warming_up": self.detector.warming_up,
            "dead_channels": self.detector.dead_channels,
        }

    @property
    def position(self) -> int:
        return self.detector.position

    @property
    def judged(self) -> int:
        return self.detector.judged

    @property
    def striped(self) -> list[tuple[int, int]]:
        return self.detector.striped

    @property
    def delay(self) -> int:
        return self.detector.delay

    def state(self) -> State:
        return self.detector.state()

    def restore(self, state: State) -> None:
        self.detector.restore(state)

    def migrate(self, state: State, version: int) -> State:
        return MIGRATIONS[version](state)
