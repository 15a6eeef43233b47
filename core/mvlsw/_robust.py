"""Robust estimates of what is normal, from a warm-up that may itself hold events."""

import numpy as np
from numpy.fft import irfft, rfft

from mvlsw._gamma import gamma_cdf, gamma_quantile

_START = 0.2  # the quantile that the search starts from: most of a warm-up may be disturbed
_ZERO = 1e-4  # smaller values have no sign, so that rounding errors do not count
_KEEP = 0.99  # the share of undisturbed values that the trimmed mean keeps


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Return a quantile of the positive values along the first axis, or 0 where there are none."""
    usable = values > 0
    ordered = np.sort(np.where(usable, values, np.inf), axis=0)
    index = np.minimum((share * usable.sum(axis=0)).astype(np.intp), len(values) - 1)
    found = np.take_along_axis(ordered, index[None], axis=0)[0]
    return np.where(np.isfinite(found), found, 0)


def trimmed_median(values: np.ndarray) -> np.ndarray:
    """Return the median along the first axis of the values within four times a low quantile."""
    return quantile(np.where(values <= 4 * quantile(values, _START), values, 0), 0.5)


def steady_level(powers: np.ndarray, freedom: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the undisturbed mean of ``powers`` along the first axis, and how many were kept.

    This is an iterated trimmed mean, for powers that are scaled chi-squares with ``freedom``
    degrees. It starts from a low quantile, averages the values that are plausible for that level,
    and repeats. So it finds the quiet level even if most values are loud. Zeros and NaN are
    ignored.
    """
    shape = max(float(freedom), 1.0) / 2
    cut = gamma_quantile(shape, _KEEP)
    kept_mean = gamma_cdf(shape + 1, cut) / _KEEP
    powers = np.where(powers > 0, powers, 0)
    level = quantile(powers, _START) * (shape / gamma_quantile(shape, _START))
    for _ in range(5):
        kept = np.where(powers <= level * (cut / shape), powers, 0)
        count = np.count_nonzero(kept, axis=0)
        level = (kept.sum(axis=0) / (np.maximum(count, 1) * kept_mean)).astype(powers.dtype)
    return level, count


def correlation_time(series: np.ndarray) -> float:
    """Return how many consecutive values are worth one independent value, for estimating power.

    That is the sum of squared autocorrelations, averaged over columns whose scale is near 1. They
    are estimated from the signs of the values (the arcsine law), so that loud stretches count no
    more than quiet ones. Correlation that remains at long lags is subtracted: it comes from a
    steady tone, whose power does not fluctuate.
    """
    signs = np.ascontiguousarray((series > _ZERO).astype(np.float32).T - (series < -_ZERO).T)
    length = len(series)
    lags = min(max(length // 8, 1), 256)

    if length < 8:
        return 1.0

    def lagged_sums(x: np.ndarray) -> np.ndarray:
        size = 1 << (length + 3 * lags - 1).bit_length()
        spectrum = rfft(x, size)
        return irfft((spectrum.real**2 + spectrum.imag**2).sum(axis=0), size)[1 : 3 * lags + 1]

    agreement = lagged_sums(signs) / np.maximum(lagged_sums(np.abs(signs)), 1)
    squares = np.sin(np.pi / 2 * agreement) ** 2
    lasting = squares[lags:].mean() if length >= 64 else 0
    return float(1 + 2 * np.sum((squares[:lags] - lasting) * np.hanning(2 * lags + 1)[lags:-1]))


def spread(powers: np.ndarray) -> np.ndarray:
    """Return each column's variance over its squared mean, from the median step between rows."""
    if len(powers) < 8:
        return np.zeros(powers.shape[1])
    # Fourth roots of chi-squares are nearly Gaussian, with a quarter of the relative deviation.
    roots = np.where(powers > 0, powers, np.nan) ** 0.25
    changes = np.abs(np.diff(roots, axis=0)) / (roots[1:] + roots[:-1]) * 2
    return np.minimum((4 * quantile(changes, 0.5) / (0.6745 * np.sqrt(2))) ** 2, 4)
