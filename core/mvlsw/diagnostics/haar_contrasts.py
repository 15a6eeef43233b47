"""The statistics of the Haar test: each block's second half of power against its first."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from mvlsw.diagnostics._channel import lagged_products
from mvlsw.wavelets.autocorrelation import autocorrelation_wavelets, inner_products

# A block must be 2⁴ times as long as its level's wavelet to hold enough independent values.
_BLOCK_OCTAVES = 4
_MOST_PARTS = 8


class Contrasts(NamedTuple):
    """One entry for each block tested."""

    level: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    statistic: np.ndarray
    p_value: np.ndarray
    power_ratio: np.ndarray


def published_contrasts(x: np.ndarray) -> Iterator[Contrasts]:
    """Nason's (2013) test, with the conventions of R's locits."""
    length, levels = len(x), len(x).bit_length() - 1
    powers = np.zeros((levels, length))
    for level, detail in enumerate(_haar_details(x, levels - 1)):
        powers[level, 2**level - 1 :][: len(detail)] = detail**2
    spectrum = np.maximum(np.linalg.solve(inner_products(levels), powers.mean(axis=1)), 0)
    shapes = autocorrelation_wavelets(levels, 2 * length)
    gains = np.fft.hfft(shapes)
    process = spectrum @ gains
    for level in range(1, levels - 2):
        covariance = np.fft.ihfft(process * gains[level - 1]).real[:length]
        for depth in range(levels // 2, -1, -1):
            blocks = _Blocks(powers[level - 1], 2**depth, 1)
            statistic = blocks.standardised(
                max(blocks.gaussian_variance(covariance), 2 * blocks.mean_square)
            )
            yield blocks.contrasts(level, 0, statistic, 2 * ndtr(-np.abs(statistic)))


def calibrated_contrasts(x: np.ndarray) -> Iterator[Contrasts]:
    """The same contrasts on long blocks only, with measured covariances and gamma tails.

    Coefficients that touch a gap or overhang an end are left out.
    """
    levels = len(x).bit_length() - 1
    for level, detail in enumerate(_haar_details(x, levels - _BLOCK_OCTAVES), 1):
        if np.isnan(detail).all():
            return
        covariance = _coefficient_covariance(detail, level)
        for depth in range(min(levels // 2, levels - level - _BLOCK_OCTAVES), -1, -1):
            blocks = _Blocks(detail**2, 2**depth, 2 ** (level + _BLOCK_OCTAVES - 2))
            # The published allowance for heavy tails, 2·mean(I²), is twice what Gaussian data need
            # at level 1. It is granted here only so far as the tails are in fact heavy.
            gaussian = blocks.gaussian_variance(covariance)
            excess = blocks.mean_square - 3 * covariance[0] ** 2
            heavy = min(2 * blocks.mean_square, gaussian + 4 * excess)
            statistic = blocks.standardised(max(gaussian, heavy))
            p_value = _gamma_difference_tail(statistic, blocks.gamma_shape(covariance))
            yield blocks.contrasts(level, 2 ** (level - 1), statistic, p_value)


def _coefficient_covariance(detail: np.ndarray, level: int) -> np.ndarray:
    """The autocovariance of one level, with the shape that it has in its least persistent part.

    Under the null every part has the same shape. Taken over the whole series, a tone that switches
    on would pass for narrow-band noise, whose power is expected to wander.
    """
    shortest = max(8 * math.isqrt(len(detail)), 2 ** (level + _BLOCK_OCTAVES))
    parts = np.array_split(detail, np.clip(len(detail) // shortest, 1, _MOST_PARTS))
    fullest = max(np.count_nonzero(np.nan_to_num(part)) for part in parts)
    shapes = [np.ones(1)] if fullest == 0 else []
    for part in map(np.nan_to_num, parts):
        if 2 * np.count_nonzero(part) > fullest:
            products = lagged_products(part, len(part))
            shapes.append(products / products[0])
    shape = min(shapes, key=lambda correlation: correlation @ correlation)
    return np.pad(shape, (0, len(detail) - len(shape))) * np.nanmean(detail**2)


def _haar_details(x: np.ndarray, levels: int) -> Iterator[np.ndarray]:
    """Each level's coefficients, for the positions at which the wavelet lies within the series."""
    for level in range(levels):
        early, late = x[: -(2**level)], x[2**level :]
        yield (early - late) * 0.5**0.5
        x = (early + late) * 0.5**0.5


class _Blocks:
    """One level's powers, in equal blocks. Those with too few values in a half are dropped."""

    def __init__(self, powers: np.ndarray, count: int, least: int) -> None:
        self.half = len(powers) // (2 * count)
        starts = np.linspace(0, len(powers) - 2 * self.half, count).round().astype(int)
        halves = powers[starts[:, None] + np.arange(2 * self.half)].reshape(count, 2, self.half)
        counts = (~np.isnan(halves)).sum(axis=2)
        kept = counts.min(axis=1) >= least
        self.starts, counts = starts[kept], counts[kept]
        self.means = np.nansum(halves[kept], axis=2) / counts
        self.counts = 2 / (1 / counts).sum(axis=1)
        self.mean_square = np.nanmean(powers**2)

    def gaussian_variance(self, covariance: np.ndarray) -> float:
        """The variance of a contrast, if the coefficients are Gaussian with this autocovariance."""
        lags = np.arange(2 * self.half) / (2 * self.half)
        overlap = np.where(lags <= 0.5, 1 - 3 * lags, lags - 1)
        return _even_sum(2 * overlap * covariance[: len(lags)] ** 2)

    def standardised(self, variance: float) -> np.ndarray:
        """The contrasts, scaled by ``variance`` or by their own spread if that is larger."""
        contrast = (self.means[:, 1] - self.means[:, 0]) * np.sqrt(self.counts / 2)
        if len(contrast) > 4:
            variance = max(variance, contrast.var(ddof=1))
        # The series has variance 1, so anything smaller than this is rounding error.
        return contrast / np.sqrt(variance) if variance > 1e-50 else np.zeros(len(contrast))

    def gamma_shape(self, covariance: np.ndarray) -> np.ndarray:
        """mean² / variance of a half's power: half its number of independent coefficients."""
        correlation = covariance[: self.half] / (covariance[0] or 1)
        spread = _even_sum((1 - np.arange(self.half) / self.half) * correlation**2)
        return np.maximum(self.counts / (2 * max(spread, 1)), 0.5)

    def contrasts(
        self, level: int, offset: int, statistic: np.ndarray, p_value: np.ndarray
    ) -> Contrasts:
        floor = 1e-12 * np.sqrt(self.mean_square) + np.finfo(float).tiny
        before, after = np.maximum(self.means, floor).T
        start = self.starts + offset
        levels = np.full(len(start), level)
        return Contrasts(levels, start, start + 2 * self.half, statistic, p_value, after / before)


def _even_sum(terms: np.ndarray) -> float:
    return float(2 * terms.sum() - terms[0])


def _gamma_difference_tail(statistic: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """P(|Z| > |statistic|), where Z is the standardised difference of two gamma variables.

    This is the saddlepoint approximation for the cumulant function K(s) = -shape·log(1 - s²). It
    tends to the normal tail as the shape grows.
    """
    size = np.maximum(np.abs(statistic), 1e-3) * np.sqrt(2 * shape)
    saddle = size / (shape + np.hypot(shape, size))
    root = np.sqrt(2 * (saddle * size + shape * np.log1p(-(saddle**2))))
    curved = saddle * np.sqrt(2 * shape * (1 + saddle**2)) / (1 - saddle**2)
    return np.where(statistic == 0, 1.0, 2 * ndtr(-root - np.log(curved / root) / root))
