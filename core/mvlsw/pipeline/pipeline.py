"""The pipeline: order frames, fill short gaps, judge the samples, and put times on the results."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from mvlsw._arguments import fraction
from mvlsw._state import State, pack, unpack
from mvlsw.errors import FormatError
from mvlsw.fibre.detector import Detector
from mvlsw.fibre.zones import make_zones
from mvlsw.imputation.live import GapFiller, Piece
from mvlsw.pipeline.differentiate import differentiate
from mvlsw.pipeline.frames import Frame, Output, as_samples, checked
from mvlsw.pipeline.gaps import GapLog
from mvlsw.pipeline.ledger import Begin, Block, Hole, Seam, Step
from mvlsw.pipeline.order import Sequencer
from mvlsw.pipeline.settings import PipelineSettings
from mvlsw.pipeline.stamps import Stamper
from mvlsw.pipeline.waterfall import Waterfall
from mvlsw.results import Verdicts

if TYPE_CHECKING:
    from mvlsw.classify import Model
    from mvlsw.fibre.monitor import ModelMonitor

_KIND = "pipeline checkpoint"
_VERSION = 1


class _Stage(Protocol):
    def state(self) -> State: ...
    def restore(self, state: State, /) -> None: ...


class Pipeline:
    """Turn one stream's frames into probabilities, events and a waterfall.

    It reads no clock and keeps nothing outside itself: the same calls give the same results, also
    across :meth:`checkpoint` and :meth:`resume`, and however the samples were cut into frames.

    >>> pipeline = Pipeline(PipelineSettings(channels=16, sample_rate=100.0))
    >>> x = np.random.default_rng(0).standard_normal((1000, 16))
    >>> output = pipeline.push(Frame(x[:500], first_sample=0))
    >>> output.extend(pipeline.push(Frame(x[503:], first_sample=503)))
    >>> output.extend(pipeline.flush())
    >>> [(event.kind, event.start_sample, event.stop_sample) for event in output.events]
    [('gap', 500, 503)]
    """

    def __init__(self, settings: PipelineSettings, threads: int = 1) -> None:
        settings.check()
        self.settings = settings
        channels, rate = settings.channels, settings.sample_rate
        self.zones = make_zones(channels, settings.zones)
        self._sequencer = Sequencer(rate, settings.wait_seconds, settings.start_time_ns)
        self._stamper = Stamper(self._sequencer.ledger.clock)
        self._filler = GapFiller(channels, settings.longest_fill)
        self._gaps = GapLog(channels, rate, settings.longest_fill, self.zones)
        self._waterfall = Waterfall(channels, rate) if settings.waterfall else None
        self._detector: Detector | None = None
        if settings.detector:
            self._detector = Detector(
                channels,
                rate,
                zones=self.zones,
                hop=settings.hop,
                sensitivity=settings.sensitivity,
                warmup=settings.warmup,
                threads=threads,
            )
        self._monitor: ModelMonitor | None = None
        self._model: State | None = None  # what it takes to build the monitor again
        self._models_taken = 0
        self._origin = 0  # the stream's first sample, which is the filler's sample 0
        self._position = 0  # one past the last sample that has left the filler

    def push(self, frame: Frame) -> Output:
        """Take one frame. A frame that is refused leaves the pipeline as it was."""
        steps = self._sequencer.push(checked(frame, self.settings.channels))
        return self._stamper.stamp(self._follow(steps))

    def release(self) -> Output:
        """Stop waiting for missing frames. For a caller that has had no frame for a while."""
        return self._stamper.stamp(self._follow(self._sequencer.release()))

    def flush(self) -> Output:
        """Judge up to the last sample and close every event. More frames may follow."""
        output = self._follow(self._sequencer.flush())
        self._judge(self._filler.flush(), output)
        output.events += self._gaps.flush()
        for judge in self._judges:
            _add(output, judge.flush())
        if self._waterfall:
            output.tiles += self._waterfall.flush()
        return self._stamper.stamp(output)

    def set_model(
        self, model: "Model | None", model_channels: Sequence[int] | None = None
    ) -> Output:
        """Change the model. The old one judges every sample so far, and the new one the rest."""
        monitor = recipe = None
        if model is not None:
            recipe = {
                "file": np.frombuffer(model.to_bytes(), np.uint8),
                "channels": None if model_channels is None else [int(c) for c in model_channels],
                "start": self._position,
                "id_prefix": f"m{self._models_taken + 1}.",
            }
            monitor = self._build_monitor(model, recipe)
            self._models_taken += 1
        output = Output()
        if self._monitor:
            _add(output, self._monitor.flush())
        self._monitor, self._model = monitor, recipe
        return self._stamper.stamp(output)

    def set_sensitivity(self, sensitivity: float) -> None:
        fraction(sensitivity, "sensitivity")
        self.settings = replace(self.settings, sensitivity=sensitivity)
        if self._detector:
            self._detector.sensitivity = sensitivity

    def reset_baseline(self) -> None:
        """Learn what is normal afresh, in the detector and in the waterfall."""
        for stage in (self._detector, self._waterfall):
            if stage:
                stage.reset_baseline()

    @property
    def held_tokens(self) -> list[str]:
        """The frames that are neither placed nor dropped yet. :meth:`resume` asks for them."""
        return self._sequencer.held_tokens

    def status(self) -> dict[str, Any]:
        """Progress, totals and the settings in force, as JSON values."""
        detector, judges = self._detector, self._judges
        return {
            "processed_samples": int(min((j.position for j in judges), default=self._position)),
            "first_sample": self._origin,
            "warming_up": bool(detector and detector.warming_up),
            "delay_samples": int(self._filler.delay + max((j.delay for j in judges), default=0)),
            "hop": int(detector.hop) if detector else self.settings.hop,
            "warmup": int(detector.warmup) if detector else 0,
            "max_gap": self.settings.longest_fill,
            "reorder_wait": self.settings.wait_seconds,
            "zones": [asdict(zone) for zone in self.zones],
            "dead_channels": [int(c) for c in detector.dead_channels] if detector else [],
            "samples_imputed": self._gaps.rows_filled,
            "samples_lost": self._gaps.rows_lost,
            **self._sequencer.status(),
        }

    def checkpoint(self) -> bytes:
        """All state, with the model but without the samples of held frames."""
        state = {
            "layout": self._layout(),
            "sensitivity": self.settings.sensitivity,
            "origin": self._origin,
            "position": self._position,
            "model": self._model,
            "models_taken": self._models_taken,
            "sequencer": self._sequencer.state(),
            "stages": {name: stage.state() for name, stage in self._stages().items()},
        }
        return pack(_KIND, _VERSION, state)

    @classmethod
    def resume(
        cls,
        settings: PipelineSettings,
        checkpoint: bytes,
        fetch: Callable[[str], np.ndarray | None],
        threads: int = 1,
    ) -> "Pipeline":
        """Go on from a checkpoint, with the model and the sensitivity that it holds.

        ``fetch(token)`` gives the samples of a held frame, or None, which makes the frame a gap.
        """
        self = cls(settings, threads)
        state = unpack(_KIND, _VERSION, checkpoint)

        def samples(token: str) -> np.ndarray | None:
            x = fetch(token)
            return None if x is None else as_samples(x, settings.channels)

        try:
            self._restore(state, samples)
        except (KeyError, IndexError, TypeError) as error:
            raise FormatError(f"the stored {_KIND} is damaged: {error!r}") from error
        return self

    def _restore(self, state: State, fetch: Callable[[str], np.ndarray | None]) -> None:
        for name, value in self._layout().items():
            if state["layout"][name] != value:
                raise FormatError(
                    f"the checkpoint was made with {name} = {state['layout'][name]}, not {value}: "
                    "resume with the same settings, or start a new stream",
                    name,
                )
        self._origin, self._position = state["origin"], state["position"]
        self._model, self._models_taken = state["model"], state["models_taken"]
        if self._model:
            from mvlsw.classify import Model

            model = Model.from_bytes(self._model["file"].tobytes())
            self._monitor = self._build_monitor(model, self._model)
        self._sequencer.restore(state["sequencer"], fetch)
        for name, stage in self._stages().items():
            stage.restore(state["stages"][name])
        self.set_sensitivity(state["sensitivity"])

    def _layout(self) -> dict[str, Any]:
        """The settings without which stored state makes no sense."""
        names = ("channels", "sample_rate", "differentiate", "detector", "waterfall")
        return {name: getattr(self.settings, name) for name in names}

    def _stages(self) -> dict[str, _Stage]:
        stages: dict[str, _Stage | None] = {
            "filler": self._filler,
            "gaps": self._gaps,
            "detector": self._detector,
            "monitor": self._monitor,
            "waterfall": self._waterfall,
            "stamper": self._stamper,
        }
        return {name: stage for name, stage in stages.items() if stage}

    @property
    def _judges(self) -> "list[Detector | ModelMonitor]":
        return [judge for judge in (self._detector, self._monitor) if judge]

    def _build_monitor(self, model: "Model", recipe: State) -> "ModelMonitor":
        # Imported late, so that a stream with no model never loads the classifier.
        from mvlsw.fibre.monitor import ModelMonitor

        return ModelMonitor(
            model,
            self.settings.channels,
            zones=self.zones,
            model_channels=recipe["channels"],
            hop=self.settings.hop,
            start=recipe["start"],
            id_prefix=recipe["id_prefix"],
        )

    def _follow(self, steps: list[Step]) -> Output:
        output = Output()
        for step in steps:
            match step:
                case Block(samples, placement):
                    output.placed.append(placement)
                    x = differentiate(samples) if self.settings.differentiate else samples
                    self._judge(self._filler.update(x), output, x)
                case Hole(length):
                    self._judge(self._filler.skip(length), output)
                case Seam():
                    self._judge(self._filler.flush(), output)
                    self._skip(0, output)
                case Begin(sample) if sample:
                    self._origin = self._position = sample
                    self._skip(sample, output)
        return output

    def _judge(self, pieces: list[Piece], output: Output, given: np.ndarray | None = None) -> None:
        for piece in pieces:
            start = self._origin + piece.start
            self._position = start + piece.length
            if piece.values is None:
                output.events += self._gaps.skip(start, piece.length)
                self._skip(piece.length, output)
                continue
            # The filler hands a frame back as it is only if no gap begins or ends within it.
            steady = piece.values is given
            output.events += self._gaps.update(start, piece.values, piece.filled, steady)
            if self._detector:
                _add(output, self._detector.update(piece.values, piece.filled))
            if self._monitor:
                _add(output, self._monitor.update(piece.values))
            if self._waterfall:
                output.tiles += self._waterfall.update(piece.values, piece.filled)

    def _skip(self, length: int, output: Output) -> None:
        for judge in self._judges:
            _add(output, judge.skip(length))
        if self._waterfall:
            output.tiles += self._waterfall.skip(length)


def _add(output: Output, verdicts: Verdicts) -> None:
    output.rows += verdicts.rows
    output.events += verdicts.events
