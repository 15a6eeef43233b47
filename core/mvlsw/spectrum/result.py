"""An estimated spectrum, and all that follows from it."""

from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mvlsw._arguments import fraction, one_of, whole_number
from mvlsw.errors import InputError
from mvlsw.spectrum import coherence as formulae
from mvlsw.spectrum.bands import level_bands
from mvlsw.spectrum.bootstrap import percentile_bounds
from mvlsw.spectrum.periodogram import Settings, coefficients, spectral_matrices
from mvlsw.spectrum.regularisation import regularise
from mvlsw.spectrum.simulation import Seed, Simulator
from mvlsw.spectrum.variance import spectrum_variance
from mvlsw.wavelets.autocorrelation import autocorrelation_wavelets, inner_products

QUANTITIES = ("spectrum", "coherence", "partial_coherence")
_MOST_VALUES = 2**28


class Interval(NamedTuple):
    """Pointwise confidence limits, each in the shape of the estimate."""

    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What :func:`estimate_spectrum` returns.

    Attributes
    ----------
    values
        ``(level, time, channel, channel)``, finest level first, in the squared units of the data.
        Summed over levels it gives the local covariance matrix.
    gcv
        The generalised cross-validation score of the smoothing; NaN if there was none.
    sample_rate
        In Hz, or None.

    Examples
    --------
    >>> from mvlsw import estimate_spectrum
    >>> x = np.random.default_rng(0).normal(size=(512, 2))
    >>> spectrum = estimate_spectrum(x, sample_rate=1000)
    >>> spectrum.bands[:2]
    array([[250., 500.],
           [125., 250.]])
    >>> lower, upper = spectrum.interval()
    >>> bool(lower[0, 256, 0, 0] < 0.5 < upper[0, 256, 0, 0])  # White noise has 2⁻ʲ at level j.
    True
    """

    values: np.ndarray = field(repr=False)
    gcv: float
    sample_rate: float | None
    _settings: Settings = field(repr=False)

    @property
    def wavelet(self) -> str:
        return self._settings.wavelet

    @property
    def smoothing(self) -> tuple[int, ...]:
        """The kernel's half-width at each level."""
        return self._settings.smoothing

    @property
    def bands(self) -> np.ndarray:
        """``(level, 2)``: each level's octave in Hz, or in cycles per sample without a rate."""
        return level_bands(len(self.values), self.sample_rate)

    def coherence(self) -> np.ndarray:
        """The signed correlation between channels at each level and time.

        A constant channel has coherence 0 with the others. Without regularisation, values may pass
        ±1, and are NaN where a corrected power is negative.
        """
        return formulae.coherence(self.values)

    def partial_coherence(self) -> np.ndarray:
        """The coherence that is left once every other channel is accounted for.

        Without regularisation it is NaN where the matrix is not positive definite.
        """
        return formulae.partial_coherence(self.values, definite=self._settings.regularise)

    def covariance(self, max_lag: int = 0) -> np.ndarray:
        """Local auto- and cross-covariance Σ_j S_j·Ψ_j(lag), ``(lag, time, channel, channel)``.

        The model makes it even in the lag, so it cannot say which channel leads. It is unbiased
        with ``regularise=False``; regularising adds some power.
        """
        most = min(self.values.shape[1] - 1, _MOST_VALUES // self.values[0].size)
        lags = whole_number(max_lag, "max_lag", 0, most)
        shapes = autocorrelation_wavelets(len(self.values), lags, self.wavelet)
        return np.tensordot(shapes.T, self._corrected(), 1)

    def correlation(self, max_lag: int = 0) -> np.ndarray:
        """:meth:`covariance` over the local standard deviations; NaN where one is not positive."""
        covariance = self.covariance(max_lag)
        variances = np.diagonal(covariance[0], 0, -2, -1)
        deviations = np.sqrt(np.where(variances > 0, variances, np.nan))
        return covariance / (deviations[:, :, None] * deviations[:, None, :])

    def variance(self) -> np.ndarray:
        """The sampling variance of each entry of ``values``, for Gaussian data."""
        return spectrum_variance(self._as_truth(), self._settings)

    def interval(self, confidence: float = 0.95) -> Interval:
        """Pointwise normal intervals for ``values``. The lower limit may be negative."""
        quantile = NormalDist().inv_cdf((1 + fraction(confidence, "confidence")) / 2)
        margin = quantile * np.sqrt(self.variance())
        return Interval(self.values - margin, self.values + margin)

    def bootstrap(
        self,
        quantity: str = "coherence",
        *,
        confidence: float = 0.95,
        replicates: int = 199,
        seed: Seed = None,
    ) -> Interval:
        """Pointwise percentile intervals, from series simulated with this spectrum.

        ``quantity`` is ``"spectrum"``, ``"coherence"`` or ``"partial_coherence"``. Each replicate
        costs one estimate.
        """
        if one_of(quantity, "quantity", QUANTITIES) != "spectrum" and not self._settings.regularise:
            raise InputError(f"intervals for {quantity} need regularise=True", "quantity")
        settings, generator = self._settings, np.random.default_rng(seed)
        simulator = Simulator(self._as_truth(), settings.wavelet, settings.centre)

        def draw() -> np.ndarray:
            x = simulator.draw(generator)
            details = coefficients(x, settings.wavelet, len(self.values), settings.centre)
            again = replace(self, values=spectral_matrices(details, settings)[0])
            return quantity_of(again, quantity)

        count = whole_number(replicates, "replicates", 1)
        return Interval(*percentile_bounds(draw, count, fraction(confidence, "confidence")))

    def simulate(self, seed: Seed = None) -> np.ndarray:
        """Draw a ``(time, channel)`` Gaussian series with this spectrum."""
        simulator = Simulator(self._as_truth(), self.wavelet, self._settings.centre)
        return simulator.draw(np.random.default_rng(seed))

    def _corrected(self) -> np.ndarray:
        if self._settings.bias_correct:
            return self.values
        correction = np.linalg.inv(inner_products(len(self.values), self.wavelet))
        return np.tensordot(correction, self.values, 1)

    def _as_truth(self) -> np.ndarray:
        """The nearest spectrum that a process can have."""
        if self._settings.bias_correct and self._settings.regularise:
            return self.values
        return np.stack([regularise(level, floor=1e-8) for level in self._corrected()])


def quantity_of(spectrum: Spectrum, quantity: str) -> np.ndarray:
    """The ``(level, time, channel, channel)`` array of one of ``QUANTITIES``."""
    if one_of(quantity, "quantity", QUANTITIES) == "spectrum":
        return spectrum.values
    return spectrum.coherence() if quantity == "coherence" else spectrum.partial_coherence()
