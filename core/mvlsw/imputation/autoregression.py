"""Fill a few channels by expectation-maximisation under a local vector autoregression.

Each round fits the model to the series as filled so far, adding the uncertainty of the fill to the
moments. It then solves for all missing values at once: the whitened residuals are linear in them,
so their conditional mean is a banded least-squares problem and their covariance its inverse.
"""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.ndimage import correlate1d

from mvlsw.imputation.autoregression_kernels import add_covariance, condition, whiteners
from mvlsw.imputation.banded import lay_out
from mvlsw.imputation.baseline import distances, interpolate, local_mean, spread, wandering_mean

# Each regression starts with a constant and the time, which follow a wandering mean.
_TERMS = 2
_LARGEST_WINDOW = 112
_MOST_UNKNOWNS = 26
_ROWS_PER_COEFFICIENT = 5
# Every local fit leans on the fit to the whole tile as much as on this many rows of its own.
_SHARED_ROWS = 20.0
_LOUDNESS_ROWS = 24
# It ends, because an event a million times louder would leak far along an exponential tail.
_LOUDNESS_WINDOW = np.bartlett(4 * _LOUDNESS_ROWS + 1)


class Gaps:
    """A standardised series with NaN in it, and what every model needs to know of the gaps."""

    def __init__(self, z: np.ndarray) -> None:
        self.z = z
        self.missing = missing = np.isnan(z)
        self.rows, self.channels = z.shape
        self.seen_in_row = self.channels - missing.sum(axis=1)
        self.first_guess = interpolate(z)
        self.level = wandering_mean(z)[missing]
        self.drifting = bool(self.level.any())
        self.power = local_mean(z * z, _LOUDNESS_ROWS, 1.0)[missing]
        since, until = distances(missing)
        self.depth = np.minimum(since, until)[missing]
        self.run = np.minimum((since + until)[missing], self.rows)
        # Deep in a gap the fill only echoes the model, so those rows teach it little.
        self.freshness = 1 / (1 + np.minimum(since.max(axis=1) / 4, 5) ** 2)

    @cached_property
    def singles(self) -> list["Gaps | None"]:
        """Each channel by itself; None for a complete one."""
        return [
            Gaps(self.z[:, [c]]) if self.missing[:, c].any() else None for c in range(self.channels)
        ]

    def highest_order(self) -> int:
        """The most lags that the observed values can support at a fair cost."""
        rows = self.seen_in_row.sum() // self.channels
        # The solve costs the square of the number of unknowns in a window.
        size = min(_LARGEST_WINDOW, int(_MOST_UNKNOWNS / max(self.missing.mean(), 0.01)))
        by_data = rows // (_ROWS_PER_COEFFICIENT * self.channels)
        return max(1, min(int(by_data), size // self.channels - 1))


def fill_jointly(gaps: Gaps, order: int, memory: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and variance of the missing values, in row-major order.

    The coefficients are fitted with weights that fall by e every ``memory`` rows; None is for ever.
    """
    fit = _Fit(gaps, min(order, gaps.highest_order()), memory)
    # The more is missing, the more slowly the rounds converge.
    for _ in range(3 + min(int(8 * gaps.missing.mean() - 0.5), 3)):
        fit.improve()
    # A very quiet stretch takes longer to emerge from the misfit of a model made for a loud one.
    for _ in range(3):
        if not fit.settled:
            fit.improve()
    return _temper(gaps, *fit.answer())


def fill_singly(gaps: Gaps, order: int, memory: int | None) -> tuple[np.ndarray, np.ndarray]:
    """As :func:`fill_jointly`, with a model of its own for each channel."""
    mean, variance = np.empty((2, len(gaps.depth)))
    channel = np.nonzero(gaps.missing)[1]
    for c, single in enumerate(gaps.singles):
        if single is not None:
            mean[channel == c], variance[channel == c] = fill_jointly(single, order, memory)
    return mean, variance


def _temper(gaps: Gaps, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shrink predictions that explain little to the local mean: errors in coefficients compound.

    This also keeps a fit that is slightly explosive from running away in a long gap.
    """
    explained = np.maximum(gaps.power - variance, 0.05 * gaps.power) + 1e-300
    noise = variance * np.minimum(0.15 * (gaps.depth - 1), 0.6)
    ceiling = (25 if gaps.drifting else 2) * np.maximum(gaps.power, 1)
    mean = gaps.level + (mean - gaps.level) * explained / (explained + noise)
    return mean, np.clip(variance, 0, ceiling)


class _Fit:
    def __init__(self, gaps: Gaps, order: int, memory: int | None) -> None:
        self.gaps, self.order, self.memory = gaps, order, memory
        rows, channels = gaps.rows, gaps.channels
        self.blocks = 1 if memory is None else -(-rows // (memory // 2))
        self.block_rows = -(-rows // self.blocks)
        length = self.blocks * self.block_rows

        # Unknown rows stand before the start, so that the first real rows have equations too.
        self.lead = order * channels
        self.series = np.zeros(self.lead + length * channels)
        self.series[self.lead : self.lead + rows * channels] = gaps.first_guess.ravel()
        self.unknown = np.append(np.arange(self.lead), np.flatnonzero(gaps.missing) + self.lead)
        self.first, self.base = np.empty((2, len(self.unknown)), np.int64)
        self.covariance = np.zeros(lay_out(self.unknown // channels, order, self.first, self.base))
        self.diagonal = self.base + np.arange(len(self.unknown))
        self.prior = np.append(np.full(self.lead, 1 / order), 0.01 / gaps.run)

        self.design = np.empty((length, _TERMS + self.lead + channels))
        self.design[:, 0] = 1
        self.design[:, 1] = np.arange(length) / rows - 0.5
        self.lost = np.convolve(1 - gaps.seen_in_row / channels, np.ones(order + 1))[:rows]
        self.innovation = np.eye(channels)
        # Oldest lag first. The last entry is a prior of one row on the innovations themselves.
        self.most_ridge = 20.0 * np.arange(order, 0, -1)
        self.ridge = np.append(self.most_ridge, 1.0)
        self.quietness = np.ones(rows)
        self.settled = False
        self.residuals: np.ndarray | None = None

    def improve(self) -> None:
        """Fit the model to the present fill, then fill again."""
        channels = self.gaps.channels
        self.design[:, _TERMS:] = as_strided(
            self.series, self.design[:, _TERMS:].shape, (8 * channels, 8), writeable=False
        )
        filters = self._whiteners()
        windows = self.design.reshape(len(filters), -1, self.design.shape[1])
        self.residuals = (windows @ filters.mT).reshape(-1, channels)
        columns = np.ascontiguousarray(filters[:, :, _TERMS:].mT)
        self.covariance[:] = 0
        self.covariance[self.diagonal] = self.prior
        step = -self.prior * self.series[self.unknown]
        condition(
            self.unknown,
            self.first,
            self.base,
            self.covariance,
            step,
            columns,
            columns @ columns.mT,
            self.residuals,
            self.quietness,
            windows.shape[1],
        )
        self.series[self.unknown] += step

    def answer(self) -> tuple[np.ndarray, np.ndarray]:
        real = slice(self.lead, None)
        return self.series[self.unknown[real]], self.covariance[self.diagonal[real]]

    def _trust(self) -> np.ndarray:
        """How far each window counts in the fit, scaled to sum to the effective number of rows."""
        gaps = self.gaps
        # The first guess has no error bar, so windows that depend on it count for little.
        doubt = 50 * np.ceil(self.lost - 1e-9) if self.residuals is None else 0.2 * self.lost
        trust = gaps.freshness / (1 + doubt)
        trust[self.lost > self.order + 1 - 1e-9] = 0
        trust[: self.order] = 0
        return trust * (trust.sum() / (trust @ trust))

    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Update the loudness. Returns each block's expected moments (lower triangle) and rows."""
        rows, channels = self.gaps.rows, self.gaps.channels
        weights = np.zeros(len(self.design))
        weights[:rows] = self._trust()
        # The covariance was found under the old loudness, and is standardised by that.
        covariance_weights = weights[:rows] * self.quietness
        if self.residuals is not None:
            old, self.quietness = self.quietness, self._quietness(self.residuals)
            self.settled = bool(np.mean(self.quietness > 2 * old) < 0.1)
        counts = weights.reshape(self.blocks, -1).sum(axis=1)
        weights[:rows] *= self.quietness
        scaled = (self.design * np.sqrt(weights)[:, None]).reshape(self.blocks, self.block_rows, -1)
        moments = scaled.mT @ scaled
        if self.residuals is not None:
            add_covariance(
                moments,
                self.unknown,
                self.base,
                self.covariance,
                covariance_weights,
                self.block_rows,
                channels,
                _TERMS,
            )
        return moments, counts

    def _whiteners(self) -> np.ndarray:
        """One whitener a block, or one for all in the first round."""
        moments, counts = self._moments()
        whole, count = moments.sum(axis=0), counts.sum()
        is_first = self.residuals is None
        for _ in range(2 if is_first else 1):
            self._learn_prior(whole, count)
        penalty = self._penalty(whole)
        if is_first or self.memory is None:
            return whiteners((whole + penalty)[None] / (count + 1), self.gaps.channels)
        decay = float(np.exp(-self.block_rows / self.memory))
        local = spread(moments.reshape(self.blocks, -1), decay).reshape(moments.shape)
        local += penalty + whole * (_SHARED_ROWS / count)
        local /= spread(counts.reshape(-1, 1), decay)[:, :, None] + _SHARED_ROWS + 1
        return whiteners(local, self.gaps.channels)

    def _learn_prior(self, whole: np.ndarray, count: float) -> None:
        """Set the innovation covariance, and relax the ridge at lags with large coefficients."""
        channels = self.gaps.channels
        moments = (whole + self._penalty(whole))[None] / (count + 1)
        whitener = whiteners(moments, channels)[0]
        root = np.linalg.inv(whitener[:, -channels:])
        self.innovation = root @ root.T
        coefficients = whitener[:, _TERMS:-channels].reshape(channels, self.order, channels) @ root
        size = (coefficients**2).sum(axis=(0, 2)) / channels
        self.ridge[:-1] = np.minimum(1 / (size + 1e-9), self.most_ridge)

    def _penalty(self, whole: np.ndarray) -> np.ndarray:
        """A ridge in units of the innovations, so that very predictable signals are not blunted."""
        channels = self.gaps.channels
        penalty = np.diag(1e-11 * whole.diagonal() + 1e-20)
        lags = np.arange(self.order + 1)
        by_lag = penalty[_TERMS:, _TERMS:].reshape(len(lags), channels, len(lags), channels)
        by_lag[lags, :, lags] += self.ridge[:, None, None] * self.innovation
        # The constant and the slope are all but fixed at 0 unless the mean wanders.
        penalty[0, 0] += 3 if self.gaps.drifting else 300
        penalty[1, 1] += 0.1 if self.gaps.drifting else 1e6
        return penalty

    def _quietness(self, residuals: np.ndarray) -> np.ndarray:
        """The inverse of the innovations' local variance, relative to its mean."""
        residuals = residuals[: self.gaps.rows]
        sums = np.column_stack([np.einsum("tc,tc->t", residuals, residuals), self.gaps.seen_in_row])
        sums[: self.order] = 0
        sums[:, 0] *= sums[:, 1].sum() / (sums[:, 0].sum() + 1e-300)
        energy, count = correlate1d(sums, _LOUDNESS_WINDOW, axis=0, mode="constant").T
        # Where values are few, lean on a wider mean: a geometric one, or a loud event far away
        # would drown a quiet stretch.
        sums[:, 0] = sums[:, 1] * np.log((energy + 1e-6) / (count + 1e-6))
        logs, wide_count = spread(sums, 1 - 1 / (2 * _LOUDNESS_ROWS)).T
        return (count + 8) / (energy + 8 * np.exp(logs / (wide_count + 0.1)))
