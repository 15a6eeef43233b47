"""Rows of band energy, from the cascade's sums of squares."""

from typing import Any

import numpy as np

from mvlsw._state import State
from mvlsw.products.cascade import parameters as p
from mvlsw.products.cascade.arrays import CLEAN, TOUCHED
from mvlsw.products.cascade.cascade import Cascade, LossCounter
from mvlsw.products.cascade.design import Design

Row = tuple[int, dict[str, np.ndarray]]  # a row's number, and its entry in each array


class BandEnergyLog:
    """Follows one cascade. Row ``i`` covers ``step`` samples from ``i * step``.

    Each band closes a row later by its filter's delay, so that all bands of a row describe the
    same time. A row is complete when its slowest band has closed it.
    """

    name = "band_energy"

    def __init__(self, design: Design, cascade: Cascade) -> None:
        self.step = design.band_step
        self.attributes: dict[str, Any] = {
            "bands": design.bands.tolist(),
            "units": "input units squared",
        }
        self.end: int | None = None  # one past the last real sample, once no more will come
        self._cascade, self._losses = cascade, LossCounter(cascade)
        self._delays = [band.delay for band in design.filters]
        self._first = self._input_row = cascade.origin // self.step
        self._band_rows = [self._first] * len(self._delays)  # the row that each band has open
        self._waiting: list[State] = []  # the rows from ``_first`` up to ``_input_row``
        self._previous = np.full(cascade.sums.squares[:, 0].shape, np.nan, np.float32)
        self._schedule()

    def advance(self) -> list[Row]:
        """Do what is due, now that the cascade has reached sample ``due``."""
        position = self._cascade.position
        if position == (self._input_row + 1) * self.step:
            self._close_input()
        for band, delay in enumerate(self._delays):
            if position == (self._band_rows[band] + 1) * self.step + delay:
                self._close_band(band)
        self._schedule()
        return [self._complete()] if min(self._band_rows) > self._first else []

    @property
    def finished(self) -> bool:
        """Whether every row up to ``end`` is complete."""
        return self.end is not None and self._first * self.step >= self.end

    def state(self) -> State:
        return {
            "first": self._first,
            "band_rows": self._band_rows,
            "waiting": self._waiting,
            "previous": self._previous,
            "losses": self._losses.state(),
        }

    def restore(self, state: State) -> None:
        self._first, self._band_rows = state["first"], state["band_rows"]
        self._waiting, self._previous = state["waiting"], state["previous"]
        self._input_row = self._first + len(self._waiting)
        self._losses.restore(state["losses"])
        self._schedule()

    def _schedule(self) -> None:
        rows = zip([self._input_row, *self._band_rows], [0, *self._delays], strict=True)
        self.due = min((row + 1) * self.step + delay for row, delay in rows)

    def _close_input(self) -> None:
        """Work out how much of the row that has just ended was left out."""
        start, stop = self._input_row * self.step, (self._input_row + 1) * self.step
        rows_lost, values_lost = self._losses.read()
        given = stop - max(start, self._cascade.origin) - rows_lost
        length = max(min(stop, self.end or stop) - start, 1)
        kept = (given - values_lost) / length
        # A channel's own lost samples were replaced by predictions, which hold little power.
        gain = given / np.maximum(given - values_lost, 1)
        self._waiting.append(
            {
                "values": np.full_like(self._previous, np.nan),
                "gain": np.where(1 - kept > p.MOST_EXCLUDED, np.nan, gain).astype(np.float32),
                "excluded": float(1 - kept.mean()),
            }
        )
        self._input_row += 1

    def _close_band(self, band: int) -> None:
        sums = self._cascade.sums
        squares, outputs = sums.squares[band], sums.outputs[band]
        total = outputs.sum()
        if total:  # a band with fewer outputs than rows keeps its last value
            if outputs[CLEAN] >= p.FEWEST_CLEAN * total:
                power = squares[CLEAN] / outputs[CLEAN]
            else:
                power = (squares[CLEAN] + squares[TOUCHED]) / total / self._coverage(band)
            # On a constant channel, all that is left is rounding.
            power[power < (p.ROUNDING * self._cascade.predictor.recent) ** 2] = 0
            with np.errstate(over="ignore"):
                self._previous[band] = power
        self._waiting[self._band_rows[band] - self._first]["values"][band] = self._previous[band]
        self._band_rows[band] += 1
        squares[:], outputs[:], sums.excluded[band] = 0, 0, 0

    def _coverage(self, band: int) -> np.ndarray | float:
        """The share of a band's power that its open row holds, given the predicted samples.

        Power is missing as far as the prediction was the mean, and not the last value.
        """
        if self.attributes["bands"][band][0] == 0:
            return 1.0  # the mean is itself in this band
        sums, slope = self._cascade.sums, self._cascade.predictor.slope
        missing = sums.excluded[band] / sums.outputs[band].sum() * (1 - slope)
        return 1 - np.minimum(missing, p.MOST_EXCLUDED)

    def _complete(self) -> Row:
        row, channels = self._waiting.pop(0), self._cascade.channels
        self._first += 1
        with np.errstate(over="ignore"):
            values = row["values"][:, :channels] * row["gain"]
        values[np.isinf(values)] = np.nan
        return self._first - 1, {
            "values": values,
            "excluded": np.array(row["excluded"], np.float32),
            "common_mode": row["values"][:, channels:],
        }
