"""Local autocovariance with pointwise intervals."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from mvlsw._arguments import fraction, whole_number
from mvlsw.diagnostics._channel import one_channel, standardise
from mvlsw.errors import InputError
from mvlsw.spectrum.periodogram import Settings, coefficients, spectral_matrices
from mvlsw.spectrum.variance import spectrum_variance
from mvlsw.wavelets.autocorrelation import autocorrelation_wavelets

_MOST_VALUES = 2**26


@dataclass(frozen=True, eq=False, repr=False)
class LocalAutocovariance:
    """What :func:`local_autocovariance` returns. Each array is ``(lag, time)``.

    ``lower`` and ``upper`` bound ``covariance``. ``correlation`` is NaN where the estimated
    variance is not positive.
    """

    covariance: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    correlation: np.ndarray
    smoothing: int


def local_autocovariance(
    x: ArrayLike,
    max_lag: int = 3,
    *,
    smoothing: int | None = None,
    wavelet: str = "haar",
    confidence: float = 0.95,
) -> LocalAutocovariance:
    """Estimate one channel's autocovariance at every sample (Nason, 2013).

    The estimate is Σ_j S_j[t]·Ψ_j(lag) for the local spectrum S. One shape an octave cannot follow
    a narrow spectral peak, so beyond lag 1 it is biased for signals that ring.

    Parameters
    ----------
    x
        At least 16 finite samples.
    max_lag
        The last lag returned.
    smoothing
        The half-width of the running mean. The default is ⌊√(2·length)⌋.
    wavelet
        As for :func:`mvlsw.ndwt`.
    confidence
        The level of the intervals, which assume Gaussian data.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=4001)
    >>> x = noise[1:] + np.repeat([1, -1], 2000) * noise[:-1]
    >>> local_autocovariance(x, smoothing=500).correlation[1, [1000, 3000]].round(1)
    array([ 0.5, -0.5])
    """
    series, _, deviation = standardise(one_channel(x, 16))
    if deviation and not 1e-150 < deviation < 1e150:
        raise InputError("the variance of x is beyond the range of floats: rescale it", "x")
    length, levels = len(series), len(series).bit_length() - 1
    max_lag = whole_number(max_lag, "max_lag", 0, min(length - 1, _MOST_VALUES // length))
    width = math.isqrt(2 * length) if smoothing is None else smoothing
    width = whole_number(width, "smoothing", 1, length - 1)
    quantile = NormalDist().inv_cdf((1 + fraction(confidence, "confidence")) / 2)
    settings = Settings(
        wavelet, "daniell", (width,) * levels, bias_correct=True, regularise=False, centre=True
    )
    # Appending the reversed series keeps the periodic transform from joining the two ends.
    details = coefficients(np.concatenate([series, series[::-1]]), wavelet, levels, centre=True)
    spectrum = spectral_matrices(details[:, :length], settings)[0]
    shapes = autocorrelation_wavelets(levels, max_lag, wavelet).T
    covariance = shapes @ spectrum[:, :, 0, 0]
    margin = quantile * np.sqrt(spectrum_variance(spectrum, settings, shapes)[:, :, 0, 0])
    correlation = covariance / np.where(covariance[0] > 0, covariance[0], np.nan)
    units = deviation**2
    return LocalAutocovariance(
        covariance * units,
        (covariance - margin) * units,
        (covariance + margin) * units,
        correlation,
        width,
    )
