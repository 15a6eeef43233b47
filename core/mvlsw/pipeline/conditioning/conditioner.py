"""Prepare ordered samples for the stages, and report their gaps.

In order: take dropouts out, unwrap phase, differentiate along the fibre, and fill short gaps.
"""

from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

import numpy as np

from mvlsw._state import State
from mvlsw.imputation.live import GapFiller, Piece
from mvlsw.pipeline.conditioning.differentiate import differentiate
from mvlsw.pipeline.conditioning.dropouts import DropoutFinder, Part
from mvlsw.pipeline.conditioning.gaps import GapLog
from mvlsw.pipeline.conditioning.parameters import BATCH_SHARE, BATCH_VALUES
from mvlsw.pipeline.conditioning.unwrap import Unwrapper
from mvlsw.pipeline.frames import Output
from mvlsw.pipeline.settings import PipelineSettings
from mvlsw.results import Zone


class Conditioner:
    """Yields the stream's consecutive pieces, and adds gap events to ``output``."""

    name: ClassVar[str] = "conditioning"
    version: ClassVar[int] = 2

    def __init__(self, settings: PipelineSettings, zones: tuple[Zone, ...]) -> None:
        self._settings = settings
        # Whether find_dropouts and wrap_period are on when they are None. Not in older streams.
        self._on_by_default = True
        self._dropouts = DropoutFinder(settings.channels, settings.sample_rate)
        self._unwrapper = Unwrapper(settings.channels)
        rows = BATCH_SHARE * settings.wait_seconds * settings.sample_rate
        self._batch = int(min(rows, BATCH_VALUES // settings.channels))
        self._filler = GapFiller(settings.channels, settings.longest_fill, self._batch)
        self._gaps = GapLog(settings.channels, settings.sample_rate, settings.longest_fill, zones)
        self._origin = 0  # the stream's first sample, which is the filler's sample 0
        self.position = 0  # one past the last sample that has been yielded

    @property
    def delay(self) -> int:
        """The most rows that are ever held back."""
        return self._filler.delay + self._dropouts.delay * self._finds_dropouts

    def begin(self, sample: int) -> None:
        self._origin = self.position = sample

    def update(self, samples: np.ndarray, output: Output) -> Iterator[Piece]:
        if not len(samples):
            return iter(())
        parts = self._dropouts.update(samples) if self._finds_dropouts else [samples]
        return self._condition(parts, output)

    def skip(self, length: int, output: Output) -> Iterator[Piece]:
        return self._condition([*self._dropouts.flush(), length], output)

    def catch_up(self, output: Output) -> Iterator[Piece]:
        """Give up the rows that are held only to make a batch."""
        return self._report(self._filler.catch_up(), output)

    def drain(self, output: Output) -> Iterator[Piece]:
        """Give up the rows that are held, since the next ones will not continue them."""
        yield from self._condition(self._dropouts.flush(), output)
        yield from self._report(self._filler.flush(), output)

    def close_gaps(self, output: Output) -> None:
        output.events += self._gaps.flush()

    def configure(self, settings: PipelineSettings, zones: tuple[Zone, ...]) -> None:
        """Take up new settings. Drain before a change of ``differentiate`` or ``find_dropouts``."""
        if settings.differentiate != self._settings.differentiate:
            # What the filler has learnt is of another quantity.
            self._filler = GapFiller(settings.channels, self._filler.max_gap, self._batch)
            self._filler.skip(self.position - self._origin)
        found_dropouts = self._finds_dropouts
        self._settings, self._gaps.zones = settings, zones
        if self._finds_dropouts != found_dropouts:
            total = self._dropouts.rows
            self._dropouts = DropoutFinder(settings.channels, settings.sample_rate)
            self._dropouts.rows = total

    def status(self) -> dict[str, Any]:
        return {
            "first_sample": self._origin,
            "samples_imputed": self._gaps.rows_filled,
            "samples_lost": self._gaps.rows_lost,
            "dropout_samples": self._dropouts.rows,
            "phase_wraps": self._unwrapper.wraps,
        }

    def state(self) -> State:
        return {
            "origin": self._origin,
            "position": self.position,
            "on_by_default": self._on_by_default,
            "dropouts": self._dropouts.state(),
            "unwrapper": self._unwrapper.state(),
            "filler": self._filler.state(),
            "gaps": self._gaps.state(),
        }

    def restore(self, state: State) -> None:
        self._origin, self.position = state["origin"], state["position"]
        self._on_by_default = state["on_by_default"]
        self._dropouts.restore(state["dropouts"])
        self._unwrapper.restore(state["unwrapper"])
        self._filler.restore(state["filler"])
        self._gaps.restore(state["gaps"])

    def migrate(self, state: State, version: int) -> State:
        """Version 1 neither unwrapped nor found dropouts, and its streams go on without."""
        new = {"dropouts": self._dropouts.state(), "unwrapper": self._unwrapper.state()}
        return {**state, **new, "on_by_default": False}

    @property
    def _finds_dropouts(self) -> bool:
        wanted = self._settings.find_dropouts
        return self._on_by_default if wanted is None else wanted

    def _condition(self, parts: Iterable[Part], output: Output) -> Iterator[Piece]:
        period = self._settings.wrap_period
        if period is None and not self._on_by_default:
            period = 0
        for part in parts:
            if not isinstance(part, np.ndarray):
                yield from self._report(self._filler.skip(part), output)
                continue
            for rows in self._unwrapper.update(part, None if period is None else float(period)):
                x = differentiate(rows) if self._settings.differentiate else rows
                yield from self._report(self._filler.update(x), output)

    def _report(self, pieces: list[Piece], output: Output) -> Iterator[Piece]:
        for piece in pieces:
            start = self._origin + piece.start
            self.position = start + piece.length
            if piece.values is None:
                output.events += self._gaps.skip(start, piece.length)
            else:
                output.events += self._gaps.update(start, piece.values, piece.filled, piece.steady)
            yield piece
