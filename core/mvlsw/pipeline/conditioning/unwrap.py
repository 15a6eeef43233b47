"""Unwrap phase that an interrogator stores in integers of 16 or 32 bits."""

import numpy as np

from mvlsw._kernels import kernel, read_only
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
        if not period and not self.wraps:
            self._last.fill(np.nan)
            self._distrust.fill(0)
            return [x]
        first_wrap = 0 if self.wraps else len(x)
        suspects, wraps = self._suspects(x, period), 0
        turns = np.zeros((len(x), len(suspects)), np.int8)
        if len(suspects):
            view = read_only(x)
            row, wraps = _find_wraps(view, suspects, period, self._last, self._distrust, turns)
            first_wrap, self.wraps = min(first_wrap, row), self.wraps + wraps
        np.maximum(self._distrust - len(x), 0, out=self._distrust)
        if first_wrap == len(x):
            return [x]
        unwrapped = x[first_wrap:].astype(np.float64)
        _add_offsets(
            unwrapped,
            suspects if wraps else suspects[:0],
            turns[first_wrap:],
            period,
            self._offsets,
        )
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
        """The channels that may have a large step, or a NaN. Notes the others' last values."""
        if not period:
            self._last.fill(np.nan)
            return np.empty(0, np.int64)
        with np.errstate(invalid="ignore"):
            last = np.where(np.isnan(self._last), x[0], self._last)
            span = np.maximum(x.max(axis=0), last) - np.minimum(x.min(axis=0), last)
        steady = span <= LARGEST_PHASE_STEP * period
        np.copyto(self._last, x[-1], where=steady)
        return np.flatnonzero(~steady)


@kernel
def _find_wraps(
    x: np.ndarray,
    channels: np.ndarray,
    period: float,
    last: np.ndarray,
    distrust: np.ndarray,
    turns: np.ndarray,
) -> tuple[int, int]:
    """Set ``turns`` to ±1 at each wrap of ``channels``. Returns the first one's row, and a count.

    ``distrust`` is the row of ``x`` from which each channel may be unwrapped.
    """
    largest, first_wrap, wraps = LARGEST_PHASE_STEP * period, len(x), 0
    for t in range(len(x)):
        for i in range(len(channels)):
            c = channels[i]
            value = np.float64(x[t, c])
            if not np.isfinite(value):
                continue
            step, last[c] = value - last[c], value
            if not abs(step) > largest:
                continue
            trusted = t >= distrust[c]
            clipped = not trusted and abs(step) > FULL_SCALE_STEP * period
            if clipped or abs(abs(step) - period) > largest:
                distrust[c] = min(max(distrust[c], t) + DISTRUST_SAMPLES, t + MOST_DISTRUST_SAMPLES)
            elif trusted:
                turns[t, i] = 1 if step < 0 else -1
                first_wrap, wraps = min(first_wrap, t), wraps + 1
    return first_wrap, wraps


@kernel
def _add_offsets(
    x: np.ndarray, channels: np.ndarray, turns: np.ndarray, period: float, offsets: np.ndarray
) -> None:
    """Add each channel's offset in place. That of ``channels[i]`` moves by ``turns[t, i]``."""
    for t in range(len(x)):
        for i in range(len(channels)):
            offsets[channels[i]] += period * turns[t, i]
        for c in range(x.shape[1]):
            x[t, c] += offsets[c]
