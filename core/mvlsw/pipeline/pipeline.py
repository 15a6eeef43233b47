"""The pipeline: order frames, condition the samples, run the stages, and time the results."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mvlsw._arguments import whole_number
from mvlsw.errors import InputError
from mvlsw.imputation.live import Piece
from mvlsw.pipeline.checkpoint import check_settings, reading, restore_part, stored_part, write
from mvlsw.pipeline.conditioning.conditioner import Conditioner
from mvlsw.pipeline.frames import Frame, Output, as_samples, checked
from mvlsw.pipeline.ordering.sequencer import Sequencer
from mvlsw.pipeline.ordering.timeline import Begin, Block, Discontinuity, Hole, Step
from mvlsw.pipeline.settings import LIVE, PipelineSettings
from mvlsw.pipeline.stage import ModelChoice
from mvlsw.pipeline.stages import Stages
from mvlsw.pipeline.timestamps import Timestamper
from mvlsw.zones import make_zones

if TYPE_CHECKING:
    from mvlsw.classify import Model


class Pipeline:
    """Turn one stream's frames into probabilities, events, a waterfall and logs.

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
        self._build(settings, threads, {})

    def _build(self, settings: PipelineSettings, threads: int, defaults: dict[str, Any]) -> None:
        settings.check()
        self.settings = settings
        used = settings.with_defaults(defaults)
        self.zones = make_zones(used.channels, used.zones)
        self._max_gap, self._reorder_wait = used.longest_fill, used.wait_seconds
        self._sequencer = Sequencer(used.sample_rate, used.wait_seconds, used.start_time_ns)
        self._timestamper = Timestamper(self._sequencer.timeline.clock)
        self._conditioner = Conditioner(used, self.zones)
        self._stages = Stages(settings, self.zones, threads)
        self._stored_model: dict[str, Any] | None = None

    def push(self, frame: Frame) -> Output:
        """Take one frame. A frame that is refused leaves the pipeline as it was."""
        steps = self._sequencer.push(checked(frame, self.settings.channels))
        return self._timestamper.stamp(self._follow(steps, self._sequencer.is_waiting))

    def release(self) -> Output:
        """Stop waiting for missing frames. For a caller that has had no frame for a while."""
        return self._timestamper.stamp(self._follow(self._sequencer.release()))

    def flush(self) -> Output:
        """Judge up to the last sample and close every event. More frames may follow."""
        output = self._follow(self._sequencer.flush())
        self._run(self._conditioner.drain(output), output)
        self._conditioner.close_gaps(output)
        output.add(self._stages.each(lambda stage, own: stage.flush(own)))
        return self._timestamper.stamp(output)

    def set_model(
        self, model: "Model | None", model_channels: Sequence[int] | None = None
    ) -> Output:
        """Change the model. The old one judges every sample so far, and the new one the rest."""
        choice = stored = None
        if model is not None:
            channels = None if model_channels is None else [int(c) for c in model_channels]
            choice = ModelChoice(model, channels)
            stored = {"file": np.frombuffer(model.to_bytes(), np.uint8), "channels": channels}
        output, context = Output(), replace(self._stages.context, model=choice)
        self._stages.change(context, {"model"}, self._conditioner.position, output)
        self._stored_model = stored
        return self._timestamper.stamp(output)

    def set_sensitivity(self, sensitivity: float) -> None:
        self.configure(sensitivity=sensitivity)

    def configure(self, **changes: Any) -> Output:
        """Change settings that are in ``LIVE``, such as ``zones``, from the next sample on.

        A stage whose state depends on the change gives its last results, and starts again.
        """
        if fixed := changes.keys() - set(LIVE):
            name = min(fixed)
            raise InputError(f"{name} cannot change: only {', '.join(LIVE)} can", name)
        settings, output = replace(self.settings, **changes), Output()
        settings.check()
        old, new = self.settings.as_json(), settings.as_json()
        changed = {name for name in changes if old[name] != new[name]}
        zones = make_zones(settings.channels, settings.zones) if "zones" in changed else self.zones
        if zones == self.zones:
            changed.discard("zones")
        if changed & {"differentiate", "find_dropouts"}:
            self._run(self._conditioner.drain(output), output)
        context = replace(self._stages.context, settings=settings, zones=zones)
        self._stages.change(context, changed, self._conditioner.position, output)
        self._conditioner.configure(settings, zones)
        self.settings, self.zones = settings, zones
        return self._timestamper.stamp(output)

    def reset_baseline(self) -> None:
        """Learn what is normal afresh, in every stage."""
        for stage in self._stages:
            stage.reset_baseline()

    def accept_reference(self, first_channel: int = 0, last_channel: int | None = None) -> Output:
        """Take the present level of some channels, by default all, as their reference."""
        highest = self.settings.channels - 1
        first = whole_number(first_channel, "first_channel", 0, highest)
        last = highest if last_channel is None else last_channel
        channels = range(first, whole_number(last, "last_channel", first, highest) + 1)
        output = self._stages.each(lambda stage, own: stage.accept_reference(channels, own))
        return self._timestamper.stamp(output)

    @property
    def held_tokens(self) -> list[str]:
        """The frames that are neither placed nor dropped yet. :meth:`resume` asks for them."""
        return self._sequencer.held_tokens

    def status(self) -> dict[str, Any]:
        """Progress, totals and the settings in force, as JSON values."""
        stages = list(self._stages)
        positions = [stage.position for stage in stages if stage.position is not None]
        status = {
            "processed_samples": int(min(positions, default=self._conditioner.position)),
            "warming_up": False,
            "delay_samples": int(self._conditioner.delay + max([0, *(s.delay for s in stages)])),
            "hop": self.settings.hop,
            "warmup": 0,
            "dead_channels": [],
            **self._resolved(),
            **self._conditioner.status(),
            **self._sequencer.status(),
        }
        for stage in stages:
            status |= stage.status()
        return status

    def checkpoint(self) -> bytes:
        """All state, with the model but without the samples of held frames."""
        return write(
            {
                "settings": self.settings.as_json(),
                "resolved": self._resolved(),
                "model": self._stored_model,
                "sequencer": self._sequencer.state(),
                "timestamps": self._timestamper.state(),
                "conditioner": stored_part(self._conditioner),
                "stages": self._stages.state(),
            }
        )

    @classmethod
    def resume(
        cls,
        settings: PipelineSettings,
        checkpoint: bytes,
        fetch: Callable[[str], np.ndarray | None],
        threads: int = 1,
    ) -> "Pipeline":
        """Go on from a checkpoint, with the model, the sensitivity and the defaults that it holds.

        ``fetch(token)`` gives the samples of a held frame, or None, which makes the frame a gap.
        A stage that the checkpoint lacks starts cold.
        """
        settings.check()

        def samples(token: str) -> np.ndarray | None:
            x = fetch(token)
            return None if x is None else as_samples(x, settings.channels)

        self = cls.__new__(cls)
        with reading(checkpoint) as state:
            check_settings(state, settings, lambda: cls(settings)._all_resolved())
            settings = replace(settings, sensitivity=state["settings"]["sensitivity"])
            self._build(settings, threads, state["resolved"])
            self._sequencer.restore(state["sequencer"], samples)
            self._timestamper.restore(state["timestamps"])
            restore_part(self._conditioner, state["conditioner"])
            self._stored_model = state["model"]
            model = _model_from(state["model"])
            self._stages.restore(state["stages"], model, self._conditioner.position)
        return self

    def _resolved(self) -> dict[str, Any]:
        zones = [dict(vars(zone)) for zone in self.zones]
        return {"max_gap": self._max_gap, "reorder_wait": self._reorder_wait, "zones": zones}

    def _all_resolved(self) -> dict[str, Any]:
        of_stages = {k: v for stage in self._stages for k, v in stage.resolved().items()}
        return of_stages | self._resolved()

    def _follow(self, steps: list[Step], may_wait: bool = False) -> Output:
        output, conditioner = Output(), self._conditioner
        for step in steps:
            match step:
                case Block(samples, placement):
                    output.placed.append(placement)
                    self._run(conditioner.update(samples, output), output)
                case Hole(length):
                    self._run(conditioner.skip(length, output), output)
                case Discontinuity():
                    self._run(conditioner.drain(output), output)
                    self._skip(0, output)
                case Begin(sample) if sample:
                    conditioner.begin(sample)
                    self._skip(sample, output)
        if not may_wait:
            self._run(conditioner.catch_up(output), output)
        return output

    def _run(self, pieces: Iterable[Piece], output: Output) -> None:
        for piece in pieces:
            if piece.values is None:
                self._skip(piece.length, output)
            else:
                output.add(self._stages.update(piece.values, piece.filled))

    def _skip(self, length: int, output: Output) -> None:
        output.add(self._stages.each(lambda stage, own: stage.skip(length, own)))


def _model_from(stored: dict[str, Any] | None) -> ModelChoice | None:
    if stored is None:
        return None
    from mvlsw.classify import Model  # late, so that a stream with no model never loads it

    return ModelChoice(Model.from_bytes(stored["file"].tobytes()), stored["channels"])
