"""Bloomfield's exponential (EXP) model of a stationary spectrum, with an optional AR stage."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from mvlsw._arguments import positive, whole_number
from mvlsw.diagnostics._channel import one_channel
from mvlsw.diagnostics.whiteness import WhitenessResult, check_whiteness
from mvlsw.errors import InputError
from mvlsw.spectrum.simulation import Seed

# A filter is cut where the rest changes its gain by under this share at every frequency.
_GAIN_ERROR = 1e-4
_LONGEST_START_UP = 10**7


class ExpModel:
    """The spectrum f(λ) = exp(θ₀ + 2·Σ θ_k·cos 2πkλ) / |A(λ)|², with λ in cycles per sample.

    A few cepstral coefficients θ describe a channel's background, and give a whitening filter that
    is always stable (Holan, 2004). :func:`fit_exp` and :func:`fit_arexp` return one of these.

    Parameters
    ----------
    coefficients
        θ₀, θ₁, …. Only θ₀, the log of the innovation variance, depends on the units.
    ar_filter
        The taps of A, starting with 1. The default is no autoregressive stage.
    mean
        The mean of the series.

    Examples
    --------
    >>> model = ExpModel([0, 0.52, 0.272, 0.062])
    >>> model.whitening_filter()[:4].round(3)
    array([ 1.   , -0.52 , -0.137,  0.056])
    >>> model.check(model.simulate(1000, seed=0)).white
    True
    """

    def __init__(
        self, coefficients: ArrayLike, *, ar_filter: ArrayLike = (1.0,), mean: float = 0.0
    ) -> None:
        self.coefficients = _vector(coefficients, "coefficients")
        self.ar_filter = _vector(ar_filter, "ar_filter")
        self.mean = float(_vector([mean], "mean")[0])
        if self.ar_filter[0] != 1:
            raise InputError("ar_filter must start with 1", "ar_filter")
        if np.abs(self.coefficients[1:]).sum() > 200:
            raise InputError("these coefficients give a spectrum beyond floats", "coefficients")

    def __repr__(self) -> str:
        theta, taps = self.coefficients.round(3).tolist(), self.ar_filter.round(3).tolist()
        return f"ExpModel({theta}, ar_filter={taps}, mean={self.mean:.4g})"

    @property
    def order(self) -> int:
        return len(self.coefficients) - 1

    @property
    def innovation_variance(self) -> float:
        """The variance of the one-step prediction error."""
        return float(np.exp(self.coefficients[0]))

    @property
    def unpredictable_share(self) -> float:
        """Innovation variance over total variance: above 0.95 is white, under 0.05 long memory."""
        return float(1 / np.mean(np.exp(self._log_shape((np.arange(2**14) + 0.5) / 2**15))))

    def spectrum(self, frequencies: ArrayLike, *, sample_rate: float = 1.0) -> np.ndarray:
        """The two-sided power density, which integrates to the variance over ± the Nyquist rate.

        ``frequencies`` are in cycles per sample, or in Hz if ``sample_rate`` is given.
        """
        rate = positive(sample_rate, "sample_rate")
        shape = self._log_shape(np.asarray(frequencies, dtype=np.float64) / rate)
        return np.exp(self.coefficients[0] + shape) / rate

    def whitening_filter(self) -> np.ndarray:
        """The causal taps, starting with 1, that turn the centred series into its innovations."""
        return np.convolve(self.ar_filter, _exponential_taps(-self.coefficients[1:]))

    def whiten(self, x: ArrayLike) -> np.ndarray:
        """The one-step prediction errors of ``x``, one for each sample.

        Samples before the first are taken to equal the mean, so the output settles over the length
        of the filter. NaN spreads forward by that length.
        """
        series = one_channel(x, 1, missing=True)
        return np.convolve(series - self.mean, self.whitening_filter())[: len(series)]

    def check(self, x: ArrayLike, *, alpha: float = 0.05) -> WhitenessResult:
        """Whiten ``x``, drop the filter's start-up, and apply :func:`check_whiteness`."""
        start_up = len(self.whitening_filter()) - 1
        return check_whiteness(self.whiten(one_channel(x, start_up + 32))[start_up:], alpha=alpha)

    def predict(self, x: ArrayLike, steps: int = 1) -> np.ndarray:
        """Forecast the ``steps`` samples that follow ``x``."""
        weights = -self.whitening_filter()[:0:-1]
        steps, memory = whole_number(steps, "steps", 1), len(weights)
        path = np.pad(one_channel(x, 1) - self.mean, (memory, steps))[-memory - steps :]
        for step in range(steps):
            path[memory + step] = weights @ path[step : memory + step]
        return path[memory:] + self.mean

    def simulate(self, length: int, *, seed: Seed = None) -> np.ndarray:
        """Draw ``length`` Gaussian samples with this spectrum and mean."""
        length, start_up = whole_number(length, "length", 1), self._ar_start_up()
        taps = _exponential_taps(self.coefficients[1:])
        noise = np.random.default_rng(seed).standard_normal(length + start_up + len(taps) - 1)
        series = np.convolve(noise, taps, "valid")
        if start_up:
            from scipy.signal import lfilter  # Takes half a second to import.

            series = lfilter([1.0], self.ar_filter, series)[start_up:]
        return series * np.exp(self.coefficients[0] / 2) + self.mean

    def _log_shape(self, frequencies: np.ndarray) -> np.ndarray:
        delay = np.exp(-2j * np.pi * frequencies)
        cepstral = 2 * polyval(delay, np.append(0, self.coefficients[1:])).real
        return cepstral - 2 * np.log(np.maximum(np.abs(polyval(delay, self.ar_filter)), 1e-16))

    def _ar_start_up(self) -> int:
        """How long the autoregression takes to forget that it started from rest."""
        radius = np.abs(np.roots(self.ar_filter)).max(initial=0)
        if radius == 0:
            return 0
        if radius > _GAIN_ERROR ** (1 / _LONGEST_START_UP):
            raise InputError(
                f"the autoregressive stage is not stationary (root of size {radius:.6f}), so it "
                "can whiten but not simulate: remove the trend or tone and fit again",
                "ar_filter",
            )
        return len(self.ar_filter) + int(np.log(_GAIN_ERROR) / np.log(radius))


def _exponential_taps(cepstrum: np.ndarray) -> np.ndarray:
    """The power series of exp(Σ θ_k·z^k), from h·ψ_h = Σ k·θ_k·ψ_{h-k}."""
    order = len(cepstrum)
    if not cepstrum.any():
        return np.ones(1)
    weakest = np.exp(np.fft.rfft(np.append(0, cepstrum), 16 * order).real.min())
    slopes = (np.arange(1, order + 1) * cepstrum)[::-1]
    taps = np.zeros(order + 1)
    taps[-1] = 1
    while np.abs(taps[-order:]).sum() > 1e-3 * _GAIN_ERROR * weakest:
        known = len(taps)
        taps = np.pad(taps, (0, known))
        for i in range(known, len(taps)):
            taps[i] = slopes @ taps[i - order : i] / (i - order)
    tails = np.cumsum(np.abs(taps[order:])[::-1])
    return taps[order:][: int((tails > _GAIN_ERROR * weakest).sum())]


def _vector(values: ArrayLike, field: str) -> np.ndarray:
    try:
        vector = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        vector = np.zeros(0)
    if vector.ndim != 1 or len(vector) == 0 or not np.isfinite(vector).all():
        raise InputError(f"{field} must be one or more finite numbers", field)
    return vector
