"""Fitting EXP and AREXP models, and choosing their order (Holan, 2004, chapters 6 to 8)."""

import numpy as np
import pywt
from numpy.typing import ArrayLike
from scipy.special import digamma, polygamma

from mvlsw._arguments import one_of, whole_number
from mvlsw.diagnostics._channel import one_channel, standardise
from mvlsw.diagnostics.exp_model import ExpModel
from mvlsw.errors import InputError

_METHODS = ("multitaper", "wavelet", "whittle", "regression")
# The variance of each estimator's θ_k, in units of 1/length.
_VARIANCES = {"multitaper": 1.2, "wavelet": 1.2, "regression": np.pi**2 / 6}
_TAPERS = 4
_HIGHEST_ORDER = 256
_POWER_FLOOR = 1e-14  # Of the variance: a pure tone has no power at all at most frequencies.
_AR_LAGS, _AR_PASSES = 15, 3


def fit_exp(
    x: ArrayLike, order: int | None = None, *, method: str = "multitaper", max_order: int = 32
) -> ExpModel:
    """Fit an :class:`ExpModel` to one stationary channel.

    Parameters
    ----------
    x
        At least 32 finite samples, not all equal.
    order
        The number of coefficients after θ₀, up to a quarter of the length. By default Whittle
        chooses it by the Linhart-Volkers criterion, and the other methods by BIC.
    method
        ``"multitaper"`` takes the cepstrum of a sine-taper spectrum, and ``"wavelet"`` denoises
        that first. ``"whittle"`` and ``"regression"`` use the plain periodogram, whose leakage
        biases them on steep spectra.
    max_order
        The highest order to consider.

    Examples
    --------
    >>> model = fit_exp(ExpModel([-1, 2.5, -1.5]).simulate(5000, seed=0))
    >>> model.coefficients.round(1)
    array([-1. ,  2.5, -1.5])
    """
    series, mean, deviation = _varying(one_channel(x, 32))
    coefficients = _coefficients(series, order, method, max_order)
    coefficients[0] += 2 * np.log(deviation)
    return ExpModel(coefficients, mean=mean)


def fit_arexp(
    x: ArrayLike,
    order: int | None = None,
    *,
    method: str = "multitaper",
    max_order: int = 32,
    remove_mean: bool = True,
) -> ExpModel:
    """Shorten a long memory with an autoregression, then fit EXP to what remains.

    The autoregressive stage takes out drift or a strong cycle, which would need a very high order.
    Where there is neither, the result is that of :func:`fit_exp`, whose parameters this shares.
    ``x`` needs 80 samples. With ``remove_mean=False``, the autoregression sees the series as it is.

    Examples
    --------
    >>> x = ExpModel([0, 0.3], ar_filter=[1, -0.99]).simulate(5000, seed=0)
    >>> model = fit_arexp(x)
    >>> len(model.ar_filter), model.check(x).white
    (3, True)
    """
    series, mean, deviation = _varying(one_channel(x, 80))
    if not remove_mean:
        series += mean / deviation
    ar_filter = np.ones(1)
    for _ in range(_AR_PASSES):
        taps = _shortening_filter(series)
        if taps is None:
            break
        shortened = np.convolve(series, taps, "valid")
        if shortened.std() < 1e-10:  # Exactly predictable, so nothing would be left to model.
            break
        series, ar_filter = shortened, np.convolve(ar_filter, taps)
    residuals, _, spread = _varying(series)
    coefficients = _coefficients(residuals, order, method, max_order)
    coefficients[0] += 2 * (np.log(deviation) + np.log(spread))
    return ExpModel(coefficients, ar_filter=ar_filter, mean=mean)


def _varying(x: np.ndarray) -> tuple[np.ndarray, float, float]:
    series, mean, deviation = standardise(x)
    if deviation == 0:
        raise InputError("x is constant, so it has no spectrum to fit", "x")
    return series, float(mean), float(deviation)


def _shortening_filter(x: np.ndarray) -> np.ndarray | None:
    """Parzen's memory-shortening step: the best single lag, or AR(2), or nothing."""
    lags = range(1, _AR_LAGS + 1)
    slopes = [x[lag:] @ x[:-lag] / (x[:-lag] @ x[:-lag] or 1) for lag in lags]
    errors = [np.sum((x[lag:] - slopes[lag - 1] * x[:-lag]) ** 2) / (x @ x) for lag in lags]
    lag = int(np.argmin(errors)) + 1
    slope = slopes[lag - 1]
    if errors[lag - 1] <= 8 / len(x) or (slope >= 0.9 and lag > 2):
        return np.concatenate([[1], np.zeros(lag - 1), [-slope]])
    if slope >= 0.9:
        return np.append(1, -np.linalg.lstsq(np.column_stack([x[1:-1], x[:-2]]), x[2:])[0])
    return None


def _coefficients(x: np.ndarray, order: int | None, method: str, max_order: int) -> np.ndarray:
    method = one_of(method, "method", _METHODS)
    limit = min(len(x) // 4, _HIGHEST_ORDER)
    highest = min(whole_number(max_order, "max_order", 0), limit)
    if order is not None:
        highest = whole_number(order, "order", 0, limit)
    if method == "whittle":
        orders = range(highest + 1) if order is None else [highest]
        fits = [_whittle(x, candidate) for candidate in orders]
        return min(fits, key=lambda fit: fit[0] + np.log1p(2 * (len(fit) - 1) / len(x)))
    if method == "regression":
        cepstrum = _regression(x, highest)
    else:
        cepstrum = _multitaper(x, denoise=method == "wavelet")[: highest + 1]
    if order is not None:
        return cepstrum
    gains = len(x) * cepstrum[1:] ** 2 / _VARIANCES[method] - np.log(len(x))
    return cepstrum[: np.argmax(np.cumsum(np.append(0, gains))) + 1]


def _periodogram(x: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(np.fft.rfft(x)) ** 2 / len(x), _POWER_FLOOR)


def _regression(x: np.ndarray, order: int) -> np.ndarray:
    """Least squares of the log periodogram on cosines, leaving out frequencies 0 and ½.

    The normal equations are sums of cosines over the frequencies used, which two FFTs give.
    """
    used = np.ones(len(x) // 2 + 1)
    used[0], used[-1] = 0, len(x) % 2
    sums = np.fft.irfft(used, len(x))
    targets = np.fft.irfft(used * (np.log(_periodogram(x)) + np.euler_gamma), len(x))
    k = np.arange(order + 1)
    fit = np.linalg.solve(sums[np.abs(k - k[:, None])] + sums[k + k[:, None]], targets[k])
    fit[0] *= 2
    return fit


def _whittle(x: np.ndarray, order: int) -> np.ndarray:
    """Fisher scoring from the regression estimate. A step that does not help is halved."""
    length, periodogram = len(x), _periodogram(x)

    def residual_covariances(cepstrum: np.ndarray) -> np.ndarray:
        log_shape = 2 * np.fft.rfft(np.append(0, cepstrum), length).real
        return np.fft.irfft(periodogram * np.exp(np.minimum(-log_shape, 300)), length)[: order + 1]

    cepstrum = _regression(x, order)[1:]
    covariances = residual_covariances(cepstrum)
    for _ in range(200):
        step = covariances[1:] / covariances[0]
        if length * step @ step <= 1e-5 * order:
            break
        while (trial := residual_covariances(cepstrum + step))[0] > covariances[0]:
            step /= 2
        cepstrum, covariances = cepstrum + step, trial
    return np.append(np.log(covariances[0]), cepstrum)


def _multitaper(x: np.ndarray, *, denoise: bool) -> np.ndarray:
    length, size = len(x), 1 << (len(x) - 1).bit_length()
    phases = np.outer(np.arange(1, _TAPERS + 1), np.arange(1, length + 1)) * np.pi / (length + 1)
    powers = (np.abs(np.fft.fft(np.sin(phases) * x, size)) ** 2).mean(axis=0) * 2 / (length + 1)
    log_spectrum = np.log(np.maximum(powers, _POWER_FLOOR)) - digamma(_TAPERS) + np.log(_TAPERS)
    if denoise:
        coarse, *details = pywt.wavedec(
            log_spectrum, "sym4", "periodization", size.bit_length() - 5
        )
        threshold = np.sqrt(2 * polygamma(1, _TAPERS) * np.log(size / 2))
        details = [detail - np.clip(detail, -threshold, threshold) for detail in details]
        log_spectrum = pywt.waverec([coarse, *details], "sym4", "periodization")
    return np.fft.ifft(log_spectrum).real
