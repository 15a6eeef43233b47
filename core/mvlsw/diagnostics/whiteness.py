"""Global checks that a model's residuals are white (Holan, 2004, chapter 7)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma, kolmogorov, ndtr, polygamma

from mvlsw._arguments import fraction
from mvlsw.diagnostics._channel import one_channel, standardise
from mvlsw.errors import InputError

# Up to this length the nulls are simulated. Beyond it they have reached their limits.
_LONGEST_SIMULATED = 512
_NULL_RUNS = 3999
_AIC_ORDERS = 15


@dataclass(frozen=True)
class WhitenessResult:
    """What :func:`check_whiteness` returns.

    Attributes
    ----------
    white, p_value
        The verdict of the three tests together, with Bonferroni's correction.
    information, information_p
        How far the log periodogram is from flat. Sensitive to a spectrum of any rough shape.
    cumulative, cumulative_p
        Bartlett's cumulative periodogram statistic. Sensitive to a broad tilt.
    portmanteau, portmanteau_p
        Squared autocorrelations, summed to a lag that the data choose. The p-value is at least
        1/4000.
    ar_order
        The order that AIC picks for an autoregression. It is above 0 for about a quarter of white
        series, so it takes no part in the verdict.
    """

    white: bool
    p_value: float
    information: float
    information_p: float
    cumulative: float
    cumulative_p: float
    portmanteau: float
    portmanteau_p: float
    ar_order: int


def check_whiteness(x: ArrayLike, *, alpha: float = 0.05) -> WhitenessResult:
    """Check that at least 32 finite residuals have a flat spectrum over their whole length.

    The p-values take no account of fitting, so on the data that a model was fitted to they are
    too large. Check it on fresh data.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=1000)
    >>> check_whiteness(noise).white, check_whiteness(noise[1:] + noise[:-1] / 2).white
    (True, False)
    """
    alpha = fraction(alpha, "alpha")
    series, _, deviation = standardise(one_channel(x, 32))
    if deviation == 0:
        raise InputError("x is constant, so it has no spectrum to check", "x")
    length = len(series)
    ratios = periodogram_ratios(series)
    information = float(information_statistic(ratios))
    cumulative = float(cumulative_statistic(ratios))
    portmanteau = float(portmanteau_statistic(ratios))
    null_information, null_portmanteau = _simulated_nulls(min(length, _LONGEST_SIMULATED))
    if length <= _LONGEST_SIMULATED:
        information_p = _rank(information, null_information)
    else:
        information_p = _information_tail(information, length)
    cumulative_p, portmanteau_p = (
        float(kolmogorov(cumulative)),
        _rank(portmanteau, null_portmanteau),
    )
    p_value = min(1.0, 3 * min(information_p, cumulative_p, portmanteau_p))
    return WhitenessResult(
        white=p_value > alpha,
        p_value=p_value,
        information=information,
        information_p=information_p,
        cumulative=cumulative,
        cumulative_p=cumulative_p,
        portmanteau=portmanteau,
        portmanteau_p=portmanteau_p,
        ar_order=_aic_order(ratios),
    )


def periodogram_ratios(x: np.ndarray) -> np.ndarray:
    """The periodogram along the last axis at all frequencies, with mean 1 and nothing at 0."""
    ratios = np.abs(np.fft.fft(x)) ** 2
    ratios[..., 0] = 0
    return ratios / ratios.mean(axis=-1, keepdims=True)


def information_statistic(ratios: np.ndarray) -> np.ndarray:
    # Integer data can sum to exactly 0 at the Nyquist frequency, and one such value is no evidence.
    floor = 1e-3 / ratios.shape[-1] ** 2
    return -np.log(np.maximum(ratios[..., 1:], floor)).mean(axis=-1) - np.euler_gamma


def cumulative_statistic(ratios: np.ndarray) -> np.ndarray:
    half = ratios.shape[-1] // 2
    totals = np.cumsum(ratios[..., 1 : half + 1], axis=-1)
    return half**0.5 * np.abs(totals / totals[..., -1:] - np.arange(1, half + 1) / half).max(-1)


def portmanteau_statistic(ratios: np.ndarray) -> np.ndarray:
    length = ratios.shape[-1]
    squares = np.fft.ihfft(ratios).real[..., 1:] ** 2
    lags = np.arange(1, length // 2 + 1)
    gains = np.cumsum(length * squares - 2, axis=-1)
    last = np.where(gains.max(axis=-1) > 0, gains.argmax(axis=-1) + 1, 0)
    return (length + 2) * (squares / (1 - lags / length) * (lags <= last[..., None])).sum(axis=-1)


@lru_cache(maxsize=16)
def _simulated_nulls(length: int) -> tuple[np.ndarray, np.ndarray]:
    ratios = periodogram_ratios(np.random.default_rng(length).normal(size=(_NULL_RUNS, length)))
    return information_statistic(ratios), portmanteau_statistic(ratios)


def _rank(statistic: float, null: np.ndarray) -> float:
    return (1 + int((null >= statistic).sum())) / (1 + len(null))


def _information_tail(statistic: float, length: int) -> float:
    half = (length - 1) / 2
    mean = digamma(half) - np.log(length / 2)
    variance = np.pi**2 / (3 * (length - 1)) - polygamma(1, half)
    if length % 2 == 0:  # The Nyquist ordinate has one degree of freedom, not two.
        mean += np.log(2) / (length - 1)
        variance += np.pi**2 / (6 * (length - 1) ** 2)
    return float(ndtr((mean - statistic) / np.sqrt(variance)))


def _aic_order(ratios: np.ndarray) -> int:
    """Levinson-Durbin on the residual correlations. Order 0 has a head start of 1/length."""
    length = len(ratios)
    correlations = np.fft.ihfft(ratios).real
    weights, error, scores = np.zeros(0), 1.0, [-1 / length]
    for order in range(1, _AIC_ORDERS + 1):
        partial = (correlations[order] - weights @ correlations[order - 1 : 0 : -1]) / error
        weights = np.append(weights - partial * weights[::-1], partial)
        error *= 1 - partial**2
        if error < 1e-12:
            return order
        scores.append(np.log(error) + 2 * order / length)
    return int(np.argmin(scores))
