"""Least squares for GNAR, from each node's Gram matrix, so that no design matrix is ever whole."""

from typing import NamedTuple

import numpy as np

from mvlsw.diagnostics.network import Network, neighbour_averages
from mvlsw.errors import InputError

_BLOCK_VALUES = 2**21


class Solution(NamedTuple):
    """``alpha`` is ``(lag, node)`` or ``(lag, 1)``, and ``beta`` is flat, by lag, stage and type.

    The variances are per unit of noise variance. ``rank`` counts the coefficients that the data
    determine.
    """

    alpha: np.ndarray
    beta: np.ndarray
    alpha_variance: np.ndarray
    beta_variance: np.ndarray
    rank: int


class Regression:
    """The sums of products for one set of ``stages``, which serve every model within it too.

    Those models then share their rows, which makes their criteria comparable.
    """

    def __init__(self, x: np.ndarray, network: Network, stages: tuple[int, ...]) -> None:
        lags = len(stages)
        averages = [neighbour_averages(network, r + 1, x) for r in range(max(stages))]
        self.types = [len(parts) for parts in averages]

        def lagged(values: np.ndarray, lag: int) -> np.ndarray:
            return values[lags - lag : len(x) - lag]

        # The response, then its own lags, then the neighbours' terms.
        self._columns = [lagged(x, lag) for lag in range(lags + 1)]
        self.valid = ~np.any([np.isnan(column) for column in self._columns], axis=0)
        self._terms: list[tuple[int, int, int]] = []
        for lag, count in enumerate(stages, 1):
            for stage in range(count):
                for average in averages[stage]:
                    self._terms.append((lag, stage, len(self._columns)))
                    self._columns.append(lagged(average, lag))
        self._grams = self._node_grams()

    def solve(self, stages: tuple[int, ...], *, global_alpha: bool) -> Solution:
        own, shared = list(range(1, len(stages) + 1)), self._shared(stages)
        grams = self._grams.sum(axis=0, keepdims=True) if global_alpha else self._grams
        # Eliminate each node's own lags, solve for β, and substitute back.
        own_inverse, own_rank = _inverse(grams[:, own][:, :, own])
        cross = grams[:, own][:, :, [0, *shared]]
        slopes = own_inverse @ cross
        reduced = (grams[:, [0, *shared]][:, :, [0, *shared]] - cross.mT @ slopes).sum(axis=0)
        sizes = grams.sum(axis=0).diagonal()[shared]
        shared_inverse, shared_rank = _inverse(reduced[1:, 1:], sizes)
        beta = shared_inverse @ reduced[1:, 0]
        alpha = slopes[:, :, 0] - slopes[:, :, 1:] @ beta
        passed_on = np.einsum("npa,ab,npb->np", slopes[:, :, 1:], shared_inverse, slopes[:, :, 1:])
        alpha_variance = np.diagonal(own_inverse, 0, 1, 2) + passed_on
        rank = own_rank + shared_rank
        if self.valid.sum() <= rank or not self.valid.any():
            raise InputError(
                f"x has {self.valid.sum()} usable values, too few for this model: give more rows, "
                "or use fewer lags",
                "x",
            )
        return Solution(alpha.T, beta, alpha_variance.T, shared_inverse.diagonal(), rank)

    def residuals(self, stages: tuple[int, ...], solution: Solution) -> np.ndarray:
        """``(row, node)`` errors, with 0 for each row that was dropped."""
        errors = self._columns[0].copy()
        for lag, own in enumerate(solution.alpha, 1):
            errors -= own * self._columns[lag]
        for column, value in zip(self._shared(stages), solution.beta, strict=True):
            errors -= value * self._columns[column]
        return np.where(self.valid, errors, 0)

    def _shared(self, stages: tuple[int, ...]) -> list[int]:
        return [
            column
            for lag, stage, column in self._terms
            if lag <= len(stages) and stage < stages[lag - 1]
        ]

    def _node_grams(self) -> np.ndarray:
        (rows, nodes), count = self.valid.shape, len(self._columns)
        grams = np.zeros((nodes, count, count))
        step = max(1, _BLOCK_VALUES // (nodes * count))
        for start in range(0, rows, step):
            block = np.stack([column[start : start + step].T for column in self._columns], axis=1)
            block = np.where(self.valid[start : start + step].T[:, None], block, 0)
            grams += block @ block.mT
        return grams


def _inverse(grams: np.ndarray, sizes: np.ndarray | None = None) -> tuple[np.ndarray, int]:
    """Pseudo-inverses and their total rank. Terms that repeat each other share one weight."""
    sizes = np.diagonal(grams, 0, -2, -1) if sizes is None else sizes
    factors = 1 / np.sqrt(np.where(sizes > 0, sizes, np.inf))
    units = factors[..., :, None] * factors[..., None, :]
    values, vectors = np.linalg.eigh(grams * units)
    kept = values > 1e-12
    return (vectors / np.where(kept, values, np.inf)[..., None, :]) @ vectors.mT * units, kept.sum()
