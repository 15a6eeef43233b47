"""LiftToS: a bootstrap test of stationarity for series with missing samples."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mvlsw._arguments import fraction, whole_number
from mvlsw._jit import jit
from mvlsw.diagnostics._channel import one_channel, standardise
from mvlsw.diagnostics.lifting import LiftingPlan
from mvlsw.errors import InputError
from mvlsw.spectrum.simulation import Seed

MOST_SAMPLES = 16384
_BATCH_VALUES = 2**22


@dataclass(frozen=True)
class LiftingResult:
    """What :func:`lifting_stationarity_test` returns.

    ``statistic`` is the variance over time of the normalised periodogram, averaged over scales.
    ``p_value`` is at least 1 / (surrogates + 1).
    """

    stationary: bool
    p_value: float
    statistic: float


def lifting_stationarity_test(
    x: ArrayLike,
    *,
    alpha: float = 0.05,
    surrogates: int = 200,
    passes: int = 100,
    seed: Seed = 0,
) -> LiftingResult:
    """Test one channel for stationarity, without filling its gaps (LiftToS; Leeming, 2019).

    A lifting transform gives a periodogram at the observed times. Its variation over time is ranked
    among those of stationary Gaussian surrogates that have the same spectrum and the same gaps.

    Parameters
    ----------
    x
        Up to 16,384 samples, of which at least 32 are present. NaN marks the others.
    alpha
        The significance level.
    surrogates
        How many stationary series to compare with.
    passes
        How many random removal orders the periodogram averages.
    seed
        An integer or a NumPy generator. The default gives the same answer each time.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=256)
    >>> x[::7] = np.nan
    >>> lifting_stationarity_test(x).stationary
    True
    >>> x[128:] *= 3
    >>> lifting_stationarity_test(x).stationary
    False
    """
    alpha = fraction(alpha, "alpha")
    surrogates = whole_number(surrogates, "surrogates", math.ceil(1 / alpha - 1e-9) - 1, 100_000)
    series = one_channel(x, 32, missing=True)
    if len(series) > MOST_SAMPLES:
        raise InputError(
            f"x has {len(series)} samples, and this test takes up to {MOST_SAMPLES}: test shorter "
            "stretches, or use stationarity_test, which also passes over gaps",
            "x",
        )
    generator = np.random.default_rng(seed)
    test = LiftingTest(~np.isnan(series), whole_number(passes, "passes", 1, 500), generator)
    statistic, p_value = test.run(series, surrogates, generator)
    return LiftingResult(p_value > alpha, p_value, statistic)


class LiftingTest:
    """The test for one pattern of gaps, which any number of series may share."""

    def __init__(self, present: np.ndarray, passes: int, generator: np.random.Generator) -> None:
        self._times = np.flatnonzero(present)
        self._scales = len(present).bit_length() - 1
        self._plan = LiftingPlan(self._times, passes, self._scales, generator)
        times = self._times[self._plan.covered]
        reach = math.isqrt(len(self._times))
        self._first = np.searchsorted(times, times - reach)
        self._stop = np.searchsorted(times, times + reach, "right")

    def run(
        self, series: np.ndarray, surrogates: int, generator: np.random.Generator
    ) -> tuple[float, float]:
        """Return the statistic and its p-value."""
        filled = np.nan_to_num(standardise(series)[0])
        if not filled.any():
            return 0.0, 1.0
        statistic = self._statistics(filled[self._times, None])[0]
        amplitudes = np.abs(np.fft.rfft(filled, 2 * len(filled)))
        amplitudes[[0, -1]] *= 2**0.5  # These two bins have no imaginary part to carry half.
        batch = max(1, _BATCH_VALUES // (len(filled) * self._scales))
        exceeding = 0
        for done in range(0, surrogates, batch):
            shape = (min(batch, surrogates - done), 2 * len(amplitudes))
            drawn = np.fft.irfft(amplitudes * generator.standard_normal(shape).view(complex))
            exceeding += int((self._statistics(drawn.T[self._times]) >= statistic).sum())
        return float(statistic), (1 + exceeding) / (1 + surrogates)

    def _statistics(self, values: np.ndarray) -> np.ndarray:
        powers = self._plan.periodogram(values)[self._plan.covered]
        variation = _relative_variance(powers.reshape(len(powers), -1), self._first, self._stop)
        return variation.reshape(powers.shape[1:]).mean(axis=0)


@jit(nogil=True)
def _relative_variance(powers: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """variance / mean² of each column's means over rows ``first:stop``. Overwrites ``powers``."""
    count, columns = powers.shape
    for t in range(1, count):
        for i in range(columns):
            powers[t, i] += powers[t - 1, i]
    sums, squares = np.zeros(columns), np.zeros(columns)
    for t in range(count):
        last, before = powers[stop[t] - 1], powers[max(first[t] - 1, 0)]
        counted, share = 1.0 if first[t] else 0.0, 1 / (stop[t] - first[t])
        for i in range(columns):
            mean = (last[i] - counted * before[i]) * share
            sums[i] += mean
            squares[i] += mean**2
    for i in range(columns):
        squares[i] = (count * squares[i] / (sums[i] ** 2 + 1e-100) - 1) * count / (count - 1)
    return squares
