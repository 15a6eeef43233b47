"""Robust estimates of what is normal, from a warm-up that may itself hold events."""

import numpy as np
from scipy.special import gammainc, gammaincinv

_START = 0.2  # the quantile that the search starts from: most of a warm-up may be disturbed
_KEEP = 0.99  # the share of undisturbed values that the trimmed mean keeps


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Return a quantile of the positive values along the first axis, or 0 where there are none."""
    usable = values > 0
    ordered = np.sort(np.where(usable, values, np.inf), axis=0)
    index = np.minimum((share * usable.sum(axis=0)).astype(np.intp), len(values) - 1)
    found = np.take_along_axis(ordered, index[None], axis=0)[0]
    return np.where(np.isfinite(found), found, 0)


def steady_level(powers: np.ndarray, freedom: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the undisturbed mean of ``powers`` along the first axis, and how many were kept.

    Undisturbed powers are taken to be scaled chi-squares with ``freedom`` degrees. The estimate
    climbs from a low quantile to the mean of the values that are plausible for it, so it stops at
    the lowest level that the series holds for long. Zeros and NaN are ignored.
    """
    shape = max(freedom, 1.0) / 2
    cut = gammaincinv(shape, _KEEP)
    kept_mean = float(gammainc(shape + 1, cut) / _KEEP)
    powers = np.where(powers > 0, powers, 0)
    level = quantile(powers, _START) * float(shape / gammaincinv(shape, _START))
    for _ in range(5):
        kept = np.where(powers <= level * float(cut / shape), powers, 0)
        count = np.count_nonzero(kept, axis=0)
        level = (kept.sum(axis=0) / (np.maximum(count, 1) * kept_mean)).astype(powers.dtype)
    return level, count


def correlation_time(series: np.ndarray) -> float:
    """Return the sum of squared autocorrelations shared by the columns of ``series``.

    It is found from signs, by the arcsine law, so that loud stretches count no more than others.
    """
    signs = np.sign(np.nan_to_num(series))
    length = len(signs)

    def lagged_sums(x: np.ndarray) -> np.ndarray:
        spectrum = (np.abs(np.fft.rfft(x, 2 * length, axis=0)) ** 2).sum(axis=1)
        return np.fft.irfft(spectrum)[1 : length // 8 + 1]

    agreement = lagged_sums(signs) / np.maximum(lagged_sums(np.abs(signs)), 1)
    return float(1 + 2 * np.sum(np.sin(np.pi / 2 * agreement) ** 2))
