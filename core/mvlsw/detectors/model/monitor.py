"""A trained model on a live fibre: on a few of its channels, or on every zone's stacks."""

from collections.abc import Sequence

import numpy as np

from mvlsw._arguments import whole_number
from mvlsw._jit import jit
from mvlsw._state import State
from mvlsw.classify import Model
from mvlsw.detectors.model.episodes import Episodes
from mvlsw.detectors.model.stacks import Stacker
from mvlsw.errors import InputError
from mvlsw.results import Detections, Event, Rows, Zone

_STACKS_HOP = 64
_LEAST_HOLD = 32
# Rows at a time, which bounds the memory that a long frame takes.
_PIECE = 8192


@jit(nogil=True)
def _pool(values: np.ndarray, hop: int, filled: int, total: np.ndarray, out: np.ndarray) -> None:
    """The mean of each ``hop`` rows. ``total`` carries the sum of ``filled`` rows between calls."""
    row = 0
    for t in range(len(values)):
        for i in range(len(total)):
            total[i] += values[t, i]
        filled += 1
        if filled == hop:
            for i in range(len(total)):
                out[row, i], total[i] = total[i] / hop, 0.0
            row, filled = row + 1, 0


class ModelMonitor:
    """Gives each zone's mean class probabilities over every ``hop`` samples, and events.

    A model of channels reads ``model_channels`` as one zone named "all": by default those that it
    was trained on, or else all. Every class but the model's background is a kind of event, and so
    is "unknown".
    """

    def __init__(
        self,
        model: Model,
        channels: int,
        *,
        zones: Sequence[Zone],
        model_channels: Sequence[int] | None = None,
        hop: int | None = None,
        start: int = 0,
        id_prefix: str = "m",
    ) -> None:
        self._channels = channels
        self._stacker = None
        if model.reads == "stacks":
            if model_channels is not None:
                raise InputError(
                    "this model reads every zone's stacks: leave model_channels out",
                    "model_channels",
                )
            self._stacker, usual_hop = Stacker(channels, zones), _STACKS_HOP
        else:
            self._picked, usual_hop = _pick(model, channels, model_channels), 1
            zones = [Zone("all", min(self._picked), max(self._picked))]
        self.hop = usual_hop if hop is None else whole_number(hop, "hop", 1)
        self.classes = tuple(str(name) for name in model.classes)
        self.delay = model.delay + self.hop - 1
        self.position = start
        self._zone_names = tuple(zone.name for zone in zones)
        self._streams = [model.stream() for _ in zones]
        kinds = [None if name == model.background else str(name) for name in model.classes]
        hold = max(model.settings["lag"], _LEAST_HOLD)
        self._episodes = Episodes([*kinds, "unknown"], zones, hold, id_prefix)
        self._total = np.zeros(len(zones) * len(self.classes))
        self._filled = 0  # samples in the row that is being summed

    def update(self, x: np.ndarray) -> Detections:
        if x.ndim != 2 or x.shape[1] != self._channels:
            raise InputError(f"x must have shape (time, {self._channels}), not {x.shape}", "x")
        detections = Detections()
        for start in range(0, len(x), _PIECE):
            piece = x[start : start + _PIECE]
            series = self._stacker.update(piece) if self._stacker else piece[:, None, self._picked]
            self._judge([s.update(series[:, i]) for i, s in enumerate(self._streams)], detections)
        detections.events = _latest(detections.events)
        return detections

    def flush(self) -> Detections:
        """Judge up to the last sample, and close every event."""
        detections = Detections()
        self._judge([stream.flush() for stream in self._streams], detections)
        if self._filled:
            mean = (self._total / self._filled).astype(np.float32)
            detections.rows.append(self._rows(mean[None], self._filled))
            self._total[:], self._filled = 0.0, 0
        detections.events = _latest(detections.events + self._episodes.close(self.position))
        if self._stacker:
            self._stacker.interrupt()
        return detections

    def skip(self, length: int) -> Detections:
        """Pass over a gap, which gets no rows."""
        detections = self.flush()
        self.position += length
        return detections

    def state(self) -> State:
        return {
            "position": self.position,
            "filled": self._filled,
            "total": self._total.copy(),
            "stacker": self._stacker.state() if self._stacker else None,
            "streams": [stream.state() for stream in self._streams],
            "episodes": self._episodes.state(),
        }

    def restore(self, state: State) -> None:
        self.position, self._filled = int(state["position"]), int(state["filled"])
        self._total = np.array(state["total"], np.float64).reshape(self._total.shape)
        if self._stacker:
            self._stacker.restore(state["stacker"])
        for stream, stored in zip(self._streams, state["streams"], strict=True):
            stream.restore(stored)
        self._episodes.restore(state["episodes"])

    def _judge(self, by_zone: list[np.ndarray], detections: Detections) -> None:
        probabilities = np.stack(by_zone, axis=1)
        if not len(probabilities):
            return
        unknown = np.stack([stream.unknown for stream in self._streams], axis=1)[:, :, None]
        kinds = np.concatenate([probabilities * (1 - unknown), unknown], axis=2)
        detections.events += self._episodes.update(self.position + self._filled, kinds)
        count, filled = divmod(self._filled + len(probabilities), self.hop)
        means = np.empty((count, len(self._total)), np.float32)
        _pool(probabilities.reshape(len(kinds), -1), self.hop, self._filled, self._total, means)
        self._filled = filled
        if count:
            detections.rows.append(self._rows(means, count * self.hop))

    def _rows(self, means: np.ndarray, length: int) -> Rows:
        start, self.position = self.position, self.position + length
        values = means.reshape(len(means), len(self._zone_names), len(self.classes))
        return Rows("model", self.classes, self._zone_names, start, self.position, self.hop, values)


def _pick(model: Model, channels: int, model_channels: Sequence[int] | None) -> list[int]:
    if model_channels is None and model.model_channels and max(model.model_channels) < channels:
        return model.model_channels
    if model_channels is None and channels != model.channels:
        remedy = "name those that it reads in model_channels"
        raise InputError(
            f"the model takes {model.channels} channels, and the stream has {channels}: "
            + (remedy if channels > model.channels else "train a model on as many"),
            "model_channels",
        )
    given = range(channels) if model_channels is None else model_channels
    picked = [whole_number(channel, "model_channels", 0, channels - 1) for channel in given]
    if len(picked) != model.channels or len(set(picked)) != len(picked):
        raise InputError(
            f"the model takes {model.channels} channels: name as many different ones in "
            f"model_channels, not {picked!r:.80}",
            "model_channels",
        )
    return picked


def _latest(events: list[Event]) -> list[Event]:
    return list({event.id: event for event in events}.values())
