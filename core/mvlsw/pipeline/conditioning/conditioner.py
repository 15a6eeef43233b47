"""Prepare ordered samples for the stages: differentiate them, fill short gaps, and report gaps."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from mvlsw._state import State
from mvlsw.imputation.live import GapFiller, Piece
from mvlsw.pipeline.conditioning.differentiate import differentiate
from mvlsw.pipeline.conditioning.gaps import GapLog
from mvlsw.pipeline.frames import Output
from mvlsw.pipeline.settings import PipelineSettings
from mvlsw.results import Zone


class Conditioner:
    """Yields pieces numbered as samples of the stream, and adds gap events to ``output``."""

    name: ClassVar[str] = "conditioning"
    version: ClassVar[int] = 1

    def __init__(self, settings: PipelineSettings, zones: tuple[Zone, ...]) -> None:
        self._settings = settings
        self._filler = GapFiller(settings.channels, settings.longest_fill)
        self._gaps = GapLog(settings.channels, settings.sample_rate, settings.longest_fill, zones)
        self._origin = 0  # the stream's first sample, which is the filler's sample 0
        self.position = 0  # one past the last sample that has been yielded

    @property
    def delay(self) -> int:
        """The most rows that are ever held back."""
        return self._filler.delay

    def begin(self, sample: int) -> None:
        self._origin = self.position = sample

    def update(self, samples: np.ndarray, output: Output) -> Iterator[Piece]:
        x = differentiate(samples) if self._settings.differentiate else samples
        return self._report(self._filler.update(x), output, x)

    def skip(self, length: int, output: Output) -> Iterator[Piece]:
        return self._report(self._filler.skip(length), output)

    def drain(self, output: Output) -> Iterator[Piece]:
        """Give up the rows that are held, since the next ones will not continue them."""
        return self._report(self._filler.flush(), output)

    def close_gaps(self, output: Output) -> None:
        output.events += self._gaps.flush()

    def configure(self, settings: PipelineSettings, zones: tuple[Zone, ...]) -> None:
        """Take up new settings. Call :meth:`drain` before a change of ``differentiate``."""
        if settings.differentiate != self._settings.differentiate:
            # What the filler has learnt is of another quantity.
            self._filler = GapFiller(settings.channels, self._filler.max_gap)
            self._filler.skip(self.position - self._origin)
        self._settings, self._gaps.zones = settings, zones

    def status(self) -> dict[str, Any]:
        return {
            "first_sample": self._origin,
            "samples_imputed": self._gaps.rows_filled,
            "samples_lost": self._gaps.rows_lost,
        }

    def state(self) -> State:
        return {
            "origin": self._origin,
            "position": self.position,
            "filler": self._filler.state(),
            "gaps": self._gaps.state(),
        }

    def restore(self, state: State) -> None:
        self._origin, self.position = state["origin"], state["position"]
        self._filler.restore(state["filler"])
        self._gaps.restore(state["gaps"])

    def migrate(self, state: State, version: int) -> State:
        raise NotImplementedError("there is only one version")

    def _report(
        self, pieces: list[Piece], output: Output, given: np.ndarray | None = None
    ) -> Iterator[Piece]:
        for piece in pieces:
            start = self._origin + piece.start
            self.position = start + piece.length
            if piece.values is None:
                output.events += self._gaps.skip(start, piece.length)
            else:
                # The filler hands a frame back as it is only if no gap begins or ends within it.
                steady = piece.values is given
                output.events += self._gaps.update(start, piece.values, piece.filled, steady)
            yield replace(piece, start=start)
