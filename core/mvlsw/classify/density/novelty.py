"""Data unlike every trained class.

The misfit of each class is judged over the last 32 samples or so: that of the mean coherence, or
the mean of the likelihood's. A second chain, of two states, weighs how far the best of these lies
outside the range that held-out training data showed. It has no effect on the class probabilities.
"""

import numpy as np

from mvlsw._jit import jit
from mvlsw.classify.chain import unknown_evidence
from mvlsw.classify.density.densities import Scorer

_BLOCK, _BLOCKS = 8, 4
MEMORY = _BLOCK * (_BLOCKS + 1)


@jit(nogil=True)
def _recent_means(values: np.ndarray, phase: int, held: np.ndarray, out: np.ndarray) -> None:
    """``held`` has the sums of the last whole blocks, then of ``phase`` samples of this one."""
    length, sums = values.shape[1], np.empty(out.shape[1] + _BLOCKS)
    for i in range(len(values)):
        for block in range(len(sums)):
            total = held[i, block] if block <= _BLOCKS else 0.0
            first = (block - _BLOCKS) * _BLOCK - phase
            for t in range(max(first, 0), min(first + _BLOCK, length)):
                total += values[i, np.uint64(t)]
            sums[block] = total
        for block in range(out.shape[1]):
            total = 0.0
            for earlier in range(_BLOCKS):
                total += sums[block + earlier]
            out[i, block] = total / (_BLOCK * _BLOCKS)
        for block in range(_BLOCKS + 1):
            held[i, block] = sums[out.shape[1] - 1 + block]


class RecentMeans:
    """The mean of each row of ``(row, time)`` arrays, over the last few whole blocks of time."""

    def __init__(self, rows: int, start: int = 0) -> None:
        self._phase = start % _BLOCK
        self._held = np.full((rows, _BLOCKS + 1), np.nan)
        self._held[:, -1] = 0.0

    def push(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ``(row, block)`` means, and which of them belongs to each sample."""
        start, stop = self._phase, self._phase + values.shape[1]
        means = np.empty((len(values), stop // _BLOCK + 1))
        _recent_means(np.ascontiguousarray(values), start, self._held, means)
        self._phase = stop % _BLOCK
        return means, np.arange(start, stop) // _BLOCK


class Novelty:
    """Evidence that samples are unknown, from features and misfits that begin at ``start``.

    ``scorer`` is that of a coherence model, and None for the likelihood.
    """

    def __init__(self, limits: np.ndarray, scorer: Scorer | None, start: int) -> None:
        self._low, self._high = limits.T[:, :, None]
        self._scorer = scorer
        self._means = RecentMeans(scorer.features if scorer else len(limits), start)

    def evidence(self, features: np.ndarray, misfit: np.ndarray) -> np.ndarray:
        """``(2, time)`` log-evidence for known and for unknown. Where none is seen, it is known."""
        recent, places = self._means.push(features if self._scorer else misfit)
        if self._scorer:
            recent = self._scorer.score(recent)[1]
        ratios = np.maximum(recent / self._high, self._low / np.maximum(recent, 1e-30))
        return unknown_evidence(ratios.min(axis=0)).take(places, axis=1)


def recent_means(values: np.ndarray) -> np.ndarray:
    """What :class:`RecentMeans` gives each sample of a whole series."""
    means, places = RecentMeans(len(values)).push(values)
    return means.take(places, axis=1)


def misfit_limits(misfit: np.ndarray, codes: np.ndarray, method: str) -> np.ndarray:
    """Each class's usual range, from the held-out ``(class, time)`` misfit of labelled samples."""
    limits = []
    for code, own in enumerate(misfit):
        rows = (codes == code) & ~np.isnan(own)
        # Just after a change, the mean still holds the class before.
        settled = rows & (np.roll(codes, MEMORY) == code)
        rows = settled if 2 * settled.sum() > rows.sum() else rows
        held_out = misfit[:, rows] if rows.any() else np.ones((len(misfit), 1))
        limits.append(_usual_range(held_out[code], held_out.min(axis=0), method))
    return np.array(limits)


def _usual_range(own: np.ndarray, best: np.ndarray, method: str) -> tuple[float, float]:
    typical, rare = float(np.median(own)), float(np.quantile(best, 0.98))
    if method == "coherence":
        return 0.0, max(2.5 * typical, rare, 0.3)
    # The likelihood sees loudness, so data far quieter than every class are unknown too.
    low = min(typical / 4, float(np.quantile(own, 0.02)) / 2) if typical > 1e-3 else 0.0
    return low, max(1.5 * typical, rare, 1.5)
