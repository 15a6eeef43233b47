"""Rows of the low-frequency log, from a coarse level of the cascade."""

import math

import numpy as np

from mvlsw.products.cascade import parameters as p
from mvlsw.products.cascade.layout import Plan
from mvlsw.products.cascade.rows import Arrays, OpenRows


class LowFrequencyLog(OpenRows):
    """Row ``i`` is the low-pass signal at the middle of its ``step`` samples.

    The filter is a windowed sinc, centred on the row. Each sample of the coarse level is added to
    the rows that it reaches, so ``step`` need not be a power of two.
    """

    name = "low_frequency"

    def __init__(self, plan: Plan, origin: int) -> None:
        step, columns = plan.low_step, plan.tile_edges[-1]
        reach = p.HALF_WIDTH if step > 1 else 0  # in rows: there is nothing to filter at 1 to 1
        delay = max(math.ceil((reach - 0.5) * step + plan.low_lag), 0)
        sums = {"low": np.zeros((0, columns + 1)), "lost": np.zeros((0, columns), np.float32)}
        super().__init__(origin, step, delay, reach, sums)
        self.attributes = {"units": "input units"}
        self._channels = plan.channels
        self._least_weight = p.LEAST_WEIGHT * step / 2**plan.low_level / (2 * p.CUTOFF)

    def _finish(self, sums: Arrays, given: np.ndarray, lengths: np.ndarray | int) -> Arrays:
        weights, lost = sums["low"][:, -1:], sums["lost"][:, : self._channels]
        values = (sums["low"][:, : self._channels] / weights).astype(np.float32)
        unknown = (lost > given - (1 - p.MOST_EXCLUDED) * lengths) | (weights < self._least_weight)
        values[unknown] = np.nan
        return {"values": values}
