"""Smoothing a periodogram over time, and choosing how much."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from mvlsw.wavelets.autocorrelation import autocorrelation_wavelets

# Each shape is a function of the offset k and the half-width m. None of them is negative, so a
# smoothed periodogram is positive semi-definite.
KERNELS: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    "daniell": lambda k, m: np.ones(len(k)),
    "modified-daniell": lambda k, m: np.where(np.abs(k) == m, 0.5, 1.0),
    "triangular": lambda k, m: 1 - np.abs(k) / (m + 1),
    "epanechnikov": lambda k, m: 1 - (k / (m + 1)) ** 2,
    "gaussian": lambda k, m: np.exp(-0.5 * (3 * k / (m + 1)) ** 2),
    "fejer": lambda k, m: np.sinc(k / (m + 1)) ** 2,
}
_LONGEST_DIRECT_KERNEL = 257


def kernel_weights(kernel: str, half_width: int) -> np.ndarray:
    """The 2·half_width + 1 weights of a kernel. They sum to 1."""
    weights = KERNELS[kernel](np.arange(-half_width, half_width + 1), half_width)
    return weights / weights.sum()


def smooth(values: np.ndarray, kernel: str, half_width: int) -> np.ndarray:
    """Smooth along the first axis, mirroring each end without repeating its last sample."""
    weights = kernel_weights(kernel, half_width)
    if kernel != "daniell" and len(weights) <= _LONGEST_DIRECT_KERNEL:
        return ndimage.correlate1d(values, weights, axis=0, mode="mirror")
    padded = np.pad(values, [(half_width, half_width)] + [(0, 0)] * (values.ndim - 1), "reflect")
    if kernel == "daniell":
        return window_sums(padded, len(weights)) / len(weights)
    from scipy.signal import oaconvolve  # Takes half a second to import, and is seldom needed.

    return oaconvolve(padded, weights.reshape(-1, *[1] * (values.ndim - 1)), "valid", axes=0)


def window_sums(values: np.ndarray, width: int) -> np.ndarray:
    """Sum every run of ``width`` rows.

    A window is the tail of one block plus the head of the next. Nothing is subtracted, so a spike
    leaves no rounding error behind it, as it would in a difference of running totals.
    """
    count, rest = len(values) - width + 1, values.shape[1:]
    blocks = np.zeros((len(values) // width + 1, width, *rest))
    blocks.reshape(-1, *rest)[: len(values)] = values
    sums = np.cumsum(blocks[:-1, ::-1], axis=1)[:, ::-1].copy()
    sums[:, 1:] += np.cumsum(blocks[1:, :-1], axis=1)
    return sums.reshape(-1, *rest)[:count]


def deviance(raw: np.ndarray, smoothed: np.ndarray) -> float:
    """The gamma deviance between one level's raw and smoothed powers, ``(time, channel)``.

    It is summed over channels and averaged over time, the two ends having half weight.
    """
    floor = np.finfo(float).eps * raw.mean(axis=0) + np.finfo(float).tiny
    ratio = np.maximum(raw, floor) / np.maximum(smoothed, floor)
    terms = (ratio - np.log(ratio) - 1).sum(axis=1)
    return float(terms.sum() - (terms[0] + terms[-1]) / 2) / len(terms)


def gcv_score(raw: np.ndarray, smoothed: np.ndarray, kernel: str, widths: tuple[int, ...]) -> float:
    """The generalised cross-validation score of Ombao and others (2001), summed over levels."""
    if 0 in widths:
        return float("nan")
    return sum(
        deviance(raw[level], smoothed[level]) / (1 - kernel_weights(kernel, width)[width]) ** 2
        for level, width in enumerate(widths)
    )


def choose_widths(
    powers: np.ndarray, wavelet: str, kernel: str, *, per_level: bool
) -> tuple[int, ...]:
    """The half-widths that minimise GCV for raw powers of shape ``(level, time, channel)``.

    Neighbouring periodogram values share their samples, with correlation Ψ(k)². The plain score
    takes that for signal and always prefers the least smoothing, so a value's weight in its own
    estimate, w₀, is replaced here by Σ_k w_k·Ψ(k)².
    """
    levels, length = powers.shape[:2]
    widest = max(1, (length - 1) // 2)
    candidates = np.unique(np.geomspace(min(2, widest), widest, 3 * levels + 1).round().astype(int))
    overlaps = autocorrelation_wavelets(levels, widest, wavelet) ** 2
    scores = np.empty((len(candidates), levels))
    for row, width in zip(scores, candidates, strict=True):
        weights = kernel_weights(kernel, width)
        own_weight = overlaps[:, np.abs(np.arange(-width, width + 1))] @ weights
        row[:] = [deviance(power, smooth(power, kernel, width)) for power in powers]
        row /= (1 - own_weight) ** 2
    if not per_level:
        # Each level counts by its number of independent coefficients.
        scores[:] = (scores @ 0.5 ** np.arange(levels))[:, None]
    return tuple(candidates[scores.argmin(axis=0)].tolist())
