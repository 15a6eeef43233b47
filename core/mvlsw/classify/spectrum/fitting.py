"""Fitting the forest and the linear discriminant of ``spectrum``.

``samples`` holds a ``(feature, window)`` array for each class.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mvlsw.classify.moments import observed_moments
from mvlsw.classify.spectrum.head import LEAF, MOST_DEVIATIONS, Head

# Windows overlap, so a tree is grown on half of them, unless that leaves fewer than this.
_ENOUGH_WINDOWS = 300
_LEAST_IN_LEAF = 2
_SHRINKAGE = 0.1  # of the pooled covariance, towards a multiple of the identity
_LEAST_DEVIATION = 1e-3


class ForestSize(NamedTuple):
    """The number of trees, and the most windows and leaves that each has."""

    trees: int
    windows: int
    leaves: int


class Fitted(NamedTuple):
    """A head, and each feature's share in the forest and in the linear model."""

    head: Head
    forest_shares: np.ndarray
    linear_shares: np.ndarray


def moments(values: np.ndarray) -> np.ndarray:
    """The mean and the deviation of each feature's observed values, as two rows."""
    _, means, variances = observed_moments(values)
    return np.array([means, np.maximum(np.sqrt(variances), _LEAST_DEVIATION)])


def strongest(samples: Sequence[np.ndarray], count: int) -> np.ndarray:
    """The ``count`` features that best separate the classes on their own, by Fisher's ratio."""
    means, deviations = np.array([moments(each) for each in samples]).transpose(1, 0, 2)
    ratios = means.var(axis=0) / np.square(deviations).mean(axis=0)
    return np.sort(np.argsort(-ratios, kind="stable")[:count])


def fit_head(samples: Sequence[np.ndarray], jitter: np.ndarray, size: ForestSize) -> Fitted:
    """Fit the forest and the discriminant.

    ``jitter`` is the deviation by which each feature may be off on other occasions: half of its
    variance is common to all features, as in a change of gain. The fit then prefers differences
    between classes that are large to those that are merely steady.
    """
    sizes = np.array([each.shape[1] for each in samples])
    values = np.concatenate(samples, axis=1)
    scaling, missing = moments(values), np.isnan(values)
    # A gap takes a value from another window, so that being missing says nothing of the class.
    rng = np.random.default_rng(0)
    for i in np.flatnonzero(missing.any(axis=1)):
        known, gaps = values[i, ~missing[i]], np.flatnonzero(missing[i])
        values[i, gaps] = known[rng.integers(len(known), size=len(gaps))] if len(known) else 0.0
    grown = _grow(np.ascontiguousarray(values.T), sizes, jitter, size)
    weights = _discriminant([_standardised(each, scaling) for each in samples], jitter / scaling[1])
    head = Head(*_flatten(grown), scaling, weights)
    gains = np.sum([tree.compute_feature_importances() for tree in grown], axis=0)
    return Fitted(head, _shares(gains), _shares(weights[:-1].var(axis=1)))


def _shares(values: np.ndarray) -> np.ndarray:
    return values / (values.sum() or 1.0)


def _grow(values: np.ndarray, sizes: np.ndarray, jitter: np.ndarray, size: ForestSize) -> list[Any]:
    """A balanced random forest: each tree gets a bootstrap sample of equally large classes.

    With jitter its thresholds are random too, as in extremely randomised trees.
    """
    from sklearn import config_context
    from sklearn.tree import DecisionTreeRegressor

    rows = min(max(len(values) // 2, _ENOUGH_WINDOWS), len(values), size.windows)
    count, each = values.shape[1], max(rows // len(sizes), 1)
    tried = max(round(min(count / 3, 1.5 * count**0.5)), 1)
    codes = np.repeat(np.arange(len(sizes)), each)
    # The squared error of class indicators is Gini's index. A regression tree finds the same splits
    # as a classification tree, and does not spend half of its time on checking the labels.
    targets = np.eye(len(sizes))[codes]
    random, firsts, grown = np.random.RandomState(0), sizes.cumsum() - sizes, []
    rng = np.random.default_rng(0)
    with config_context(skip_parameter_validation=True, assume_finite=True):
        for _ in range(size.trees):
            picked = firsts[codes] + (rng.random(len(codes)) * sizes[codes]).astype(int)
            seen = values[picked]
            if jitter.any():
                noise = rng.standard_normal((len(seen), count + 1), np.float32)
                seen += 0.5**0.5 * jitter * (noise[:, 1:] + noise[:, :1])
            tree = DecisionTreeRegressor(
                splitter="random" if jitter.any() else "best",
                max_features=tried,
                min_samples_leaf=_LEAST_IN_LEAF * (2 if jitter.any() else 1),
                max_leaf_nodes=size.leaves,
                random_state=random,
            )
            grown.append(tree.fit(seen, targets, check_input=False).tree_)
    return grown


def _flatten(trees: list[Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The ``roots``, ``nodes``, ``splits`` and ``leaves`` of a :class:`Head`."""
    sizes = np.array([tree.node_count for tree in trees])
    roots = sizes.cumsum() - sizes

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(tree, name) for tree in trees])

    is_leaf, offsets = joined("children_left") < 0, np.repeat(roots, sizes)
    left, right = joined("children_left") + offsets, joined("children_right") + offsets
    nodes = np.column_stack([joined("feature"), left, right])
    nodes[is_leaf] = [LEAF, 0, 0]
    nodes[is_leaf, 1] = np.arange(is_leaf.sum())
    counts, exact = joined("n_node_samples"), joined("threshold")
    # Rounded down, so that each float32 value goes the way that it did in training.
    limits = exact.astype(np.float32)
    limits = np.where(limits > exact, np.nextafter(limits, np.float32(-np.inf)), limits)
    splits = np.column_stack([limits, counts[left] / counts]) * ~is_leaf[:, None]
    leaves = joined("value")[is_leaf, :, 0]
    return (
        roots.astype(np.int32),
        nodes.astype(np.int32),
        splits.astype(np.float32),
        leaves.astype(np.float32),
    )


def _standardised(values: np.ndarray, scaling: np.ndarray) -> np.ndarray:
    mean, deviation = scaling[:, :, None]
    return ((values - mean) / deviation).clip(-MOST_DEVIATIONS, MOST_DEVIATIONS)


def _discriminant(samples: list[np.ndarray], jitter: np.ndarray) -> np.ndarray:
    """Fisher's linear discriminant with a shrunk covariance, as ``(feature + 1, class)``."""
    means = np.array([moments(each)[0] for each in samples])
    covariance = (np.diag(jitter**2) + np.outer(jitter, jitter)) / 2
    for each, mean in zip(samples, means, strict=True):
        centred = np.where(np.isnan(each), 0.0, each - mean[:, None])
        covariance += centred @ centred.T / (each.shape[1] * len(samples))
    ridge = _SHRINKAGE * covariance.diagonal().mean() + _LEAST_DEVIATION**2
    weights = np.linalg.solve(
        (1 - _SHRINKAGE) * covariance + ridge * np.eye(len(covariance)), means.T
    )
    return np.vstack([weights, -0.5 * np.einsum("ki,ik->k", means, weights)])
