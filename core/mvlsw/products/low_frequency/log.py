"""Rows of the low-frequency log, from a coarse level of the cascade."""

import math

import numpy as np
from scipy.special import i0

from mvlsw._state import State
from mvlsw.products.band_energy.log import Row
from mvlsw.products.cascade import parameters as p
from mvlsw.products.cascade.cascade import Cascade, LossCounter
from mvlsw.products.cascade.design import Design, decimation_delay

_LEAST_WEIGHT = 0.25  # of the filter's weight: a row at an end of the data with less is unknown


class LowFrequencyLog:
    """Follows one cascade. Row ``i`` is the low-pass signal at the middle of its ``step`` samples.

    The filter is a windowed sinc, centred on the row. Each sample of the coarse level is added to
    the rows that it reaches, so ``step`` need not be a power of two.
    """

    name = "low_frequency"

    def __init__(self, design: Design, cascade: Cascade) -> None:
        self.step = design.low_step
        self.attributes = {"units": "input units"}
        self.end: int | None = None  # one past the last real sample, once no more will come
        self._cascade, self._losses = cascade, LossCounter(cascade)
        self._spacing, self._lag = 1 << design.low_level, decimation_delay(design.low_level)
        self._reach = p.HALF_WIDTH if self.step > 1 else 0.5  # rows; nothing to filter at 1 to 1
        self._first = cascade.origin // self.step
        open_rows = math.ceil(2 * self._reach) + 1
        self._sums, self._weights = np.zeros((open_rows, cascade.channels)), np.zeros(open_rows)
        self._unknown: list[np.ndarray] = []  # the channels of each row from ``_first``
        self._schedule()

    def advance(self) -> list[Row]:
        """Do what is due, now that the cascade has reached sample ``due``."""
        position, origin = self._cascade.position, self._cascade.origin
        if position % self.step == 0:
            self._close_input(position - self.step)
        rows = []
        if (position - origin) % self._spacing == 0:
            time = position - 1 - self._lag
            # In rows, from the middle of the first open row.
            distance = (time - self._first * self.step - (self.step - 1) / 2) / self.step
            if origin <= time < (self.end or math.inf):
                weights = _low_pass(distance - np.arange(len(self._weights)), self._reach)
                self._weights += weights
                self._sums += weights[:, None] * self._cascade.filters.low[: self._sums.shape[1]]
            if distance + self._spacing / self.step >= self._reach:
                rows.append(self._complete())
        self._schedule()
        return rows

    @property
    def finished(self) -> bool:
        """Whether every row up to ``end`` is complete."""
        return self.end is not None and self._first * self.step >= self.end

    def state(self) -> State:
        return {
            "first": self._first,
            "sums": self._sums,
            "weights": self._weights,
            "unknown": self._unknown,
            "losses": self._losses.state(),
        }

    def restore(self, state: State) -> None:
        self._first, self._unknown = state["first"], state["unknown"]
        self._sums, self._weights = state["sums"], state["weights"]
        self._losses.restore(state["losses"])
        self._schedule()

    def _schedule(self) -> None:
        position = self._cascade.position
        next_sample = self._spacing - (position - self._cascade.origin) % self._spacing
        self.due = position + min(next_sample, self.step - position % self.step)

    def _close_input(self, start: int) -> None:
        stop = start + self.step
        rows_lost, values_lost = self._losses.read()
        kept = stop - max(start, self._cascade.origin) - rows_lost - values_lost
        length = max(min(stop, self.end or stop) - start, 1)
        self._unknown.append(1 - kept / length > p.MOST_EXCLUDED)

    def _complete(self) -> Row:
        weight, whole = self._weights[0], self.step / self._spacing / (2 * p.CUTOFF)
        with np.errstate(over="ignore"):
            values = (self._sums[0] / max(weight, _LEAST_WEIGHT * whole)).astype(np.float32)
        values[self._unknown.pop(0) | np.isinf(values) | (weight < _LEAST_WEIGHT * whole)] = np.nan
        for array in (self._sums, self._weights):
            array[:-1], array[-1] = array[1:], 0
        self._first += 1
        return self._first - 1, {"values": values}


def _low_pass(distance: np.ndarray, reach: float) -> np.ndarray:
    """The filter's weights at some distances from a row's middle, in rows."""
    inside = np.maximum(1 - (distance / reach) ** 2, 0)
    window = np.where(inside > 0, i0(p.KAISER_BETA * np.sqrt(inside)) / i0(p.KAISER_BETA), 0)
    return np.sinc(2 * p.CUTOFF * distance) * window
