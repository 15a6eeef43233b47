"""Unwrap phase that an interrogator stores in integers of 16 or 32 bits."""

import numpy as np

from mvlsw._jit import jit
from mvlsw._state import State
from mvlsw.pipeline.conditioning.parameters import (
    DISTRUST_SAMPLES,
    FULL_SCALE_STEP,
    LARGEST_PHASE_STEP,
    MOST_DISTRUST_SAMPLES,
)


class Unwrapper:
    """Add a whole period wherever a channel steps from near one end of its range to the other.

    Loud strain rate can also jump across the range. It shows itself by other large steps, and a
    channel that has just had such steps is left as it is. Samples pass untouched until the first
    wrap, and as float64 from then on. The result does not depend on how they are cut into frames.

    >>> x = np.array([[32760], [32766], [-32764], [-32758]], np.int16)
    >>> np.concatenate(Unwrapper(1).update(x, None)).ravel().tolist()
    [32760.0, 32766.0, 32772.0, 32778.0]
    """

    def __init__(self, channels: int) -> None:
        self.wraps = 0
        self._type_period = 0.0  # the range of the latest integer frame
        self._last = np.full(channels, np.nan)  # each channel's latest value, as it was given
        self._offsets = np.zeros(channels)
        self._distrust = np.zeros(channels, np.int64)  # the samples left without unwrapping

    def update(self, x: np.ndarray, period: float | None) -> list[np.ndarray]:
        """``x`` unwrapped, in one part or two. With no ``period``, that of its type is used."""
        if x.dtype.kind == "i":
            self._type_period = 256.0**x.dtype.itemsize
        period = self._type_period if period is None else period
        first_wrap = 0 if self.wraps else len(x)
        offsets = self._offsets.copy()
        suspects = self._suspects(x, period)
        if len(suspects):
            columns = np.ascontiguousarray(x.T[suspects], np.float64)
            row, wraps = _unwrap(
                columns, suspects, period, self._last, self._offsets, self._distrust
            )
            first_wrap, self.wraps = min(first_wrap, row), self.wraps + wraps
        if first_wrap == len(x):
            return [x]
        unwrapped = x[first_wrap:] + offsets
        if len(suspects):
            unwrapped[:, suspects] = columns[:, first_wrap:].T
        return [x[:first_wrap], unwrapped] if first_wrap else [unwrapped]

    def state(self) -> State:
        return {
            "wraps": self.wraps,
            "type_period": self._type_period,
            "last": self._last,
            "offsets": self._offsets,
            "distrust": self._distrust,
        }

    def restore(self, state: State) -> None:
        self.wraps, self._type_period = state["wraps"], state["type_period"]
        self._last, self._offsets = state["last"].copy(), state["offsets"].copy()
        self._distrust = state["distrust"].copy()

    def _suspects(self, x: np.ndarray, period: float) -> np.ndarray:
        """The channels that may have a large step, or a NaN. The others are brought up to date."""
        if not period:
            self._last.fill(np.nan)
            return np.empty(0, np.int64)
        with np.errstate(invalid="ignore"):
            last = np.where(np.isnan(self._last), x[0], self._last)
            span = np.maximum(x.max(axis=0), last) - np.minimum(x.min(axis=0), last)
        steady = span <= LARGEST_PHASE_STEP * period
        np.copyto(self._last, x[-1], where=steady)
        np.copyto(self._distrust, np.maximum(self._distrust - len(x), 0), where=steady)
        return np.flatnonzero(~steady)


@jit(nogil=True)
def _unwrap(
    columns: np.ndarray,
    channels: np.ndarray,
    period: float,
    last: np.ndarray,
    offsets: np.ndarray,
    distrust: np.ndarray,
) -> tuple[int, int]:
    """Unwrap ``(channel, time)`` in place. Returns the row of the first wrap, and their number."""
    largest, first_wrap, wraps = LARGEST_PHASE_STEP * period, columns.shape[1], 0
    for i in range(len(channels)):
        c = channels[i]
        previous, offset, waiting = last[c], offsets[c], distrust[c]
        for t in range(columns.shape[1]):
            value = columns[i, t]
            waiting = max(waiting - 1, 0)
            if not np.isfinite(value):
                continue
            size = abs(value - previous)
            if size > largest:
                if abs(size - period) > largest or (waiting and size > FULL_SCALE_STEP * period):
                    waiting = min(waiting + DISTRUST_SAMPLES, MOST_DISTRUST_SAMPLES)
                elif not waiting:
                    offset += period if value < previous else -period
                    first_wrap, wraps = min(first_wrap, t), wraps + 1
            previous, columns[i, t] = value, value + offset
        last[c], offsets[c], distrust[c] = previous, offset, waiting
    return first_wrap, wraps
