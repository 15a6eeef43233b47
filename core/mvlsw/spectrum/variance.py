"""The sampling variance of a spectrum estimate, for Gaussian data.

Coefficients of levels l and m that lie λ samples apart have covariance K = Σ_h B[λ,l,m,h]·S_h, and
their products have covariance K_pq² + K_pp·K_qq. With the spectrum held fixed across the kernel,
the variance is a quadratic form in the spectrum, whose matrix depends only on the settings.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import fft

from mvlsw.errors import InputError
from mvlsw.spectrum.periodogram import Settings
from mvlsw.spectrum.simulation import responses
from mvlsw.spectrum.smoothing import kernel_weights
from mvlsw.wavelets.autocorrelation import inner_products

# Near an end the kernel folds over itself. The form is computed at this many points there, and
# interpolated between them.
_EDGE_KNOTS = 9
_MOST_PRODUCTS = 2**25


def spectrum_variance(
    matrices: np.ndarray, settings: Settings, mixing: np.ndarray | None = None
) -> np.ndarray:
    """The variance of the estimate that ``settings`` describe, if ``matrices`` is the truth.

    With ``mixing``, ``(row, level)``, it is the variance of those weighted sums of its levels.
    """
    levels, length = matrices.shape[:2]
    widest = max(settings.smoothing)
    if levels**3 * widest > _MOST_PRODUCTS:
        raise InputError(
            f"with {levels} levels, intervals need smoothing of at most "
            f"{_MOST_PRODUCTS // levels**3}, not {widest}: smooth less, or use fewer levels",
            "smoothing",
        )
    rows = np.eye(levels) if mixing is None else mixing
    if settings.bias_correct:
        rows = rows @ np.linalg.inv(inner_products(levels, settings.wavelet))
    forms = {
        knot: np.einsum("jl,jm,lmhg->jhg", rows, rows, covariances)
        for knot, covariances in _at_knots(settings, length).items()
    }
    variance = np.empty((len(rows), *matrices.shape[1:]))
    for start, end in pairwise(forms):
        part = matrices[:, start : end + 1]
        share = np.linspace(0, 1, end + 1 - start)[:, None, None]
        variance[:, start : end + 1] = (1 - share) * _evaluate(forms[start], part)
        variance[:, start : end + 1] += share * _evaluate(forms[end], part)
    return np.maximum(variance, 0, out=variance)


def cross_inner_products(levels: int, max_lag: int, wavelet: str, centre: bool) -> np.ndarray:
    """B as ``(l, m, h, lag)``: the covariance of d_l[t] and d_m[t + lag] per unit of S_h.

    Lags run from -max_lag to max_lag. The grid is long enough to be exact for Haar; a longer
    wavelet wraps only at the last few levels, where it also outgrows the series.
    """
    size = fft.next_fast_len(3 * 2**levels + 2 * max_lag + 1024, real=True)
    gains = responses(levels, size, wavelet, centre)
    powers = np.abs(gains) ** 2
    lags = np.arange(-max_lag, max_lag + 1)
    products = np.empty((levels, levels, levels, len(lags)))
    for fine, coarse in zip(*np.triu_indices(levels), strict=True):
        cross = fft.irfft(gains[fine].conj() * gains[coarse] * powers, size)[:, lags]
        products[fine, coarse], products[coarse, fine] = cross, cross[:, ::-1]
    return products


@lru_cache(maxsize=4)
def _at_knots(settings: Settings, length: int) -> dict[int, np.ndarray]:
    levels, widest = len(settings.smoothing), max(settings.smoothing)
    products = cross_inner_products(levels, 2 * widest, settings.wavelet, settings.centre)
    edge = np.linspace(0, widest, _EDGE_KNOTS).round().astype(int)
    knots = np.unique([edge, length - 1 - edge]).tolist()
    return {knot: _covariances(products, settings, knot, length) for knot in knots}


def _covariances(products: np.ndarray, settings: Settings, time: int, length: int) -> np.ndarray:
    """``(l, m, h, g)``: the weight of S_h·S_g in the covariance of smoothed levels l and m."""
    levels, widest = len(products), max(settings.smoothing)
    weights = np.zeros((levels, 2 * widest + 1))
    for row, width in zip(weights, settings.smoothing, strict=True):
        mirrored = np.abs(np.arange(time - width, time + width + 1))
        mirrored = np.minimum(mirrored, 2 * (length - 1) - mirrored)
        np.add.at(row, mirrored - time + widest, kernel_weights(settings.kernel, width))
    size = 4 * widest + 1
    gains = fft.rfft(weights, size)
    overlaps = fft.fftshift(fft.irfft(gains.conj()[:, None] * gains, size), axes=-1)
    return (products * overlaps[:, :, None]) @ products.mT


def _evaluate(form: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    powers = np.diagonal(matrices, 0, -2, -1)
    variance = np.empty((len(form), *matrices.shape[1:]))
    for level, weights in enumerate(form):
        variance[level] = np.einsum("htpq,htpq->tpq", matrices, np.tensordot(weights, matrices, 1))
        variance[level] += np.einsum("htp,htq->tpq", powers, np.tensordot(weights, powers, 1))
    return variance
