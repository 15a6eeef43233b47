"""Discrete wavelets, their autocorrelations and the inner products of those. Finest level first."""

from functools import lru_cache

import numpy as np

from mvlsw._arguments import whole_number
from mvlsw.wavelets.filters import low_pass

_MOST_LEVELS = 40


def autocorrelation_wavelets(levels: int, max_lag: int, wavelet: str = "haar") -> np.ndarray:
    """Return Ψ_j(τ) = Σ_k ψ_j[k]·ψ_j[k+τ] for τ = 0..``max_lag``, as ``(level, lag)``.

    Ψ is even in τ. It turns a wavelet spectrum into a covariance: c(τ) = Σ_j S_j·Ψ_j(τ).

    Examples
    --------
    >>> autocorrelation_wavelets(2, 4).round(2) + 0
    array([[ 1.  , -0.5 ,  0.  ,  0.  ,  0.  ],
           [ 1.  ,  0.25, -0.5 , -0.25,  0.  ]])
    """
    levels = whole_number(levels, "levels", 1, _MOST_LEVELS)
    max_lag = whole_number(max_lag, "max_lag", 0)
    low, high = _filter_autocorrelations(wavelet)
    # Ψ_{j+1} is Ψ_j upsampled and filtered, so lags beyond `reach` never come back into range.
    reach = max(max_lag, len(low))
    current = np.pad(high, reach - len(high) // 2)
    rows = []
    for _ in range(levels):
        rows.append(current[reach : reach + max_lag + 1])
        upsampled = np.zeros(4 * reach + 1)
        upsampled[::2] = current
        current = np.convolve(upsampled, low, "same")[reach : 3 * reach + 1]
    return np.array(rows)


def inner_products(levels: int, wavelet: str = "haar") -> np.ndarray:
    """Return the matrix A[j, l] = Σ_τ Ψ_j(τ)·Ψ_l(τ), by which power leaks between levels.

    The expected wavelet periodogram is A times the spectrum.

    Examples
    --------
    >>> inner_products(2).round(3)
    array([[1.5 , 0.75],
           [0.75, 1.75]])
    """
    levels = whole_number(levels, "levels", 1, _MOST_LEVELS)
    return _inner_products(levels, str(wavelet)).copy()


def frequency_responses(levels: int, length: int, wavelet: str = "haar") -> np.ndarray:
    """The gain of each level of the periodic transform: ``rfft(detail) = response · rfft(x)``."""
    low = low_pass(wavelet)
    taps = np.arange(len(low))
    low_gain = np.fft.fft(np.bincount(-taps % length, low, length))
    high_gain = np.fft.fft(np.bincount((taps - 1) % length, -((-1.0) ** taps) * low, length))
    bins = np.arange(length // 2 + 1)
    responses = np.empty((levels, len(bins)), complex)
    cascade = np.ones(len(bins), complex)
    for level in range(levels):
        responses[level] = cascade * high_gain[bins]
        cascade *= low_gain[bins]
        bins = 2 * bins % length
    return responses


def centres(levels: int, wavelet: str = "haar") -> np.ndarray:
    """How many samples after t the energy of the wavelet behind coefficient t is centred."""
    low = low_pass(wavelet)
    low_centre = round(np.arange(len(low)) @ low**2, 6)
    return np.floor(2.0 ** np.arange(levels) - low_centre + 0.5).astype(int)


def _filter_autocorrelations(wavelet: str) -> tuple[np.ndarray, np.ndarray]:
    taps = low_pass(wavelet)
    low = np.correlate(taps, taps, "full")
    return low, low * (-1.0) ** np.arange(1 - len(taps), len(taps))


@lru_cache(maxsize=64)
def _inner_products(levels: int, wavelet: str) -> np.ndarray:
    """A[j, l] is the mean over ω of a product of factors F_m(2^m·ω), finest first.

    Only the even lags of a partial product survive the later factors, so decimating after each
    keeps every array about as short as the filter, however long the wavelets are.
    """
    low, high = _filter_autocorrelations(wavelet)
    matrix = np.empty((levels, levels))
    shared = np.ones(1)
    for fine in range(levels):
        branch = np.convolve(shared, high)
        matrix[fine, fine] = _lag_zero(np.convolve(branch, high))
        for coarse in range(fine + 1, levels):
            branch = _even_lags(np.convolve(branch, low))
            matrix[fine, coarse] = matrix[coarse, fine] = _lag_zero(np.convolve(branch, high))
        shared = _even_lags(np.convolve(np.convolve(shared, low), low))
    return matrix


def _even_lags(sequence: np.ndarray) -> np.ndarray:
    return sequence[len(sequence) // 2 % 2 :: 2]


def _lag_zero(sequence: np.ndarray) -> float:
    return sequence[len(sequence) // 2]
