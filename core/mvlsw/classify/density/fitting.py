"""Ranking the features, and estimating each class's density."""

from collections.abc import Sequence

import numpy as np

from mvlsw.classify.density.densities import Densities
from mvlsw.classify.density.features import Recipe
from mvlsw.classify.moments import observed_moments

# Added to each variance, so that constant and identical channels leave the covariance invertible.
_FISHER_Z_FLOOR = 1e-3
_RELATIVE_FLOOR = 1e-9
_SMALLEST_VARIANCE = 1e-18


def discrepancy(samples: Sequence[np.ndarray]) -> np.ndarray:
    """For each feature, the sum over pairs of classes of |mean difference| / √(sum of variances).

    ``samples`` holds a ``(feature, time)`` array for each class.
    """
    means, variances = np.array([_moments(values) for values in samples]).transpose(1, 0, 2)
    return separation(means, variances)


def separation(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """:func:`discrepancy`, from ``(class, feature)`` moments."""
    total = np.zeros(means.shape[1])
    for k in range(1, len(means)):
        spread = np.sqrt(variances[:k] + variances[k] + _FISHER_Z_FLOOR)
        total += (np.abs(means[:k] - means[k]) / spread).sum(axis=0)
    return total


def best(scores: np.ndarray, count: int) -> np.ndarray:
    """Where the ``count`` highest scores are, in order of place. Rounding breaks no tie."""
    return np.sort(np.argsort(-scores.round(9), kind="stable")[:count])


def fit_densities(samples: Sequence[np.ndarray], recipe: Recipe, background: int) -> Densities:
    """Estimate a density from each class's ``(feature, time)`` array."""
    fitted = [_mean_and_covariance(values) for values in samples]
    means, covariances = (np.array(part) for part in zip(*fitted, strict=True))
    variances = np.einsum("kii->ki", covariances).copy()
    shrinkage = recipe.settings.shrinkage
    if recipe.method == "coherence":
        directions = means - means[background]
        target = variances.mean(axis=0)
        floor = np.full(means.shape[1], _FISHER_Z_FLOOR)
    else:
        directions = np.zeros_like(means)
        target = variances
        # One floor for all classes, so that a degenerate direction favours none of them.
        least = np.where(variances > _SMALLEST_VARIANCE, variances, 1.0).min(axis=0)
        floor = _RELATIVE_FLOOR * least + 1e-13 * variances
    covariances *= 1 - shrinkage
    np.einsum("kii->ki", covariances)[:] += shrinkage * target + floor
    return Densities(means, covariances, directions)


def _moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Means and variances of what is observed. A feature never seen gets 0 and 1."""
    counts, means, variances = observed_moments(values)
    return means, np.where(counts > 1, variances, 1.0)


def _mean_and_covariance(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    missing = np.isnan(values)
    if missing.any():
        # Filling a gap blurs the dependence between features, so drop its sample if enough remain.
        complete = ~missing[~missing.all(axis=1)].any(axis=0)
        if complete.mean() >= 0.25:
            values = values.compress(complete, axis=1)
            missing = np.isnan(values)
    if not missing.any():
        means = values.mean(axis=1)
        centred = values - means[:, None]
        return means, centred @ centred.T / values.shape[1]
    means, variances = _moments(values)
    centred = np.where(missing, 0.0, values - means[:, None])
    covariance = centred @ centred.T / values.shape[1]
    np.fill_diagonal(covariance, variances)
    return means, covariance
