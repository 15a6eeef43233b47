"""Wilson's mvLSW imputation: predict each incomplete row from a spectrum estimated around the gaps.

R. E. Wilson (2018), *Novel methods for distributed acoustic sensing data*, chapters 4 and 5.
"""

from functools import partial
from math import isqrt

import numpy as np
from scipy.ndimage import uniform_filter1d

from mvlsw._jit import jit
from mvlsw.imputation.baseline import distances, interpolate, local_mean, wandering_mean
from mvlsw.imputation.tiles import fill_tiles, tiles_with_gaps
from mvlsw.wavelets.autocorrelation import autocorrelation_wavelets, inner_products

ORDER = 2
# At lags up to ORDER, coarser levels add only a constant, which goes with the trend.
_MOST_LEVELS = 9
_GROUP = 3


def fill_published(x: np.ndarray, backward: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return ``x`` filled by the forward pass, or the mean of both, and standard deviations."""
    tiles = tiles_with_gaps(np.isnan(x), max(x.shape[1] // _GROUP, 1), overlap=0)
    return fill_tiles(x, tiles, partial(_fill_tile, backward=backward))


def details_under_gaps(z: np.ndarray, levels: int) -> np.ndarray:
    """Return Haar details, as ``(level, time, channel)``, interpolated where a gap touches them.

    From the level at which some channel has no detail left, the smooth is interpolated instead.
    """
    details = np.empty((levels, *z.shape))
    smooth = z
    for level in range(levels):
        later = np.roll(smooth, -(2**level), axis=0)
        if np.isnan(smooth + later).all(axis=0).any():
            smooth = interpolate(smooth)
            later = np.roll(smooth, -(2**level), axis=0)
        detail = (smooth - later) / np.sqrt(2)
        details[level] = interpolate(detail) if np.isnan(detail).any() else detail
        smooth = (smooth + later) / np.sqrt(2)
    return details


def spectrum_under_gaps(z: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the corrected, unregularised spectrum as ``(level, time, channel, channel)``."""
    rows, channels = z.shape
    levels = min(rows.bit_length() - 1, _MOST_LEVELS)
    details = np.ascontiguousarray(details_under_gaps(z, levels).swapaxes(1, 2))
    smoothed = np.empty((levels, len(times), channels, channels))
    for p, q in zip(*np.tril_indices(channels), strict=True):
        mean = uniform_filter1d(details[:, p] * details[:, q], 2 * isqrt(rows) + 1, mode="mirror")
        smoothed[:, :, p, q] = smoothed[:, :, q, p] = mean[:, times]
    return np.tensordot(np.linalg.inv(inner_products(levels)), smoothed, 1)


def _fill_tile(z: np.ndarray, backward: bool) -> tuple[np.ndarray, np.ndarray]:
    trend = wandering_mean(z)
    z = z - trend
    missing = np.isnan(z)
    times = np.flatnonzero(missing.any(axis=1))
    since, until = (distance[times] for distance in distances(missing))
    coefficients, innovation, power = _predictors(z, times)
    marginal = power.diagonal(0, 1, 2)
    # Interpolating details loses power and regularising adds it, so scales come from the data.
    scale = local_mean(z * z, isqrt(len(z)) + 1, np.nanmean(z * z))[times] / marginal
    innovation *= _shortfall(z, times, coefficients, innovation.diagonal(0, 1, 2) * scale)

    mean, variance = predict(z.copy(), times, coefficients, innovation, power)
    variance = np.minimum(variance, marginal)
    if backward:
        # The covariances are symmetric in the lag, so the same predictors serve in reverse.
        reverse = (a[::-1].copy() for a in (z, len(z) - 1 - times, coefficients, innovation, power))
        back_mean, back_variance = (a[::-1] for a in predict(*reverse))
        back_variance = np.minimum(back_variance, marginal)
        # A pass that has met no data yet has nothing to add.
        share = np.select([since > len(z), until > len(z)], [0.0, 1.0], 0.5)
        mean = share * mean + (1 - share) * back_mean
        # If past and future are independent given the present, the errors' covariance is this.
        shared = variance * back_variance / marginal
        variance = share**2 * variance + (1 - share) ** 2 * back_variance
        variance += 2 * share * (1 - share) * shared
    # The trend can wander on, unseen, at its usual pace.
    pace = np.mean(np.diff(trend, axis=0) ** 2, axis=0)
    unseen = np.minimum(np.minimum(since, until) ** 2 * pace, 2 * trend.var(axis=0))
    return (mean + trend[times])[missing[times]], (variance * scale + unseen)[missing[times]]


def _shortfall(
    z: np.ndarray, times: np.ndarray, coefficients: np.ndarray, claimed: np.ndarray
) -> float:
    """The ratio of true to ``claimed`` error variance, from predicting the row before each gap."""
    padded = np.concatenate([np.full((ORDER + 1, z.shape[1]), np.nan), z])
    past = np.concatenate([padded[times + ORDER - lag] for lag in range(1, ORDER + 1)], axis=1)
    errors = padded[times + ORDER] - np.einsum("tci,ti->tc", coefficients, past)
    scores = np.minimum(errors**2 / (claimed + 1e-300), 50)[~np.isnan(errors)]
    return float((scores.sum() + 10) / (len(scores) + 10))


def _predictors(z: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve the prediction equations at ``times``.

    Returns the coefficients on the rows before, latest first; the covariance of the prediction
    error; and the covariance of the row itself.
    """
    spectrum = _load_diagonal(spectrum_under_gaps(z, times))
    lagged = np.tensordot(autocorrelation_wavelets(len(spectrum), ORDER).T, spectrum, 1)
    past = np.block([[lagged[abs(m - n)] for n in range(ORDER)] for m in range(ORDER)])
    cross = np.concatenate(lagged[1:], axis=1)
    coefficients = np.ascontiguousarray(np.linalg.solve(past, cross).mT)
    return coefficients, lagged[0] - coefficients @ cross, lagged[0]


def _load_diagonal(matrices: np.ndarray) -> np.ndarray:
    """Add just enough to each diagonal to make the matrix positive definite.

    Raising only the negative eigenvalues keeps spurious coherence, and predicts up to 15% worse.
    """
    lowest = np.linalg.eigvalsh(matrices)[..., :1, None]
    return matrices + np.maximum(1e-6 - lowest, 0) * np.eye(matrices.shape[-1])


@jit(nogil=True)
def predict(
    z: np.ndarray,
    times: np.ndarray,
    coefficients: np.ndarray,
    innovation: np.ndarray,
    power: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Fill ``z`` in place, in order of time. Returns the rows at ``times`` and their variances."""
    _, channels, size = coefficients.shape
    mean, variance = np.zeros((len(times), channels)), np.zeros((len(times), channels))
    # The covariance of the errors in the row being predicted and the rows before it, latest first.
    errors = np.zeros((channels + size, channels + size))
    for i in range(size):
        errors[i, i] = power[0, i % channels, i % channels]
    previous = -1
    for k, t in enumerate(times):
        _age(errors, (t - previous) * channels)
        previous = t
        for c in range(channels):
            if not np.isnan(z[t, c]):
                continue
            for i in range(size):
                if t > i // channels:
                    mean[k, c] += coefficients[k, c, i] * z[t - 1 - i // channels, i % channels]
                for j in range(channels, channels + size):
                    errors[c, j] += coefficients[k, c, i] * errors[channels + i, j]
                    errors[j, c] = errors[c, j]
            for d in range(c + 1):
                if np.isnan(z[t, d]):
                    total = innovation[k, c, d]
                    for i in range(size):
                        total += errors[c, channels + i] * coefficients[k, d, i]
                    errors[c, d] = errors[d, c] = total
            variance[k, c] = errors[c, c]
        for c in range(channels):
            if np.isnan(z[t, c]):
                z[t, c] = mean[k, c]
    return mean, variance


@jit(nogil=True)
def _age(errors: np.ndarray, shift: int) -> None:
    for i in range(len(errors) - 1, -1, -1):
        for j in range(len(errors) - 1, -1, -1):
            errors[i, j] = errors[i - shift, j - shift] if min(i, j) >= shift else 0.0
