"""Each class's density of the features. Features that are missing are integrated out."""

from dataclasses import dataclass

import numpy as np

from mvlsw._jit import jit

_TILE = 128


@jit(nogil=True, error_model="numpy")
def _factor(
    covariance: np.ndarray, direction: np.ndarray, observed: np.ndarray, factor: np.ndarray
) -> None:
    """Cholesky factor of the observed features' covariance, then ``direction`` whitened by it."""
    count = len(observed)
    for i in range(count + 1):
        for j in range(min(i + 1, count)):
            if not (observed[j] and (i == count or observed[i])):
                factor[i, j] = 1.0 if i == j else 0.0
                continue
            rest = direction[j] if i == count else covariance[i, j]
            for m in range(j):
                rest -= factor[i, m] * factor[j, m]
            factor[i, j] = np.sqrt(max(rest, 1e-30)) if i == j else rest / factor[j, j]


@jit(nogil=True, error_model="numpy")
def _whiten(
    features: np.ndarray,
    start: int,
    length: int,
    mean: np.ndarray,
    factor: np.ndarray,
    observed: np.ndarray,
    white: np.ndarray,
) -> None:
    """Solve factor · white = features - mean for ``length`` samples at once."""
    for i in range(len(mean)):
        centre, gain = mean[i], 1.0 / factor[i, i]
        for t in range(length):
            white[i, t] = features[i, np.uint64(start + t)] - centre if observed[i] else 0.0
        for group in range(i // 4):
            j = np.uint64(4 * group)
            k, m, n = j + np.uint64(1), j + np.uint64(2), j + np.uint64(3)
            a, b, c, d = factor[i, j], factor[i, k], factor[i, m], factor[i, n]
            for t in range(length):
                white[i, t] -= (a * white[j, t] + b * white[k, t]) + (
                    c * white[m, t] + d * white[n, t]
                )
        for left in range(i - i % 4, i):
            a = factor[i, left]
            for t in range(length):
                white[i, t] -= a * white[np.uint64(left), t]
        for t in range(length):
            white[i, t] *= gain


@jit(nogil=True, error_model="numpy")
def _score(
    white: np.ndarray,
    factor: np.ndarray,
    observed: np.ndarray,
    given: int,
    tails: float,
    evidence: np.ndarray,
    misfit: np.ndarray,
) -> None:
    """Student's log-density of the features after the first ``given``, and their mean square.

    The mean square leaves out the part that lies along the direction in ``factor``'s last row.
    """
    length = len(evidence)
    freedom, log_spread, norm = 0, 0.0, 0.0
    for t in range(length):
        evidence[t] = misfit[t] = 0.0
    for i in range(given, len(observed)):
        along = factor[-1, i]
        freedom += observed[i]
        log_spread += np.log(factor[i, i])
        norm += along * along
        for t in range(length):
            evidence[t] += white[np.uint64(i), t] ** 2
            misfit[t] += white[np.uint64(i), t] * along
    for t in range(length):
        distance = evidence[t] if evidence[t] < 1e200 else 1e200
        rest = distance - misfit[t] ** 2 / norm if norm > 0.0 else distance
        misfit[t] = rest / freedom if freedom else np.nan
        evidence[t] = -log_spread - 0.5 * (tails + freedom) * np.log(1.0 + distance / tails)


@jit(nogil=True)
def _same_pattern(features: np.ndarray, start: int, observed: np.ndarray) -> int:
    """How many samples from ``start``, up to a tile, have just the ``observed`` features."""
    length = min(_TILE, features.shape[1] - start)
    for i in range(len(observed)):
        changes = 0
        for t in range(length):
            changes += np.isnan(features[i, np.uint64(start + t)]) == observed[i]
        if changes:
            length = 0
            while np.isnan(features[i, start + length]) != observed[i]:
                length += 1
    return length


@jit(nogil=True)
def _evaluate(
    features: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    directions: np.ndarray,
    given: int,
    tails: float,
    observed: np.ndarray,
    factors: np.ndarray,
    evidence: np.ndarray,
    misfit: np.ndarray,
) -> None:
    """``factors`` are kept for the pattern ``observed``, and made again when that changes."""
    white = np.empty((len(features), _TILE))
    start = np.int64(0)
    while start < features.shape[1]:
        length = _same_pattern(features, start, observed)
        if length == 0 or factors[0, 0, 0] == 0.0:
            for i in range(len(observed)):
                observed[i] = not np.isnan(features[i, start])
            for k in range(len(means)):
                _factor(covariances[k], directions[k], observed, factors[k])
            continue
        stop = start + length
        for k in range(len(means)):
            _whiten(features, start, length, means[k], factors[k], observed, white)
            scores, squares = evidence[k, start:stop], misfit[k, start:stop]
            _score(white, factors[k], observed, given, tails, scores, squares)
        start = stop


@dataclass(frozen=True)
class Densities:
    """Means ``(class, feature)`` and covariances ``(class, feature, feature)``.

    Moving along a class's row of ``directions`` is more or less of that class, not something new.
    """

    means: np.ndarray
    covariances: np.ndarray
    directions: np.ndarray


class Scorer:
    """Scores features after the first ``given``, conditionally on those."""

    def __init__(self, densities: Densities, given: int, tails: float) -> None:
        classes, count = densities.means.shape
        arrays = (densities.means, densities.covariances, densities.directions)
        cache = (np.ones(count, np.bool_), np.zeros((classes, count + 1, count)))
        self._classes, self.features = classes, count
        self._arguments = (*arrays, given, float(tails), *cache)

    def score(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log-density, up to a constant, and the misfit, each as ``(class, time)``.

        The misfit is the squared Mahalanobis distance a feature: about 1 within the class.
        """
        evidence, misfit = np.empty((2, self._classes, features.shape[1]))
        _evaluate(np.ascontiguousarray(features), *self._arguments, evidence, misfit)
        return evidence, misfit
