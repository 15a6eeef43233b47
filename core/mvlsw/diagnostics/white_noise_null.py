"""How the octave powers of white noise are distributed, and p-values for their differences."""

from functools import lru_cache

import numpy as np
from scipy.special import chdtrc

from mvlsw.spectrum.simulation import responses

STATISTICS = ("complete", "opposite", "quadratic")


def octave_gains(wavelet: str, levels: int, length: int) -> np.ndarray:
    """``(level, frequency)`` responses of centred, circular, unit-norm filters."""
    if wavelet == "haar":
        return responses(levels, length, "haar", centre=True)
    # Frequency k/length over the band's upper edge, 2⁻ʲ.
    position = np.arange(length // 2 + 1) * 2.0 ** np.arange(1, levels + 1)[:, None] / length
    squared = ((position > 0.5) & (position < 1)) + 0.5 * ((position == 0.5) | (position == 1))
    squared[0, -1] = 1
    return np.sqrt(squared / np.fft.irfft(squared, length)[:, :1])


def power_covariances(filters: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """G and K, such that mean powers over ``width`` samples have covariance σ⁴·G + κ₄·K."""
    levels, length = filters.shape
    lags = np.arange(1 - width, width)
    overlap = (width - np.abs(lags)) / width**2
    gains, square_gains = np.fft.rfft(filters), np.fft.rfft(filters**2)
    gaussian, kurtic = np.empty((2, levels, levels))
    for level in range(levels):
        cross = np.fft.irfft(gains[level].conj() * gains, length)[:, lags]
        gaussian[level] = 2 * cross**2 @ overlap
        cross = np.fft.irfft(square_gains[level].conj() * square_gains, length)[:, lags]
        kurtic[level] = cross @ overlap
    return gaussian, kurtic


@lru_cache(maxsize=16)
def null_covariances(
    wavelet: str, levels: int, length: int, width: int
) -> tuple[np.ndarray, np.ndarray]:
    return power_covariances(np.fft.irfft(octave_gains(wavelet, levels, length), length), width)


def p_values(powers: np.ndarray, covariances: np.ndarray, statistic: str) -> np.ndarray:
    """Test each row of ``(segment, level)`` powers for equality. NaN where the null is improper."""
    levels = powers.shape[1]
    if statistic == "opposite":
        rows = np.sign((levels - 1) / 2 - np.arange(levels))[None]
    else:  # An orthonormal basis of the vectors that sum to zero.
        rows = np.linalg.eigh(np.eye(levels) - 1 / levels)[1][:, 1:].T
    variances, axes = np.linalg.eigh(rows @ covariances @ rows.T)
    squares = np.einsum("sc,sca->sa", powers @ rows.T, axes) ** 2
    proper = variances[:, 0] > 0
    result = np.full(len(powers), np.nan)
    if statistic == "quadratic":
        result[proper] = weighted_chi_square_tail(squares[proper].sum(axis=1), variances[proper])
    else:
        result[proper] = chdtrc(len(rows), (squares[proper] / variances[proper]).sum(axis=1))
    return result


def weighted_chi_square_tail(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """P(Σ weights·Z² > value) for each row of non-negative weights.

    This is Imhof's inversion integral, taken along a ray tilted into the right half-plane.
    There the integrand decays quickly, and small p-values keep their precision.
    """
    largest = weights.max(axis=1, keepdims=True)
    values, weights = values[:, None] / largest, weights / largest
    step = 0.125
    ray = np.exp(np.arange(-25, 40, step) + 0.375j * np.pi)
    # The ray starts near the saddle point, between the pole at 0 and the branch point at ½.
    mean = weights.sum(axis=1, keepdims=True)
    points = 0.5 - 0.5 * mean / np.maximum(values, mean + 0.5) + ray
    exponent = -points * values
    for weight in weights.T:
        exponent -= 0.5 * np.log(1 - 2 * weight[:, None] * points)
    integral = (np.exp(exponent) * ray / points).imag.sum(axis=1) * step / np.pi
    return np.clip(integral, 0, 1)
