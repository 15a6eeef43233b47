"""Rows of band energy, from the cascade's sums of squares."""

import numpy as np

from mvlsw._simd import LANES
from mvlsw._state import State
from mvlsw.products.cascade import parameters as p
from mvlsw.products.cascade.design import Design
from mvlsw.products.cascade.layout import (
    CLEAN,
    COUNTS,
    CUTS,
    EXCLUDED,
    LOST,
    NOTES,
    PAIRS,
    PREDICTOR_SLOPE,
    SILENCE,
    TOUCHED,
)
from mvlsw.products.cascade.rows import Arrays, OpenRows
from mvlsw.products.cascade.taps import Taps

# The power gain of integration, at the middle of each of the fastest octaves.
_MIDDLES = np.float32(3 / 4 * np.pi / 2 ** np.arange(p.INTEGRATED_LEVEL)[:, None])
_INTEGRAL_GAINS = (2 * np.sin(_MIDDLES / 2)) ** -2


class BandEnergyLog(OpenRows):
    """Each band's rows are shifted by its filter's delay, so that all describe the same time."""

    name = "band_energy"

    def __init__(self, design: Design, taps: Taps, origin: int) -> None:
        plan = taps.plan
        count, columns = len(plan.taps), plan.tile_edges[-1]
        sums = {
            "squares": np.zeros((0, count, 2, columns), np.float32),
            "outputs": np.zeros((0, count, COUNTS)),
            "notes": np.zeros((0, NOTES, columns), np.float32),
        }
        super().__init__(origin, design.band_step, int(plan.taps["delay"].max()), 0, sums)
        self.attributes = {"bands": design.bands.tolist(), "units": "input units squared"}
        self._taps, self._channels = taps, plan.channels
        edges = design.bands[taps.slow_bands].T[..., None] / design.sample_rate
        self._slow_edges = edges.astype(np.float32)  # cycles a sample
        # A band with fewer outputs than rows keeps its last value.
        self._sparse = [b for b, each in enumerate(design.filters) if each.spacing > self.step]
        self._last = np.full((len(self._sparse), columns), np.nan, np.float32)

    def state(self) -> State:
        return super().state() | {"last": self._last}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._last = state["last"]

    def _finish(self, sums: Arrays, given: np.ndarray, lengths: np.ndarray | int) -> Arrays:
        squares, outputs, notes = sums["squares"], sums["outputs"], sums["notes"]
        bands = self._taps.of_bands
        power = squares[:, bands, CLEAN] / outputs[:, bands, CLEAN, None].astype(np.float32)
        if outputs[..., TOUCHED].any():
            rows = np.flatnonzero(outputs[..., TOUCHED].any(axis=1))
            power[rows] = self._touched(squares[rows], outputs[rows], notes[rows])
        power[power < notes[:, SILENCE, None] ** 2] = 0  # all that is left is rounding
        if self._sparse:
            for row, counts in zip(power, outputs[:, bands[self._sparse]], strict=True):
                new = counts[:, :EXCLUDED].any(axis=1, keepdims=True)
                row[self._sparse] = self._last = np.where(new, row[self._sparse], self._last)
        kept = given - notes[:, LOST, : self._channels]
        # A channel's own lost samples were replaced by predictions, which hold little power.
        gain = (given / kept).astype(np.float32)
        gain[kept < (1 - p.MOST_EXCLUDED) * lengths] = np.nan
        values = power[..., : self._channels] * gain[:, None]
        values[values == np.inf] = np.nan
        return {
            "values": values,
            "excluded": np.float32(1 - (kept / lengths).sum(axis=1) / self._channels),
            "common_mode": power[..., -LANES:][..., : 2 * PAIRS],
        }

    def _touched(self, squares: np.ndarray, outputs: np.ndarray, notes: np.ndarray) -> np.ndarray:
        """The power in each band of rows in which some outputs read samples that were left out."""
        taps, outputs = self._taps, outputs[..., None].astype(np.float32)
        total = outputs[:, :, CLEAN] + outputs[:, :, TOUCHED]
        mean = (squares[:, :, CLEAN] + squares[:, :, TOUCHED]) / total
        clean = squares[:, :, CLEAN] / outputs[:, :, CLEAN]
        excluded = outputs[:, :, EXCLUDED] / total
        # Power is missing as far as the prediction was the mean, and not the last value. The mean
        # is itself in a band from 0 Hz.
        missing = excluded * (1 - notes[:, PREDICTOR_SLOPE, None])
        missing[:, taps.plan.taps["offset_gain"] > 0] = 0
        has_clean = outputs[:, :, CLEAN] >= p.FEWEST_CLEAN * total
        power = np.where(has_clean, clean, mean / (1 - np.minimum(missing, p.MOST_EXCLUDED)))

        bands = power[:, taps.of_bands]
        if taps.slow_bands:
            twins = taps.of_slow_bands
            integrated = mean[:, twins] / (1 - excluded[:, twins])
            usable = (outputs[:, twins, TOUCHED] > 0) & (excluded[:, twins] < p.MOST_EXCLUDED)
            cuts = np.maximum(outputs[:, -1:, CUTS], 1) / self.step
            leaking = self._leaking(power, integrated, clean[:, -1:], cuts)
            slow = bands[:, taps.slow_bands]
            bands[:, taps.slow_bands] = np.where(usable & leaking, integrated, slow)
        return bands

    def _leaking(
        self, power: np.ndarray, integrated: np.ndarray, innovation: np.ndarray, cuts: np.ndarray
    ) -> np.ndarray:
        """Which slow bands are better taken from the integrated branch, at ``cuts`` a sample.

        Each cut leaves an impulse, with twice the variance of the integral of the faster bands. In
        blue noise that outweighs the slow bands. The innovations are then no larger than that
        integral, whereas any power at low frequencies makes them grow.
        """
        low, high = self._slow_edges
        own = power[:, self._taps.of_bands[self._taps.slow_bands]]
        integrals = np.minimum(own, integrated) / (4 * np.pi**2 * low * high)
        resolved = np.where(low >= p.CYCLES * cuts, integrals, 0)
        fast = (power[:, self._taps.of_fast_octaves] * _INTEGRAL_GAINS).sum(axis=1, keepdims=True)
        slow = resolved.sum(axis=1, keepdims=True)
        most = p.FAST_INNOVATION * fast + p.SLOW_INNOVATION * slow
        leakage = 2 * (fast + slow) * cuts * 2 * (high - low)
        return (innovation * 4**p.INTEGRATED_LEVEL < most) & (own < p.MOST_OVER_LEAKAGE * leakage)
