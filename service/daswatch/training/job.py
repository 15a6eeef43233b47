"""A training job, as the API queues it and a worker runs it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mvlsw import InputError
from mvlsw._state import State, pack, unpack

VERSION = 1


@dataclass(frozen=True)
class TrainingJob:
    signals: Sequence[Any]
    labels: Sequence[Any]
    method: str
    options: dict[str, Any]

    def to_bytes(self) -> bytes:
        state = {
            "signals": [np.asarray(signal, np.float64) for signal in self.signals],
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


def _encode(labels: Any, signal: Any) -> State:
    values = labels.tolist() if isinstance(labels, np.ndarray | np.generic) else labels
    if not isinstance(values, list | tuple):  # one label for the whole signal
        values = [values] * len(signal)
    places = {name: place for place, name in enumerate(dict.fromkeys(values))}
    return {
        "names": [n.decode(errors="replace") if isinstance(n, bytes) else n for n in places],
        "codes": np.fromiter(map(places.__getitem__, values), np.int16, len(values)),
    }


def examples_in_npz(arrays: Mapping[str, np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Pair an archive's signals with their labels.

    It holds ``signals`` and ``labels``, as one signal or a stack of equally long ones; or
    ``signal_0``, ``labels_0``, ``signal_1`` and so on. A signal's labels may be a single one.
    """
    found: dict[str, dict[int, np.ndarray]] = {"signal": {}, "label": {}}
    for name, array in arrays.items():
        if match := re.fullmatch(r"(signal|label)s?_?([0-9]{0,9})", name):
            found[match[1]][int(match[2] or -1)] = array
    if not found["signal"] or found["signal"].keys() != found["label"].keys():
        raise InputError(
            "the .npz must hold signals and labels, or signal_0, labels_0, signal_1 and so on; "
            f"it holds {', '.join(list(arrays)[:10]) or 'nothing'}",
            "signals",
        )
    signals, labels = [], []
    for number, signal in sorted(found["signal"].items()):
        given = found["label"][number]
        stacked = signal.ndim == 3 and given.ndim in (1, 2) and signal.size and given.size
        signals += list(signal) if stacked else [signal]
        labels += list(given) if stacked else [given]
    return signals, labels
