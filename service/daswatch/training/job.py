"""A training job, as the API queues it and a worker runs it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mvlsw._state import State, pack, unpack
from mvlsw.classify.labels import LabelRuns

VERSION = 1


@dataclass(frozen=True)
class TrainingJob:
    signals: Sequence[Any]
    labels: Sequence[Any]
    method: str
    options: dict[str, Any]

    def to_bytes(self) -> bytes:
        state = {
            "signals": [_storable(np.asarray(signal)) for signal in self.signals],
            "labels": [_encode(*pair) for pair in zip(self.labels, self.signals, strict=True)],
            "method": self.method,
            "options": self.options,
        }
        return pack("training job", VERSION, state)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        state = unpack("training job", VERSION, data)
        labels = [np.array(coded["names"], object)[coded["codes"]] for coded in state["labels"]]
        return cls(state["signals"], labels, state["method"], state["options"])


def _storable(signal: np.ndarray) -> np.ndarray:
    return signal if signal.dtype.kind in "biuf" else signal.astype(np.float64)


def _encode(labels: Any, signal: Any) -> State:
    if isinstance(labels, LabelRuns):
        labels = np.asarray(labels, object)
    values = labels.tolist() if isinstance(labels, np.ndarray | np.generic) else labels
    if not isinstance(values, list | tuple):  # one label for the whole signal
        values = [values] * len(signal)
    places = {name: place for place, name in enumerate(dict.fromkeys(values))}
    return {
        "names": [n.decode(errors="replace") if isinstance(n, bytes) else n for n in places],
        "codes": np.fromiter(map(places.__getitem__, values), np.int16, len(values)),
    }
