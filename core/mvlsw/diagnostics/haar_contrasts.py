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
    for level, detail in enumerate(haar_details(x, levels - 1)):
        powers[level, 2**level - 1 :][: len(detail)] = detail**2
    spectrum = np.maximum(np.linalg.solve(inner_products(levels), powers.mean(axis=1)), 0)
    shapes = autocorrelation_wavelets(levels, 2 * length)
    gains = np.fft.hfft(shapes)
    process = spectrum @ gains
    for level in range(1, levels - 2):
        covariance = np.fft.ihfft(process * gains[level - 1]).real[:length]
        blocks = _Blocks(powers[level - 1], levels // 2, 1)
        variance = np.maximum(blocks.gaussian_variance(covariance), 2 * blocks.mean_square)
        statistic = blocks.standardised(variance)
        yield blocks.contrasts(level, 0, statistic, 2 * ndtr(-np.abs(statistic)))


def calibrated_contrasts(x: np.ndarray) -> Iterator[Contrasts]:
    """The same contrasts on long blocks only, with measured covariances and gamma tails.

    Coefficients that touch a gap or overhang an end are left out.
    """
    levels = len(x).bit_length() - 1
    for level, detail in enumerate(haar_details(x, levels - _BLOCK_OCTAVES), 1):
        if np.isnan(detail).all():
            return
        covariance = _coefficient_covariance(detail, level)
        deepest = min(levels // 2, levels - level - _BLOCK_OCTAVES)
        blocks = _Blocks(detail**2, deepest, 2 ** (level + _BLOCK_OCTAVES - 2))
        # The published allowance for heavy tails, 2·mean(I²), is twice what Gaussian data need at
        # level 1. It is granted here only so far as the tails are in fact heavy.
        gaussian = blocks.gaussian_variance(covariance)
        excess = blocks.mean_square - 3 * covariance[0] ** 2
        heavy = np.minimum(2 * blocks.mean_square, gaussian + 4 * excess)
        statistic = blocks.standardised(np.maximum(gaussian, heavy))
        shape = blocks.gamma_shape(covariance, excess)
        p_value = _gamma_difference_tail(statistic, shape)
        yield blocks.contrasts(level, 2 ** (level - 1), statistic, p_value)


def _coefficient_covariance(detail: np.ndarray, level: int) -> np.ndarray:
    """The autocovariance of one level, with the shape that it has in its least persistent part.

    Under the null every part has the same shape. Taken over the whole series, a tone that switches
    on would pass for narrow-band noise, whose power is expected to wander.
    """
    shortest = max(8 * math.isqrt(len(detail)), 2 ** (level + _BLOCK_OCTAVES))
    count = min(max(len(detail) // shortest, 1), _MOST_PARTS)
    parts = np.where(np.isnan(detail), 0, detail)[: len(detail) // count * count].reshape(count, -1)
    filled = np.count_nonzero(parts, axis=1)
    covariance = np.zeros(len(detail))
    if filled.any():
        products = lagged_products(parts[2 * filled > filled.max()])
        shapes = products / products[:, :1]
        covariance[: shapes.shape[1]] = shapes[(shapes**2).sum(axis=1).argmin()]
    return covariance * np.nanmean(detail**2)


def haar_details(x: np.ndarray, levels: int) -> Iterator[np.ndarray]:
    """Each level's coefficients, for the positions at which the wavelet lies within the series."""
    for level in range(levels):
        early, late = x[: -(2**level)], x[2**level :]
        yield (early - late) * 0.5**0.5
        x = (early + late) * 0.5**0.5


class _Blocks:
    """One level's powers, cut into 2^deepest, …, 2, 1 equal blocks.

    A block with fewer than ``least`` values in a half is dropped.
    """

    def __init__(self, powers: np.ndarray, deepest: int, least: int) -> None:
        depths = np.arange(deepest, -1, -1)
        depth = np.repeat(depths, 2**depths)
        position = np.arange(len(depth)) - 2 ** (deepest + 1) + 2 ** (depth + 1)
        half = len(powers) >> (depth + 1)
        starts = position * (len(powers) - 2 * half) // np.maximum(2**depth - 1, 1)
        edges = (starts[:, None] + half[:, None] * np.arange(3)).ravel()
        present = np.append(~np.isnan(powers), False)
        values = np.where(present, np.append(powers, 0), 0)
        counts = np.add.reduceat(present, edges, dtype=int).reshape(-1, 3)[:, :2]
        sums = np.add.reduceat(values, edges).reshape(-1, 3)[:, :2]
        kept = counts.min(axis=1) >= least
        self.depth, self.half, self.starts = depth[kept], half[kept], starts[kept]
        self.means = sums[kept] / counts[kept]
        self.counts = 2 / (1 / counts[kept]).sum(axis=1)
        self.mean_square = values @ values / present.sum()

    def gaussian_variance(self, covariance: np.ndarray) -> np.ndarray:
        """The variance of each contrast, if the coefficients are Gaussian with this covariance."""
        # A contrast's autocorrelation is two triangles of half the block, less one of the whole.
        halves, wholes = _triangle_sums(covariance**2, np.array([self.half, 2 * self.half]))
        return 2 * (2 * halves - wholes)

    def standardised(self, variance: np.ndarray) -> np.ndarray:
        """The contrasts over ``variance``, or over the spread at their depth if that is more."""
        contrast = (self.means[:, 1] - self.means[:, 0]) * np.sqrt(self.counts / 2)
        peers = np.bincount(self.depth)[self.depth]
        centred = contrast - np.bincount(self.depth, contrast)[self.depth] / peers
        spread = np.bincount(self.depth, centred**2)[self.depth] / np.maximum(peers - 1, 1)
        variance = np.maximum(variance, np.where(peers > 4, spread, 0))
        # The series has variance 1, so anything smaller than this is rounding error.
        return contrast / np.sqrt(np.where(variance > 1e-50, variance, np.inf))

    def gamma_shape(self, covariance: np.ndarray, excess: float) -> np.ndarray:
        """mean² / variance of a half's power, given the coefficients' fourth cumulant."""
        power = covariance[0] or 1
        spread = np.maximum(_triangle_sums((covariance / power) ** 2, self.half), 1)
        kurtosis = max(excess / power / power, 0)
        return np.maximum(self.counts / (spread * (2 + kurtosis)), 0.5)

    def contrasts(
        self, level: int, offset: int, statistic: np.ndarray, p_value: np.ndarray
    ) -> Contrasts:
        floor = 1e-12 * np.sqrt(self.mean_square) + np.finfo(float).tiny
        before, after = np.maximum(self.means, floor).T
        start = self.starts + offset
        levels = np.full(len(start), level)
        return Contrasts(levels, start, start + 2 * self.half, statistic, p_value, after / before)


def _triangle_sums(terms: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Σ (1 - |h|/width)·terms[|h|] over |h| < width, for each width."""
    return 2 * np.cumsum(np.cumsum(terms))[widths - 1] / widths - terms[0]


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
