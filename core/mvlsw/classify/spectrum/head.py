"""From a window's features to evidence for each class: a random forest and a linear discriminant.

Both are fitted to equally weighted classes, so their probabilities are proportional to likelihoods.
Features are ``(feature, window)`` arrays, and evidence is ``(class, window)``.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mvlsw._jit import jit
from mvlsw.classify.settings import check_arrays

LEAF = -1
# Added to each probability, shared among the classes: no single window can rule a class out.
_FLOOR = 0.04
_SCALING_ROUNDS, _MOST_OFFSET = 4, 1.0
MOST_DEVIATIONS = 6.0  # a feature further than this from its mean is clipped, for the linear model


@jit(nogil=True)
def _vote(
    values: np.ndarray,
    rows: np.ndarray,
    roots: np.ndarray,
    nodes: np.ndarray,
    splits: np.ndarray,
    leaves: np.ndarray,
    out: np.ndarray,
) -> None:
    """The trees' mean probabilities for ``rows`` that have every feature.

    All rows take one step down a tree at a time, with no branch, so that their loads overlap.
    """
    at, walking = np.empty(values.shape[1], np.uint32), np.empty(len(rows), np.uint32)
    for root in roots:
        count: Any = len(rows) if nodes[root, 0] != LEAF else 0
        for i in range(len(rows)):
            walking[i], at[rows[i]] = rows[i], root
        while count:
            kept = np.uint64(0)
            for i in range(count):
                row = walking[i]
                node = at[row]
                higher = values[np.uint32(nodes[node, 0]), row] > splits[node, 0]
                node = np.uint32(nodes[node, np.uint32(1 + higher)])
                at[row], walking[kept] = node, row
                kept += np.uint64(nodes[node, 0] != LEAF)
            count = np.int64(kept)
        for k in range(len(out)):
            for row in rows:
                out[k, row] += leaves[np.uint32(nodes[at[row], 1]), k] * (1.0 / len(roots))


@jit(nogil=True)
def _vote_with_gaps(
    values: np.ndarray,
    rows: np.ndarray,
    roots: np.ndarray,
    nodes: np.ndarray,
    splits: np.ndarray,
    leaves: np.ndarray,
    out: np.ndarray,
) -> None:
    """The same for any rows. At a missing feature both branches count, by their size."""
    waiting, weights = np.empty(len(nodes), np.uint32), np.empty(len(nodes))
    for row in rows:
        for root in roots:
            node, weight, depth = np.uint32(root), 1.0 / len(roots), 0
            while True:
                if nodes[node, 0] != LEAF:
                    value = values[np.uint32(nodes[node, 0]), row]
                    if value != value:
                        waiting[depth] = nodes[node, 2]
                        weights[depth] = weight * (1.0 - splits[node, 1])
                        weight *= splits[node, 1]
                        depth += 1
                    node = np.uint32(nodes[node, np.uint32(1 + (value > splits[node, 0]))])
                    continue
                for k in range(len(out)):
                    out[k, row] += weight * leaves[np.uint32(nodes[node, 1]), k]
                if not depth:
                    break
                depth -= 1
                node, weight = waiting[depth], weights[depth]


@jit(nogil=True)
def _discriminate(
    values: np.ndarray, scaling: np.ndarray, weights: np.ndarray, out: np.ndarray, seen: np.ndarray
) -> None:
    """Add the class scores, with missing features at their mean, and count the observed ones."""
    z = np.empty(len(seen))
    for i in range(len(values)):
        mean, gain = scaling[0, i], 1.0 / scaling[1, i]
        for window in range(len(z)):
            value = (values[i, window] - mean) * gain
            seen[window] += value == value
            value = value if value == value else 0.0
            z[window] = min(max(value, -MOST_DEVIATIONS), MOST_DEVIATIONS)
        for k in range(len(out)):
            weight = weights[i, k]
            for window in range(len(z)):
                out[k, window] += weight * z[window]


@dataclass(frozen=True)
class Head:
    """The trees of a forest, end to end, and the weights of a linear model.

    A row of ``nodes`` is a feature and two children, or ``LEAF`` and a row of ``leaves``. Its row
    of ``splits`` is the highest value that goes to the first child, and the share of training
    windows that did. ``scaling`` has each feature's mean and deviation, and ``weights`` is
    ``(feature, class)`` with the intercepts as a last row.
    """

    roots: np.ndarray
    nodes: np.ndarray
    splits: np.ndarray
    leaves: np.ndarray
    scaling: np.ndarray
    weights: np.ndarray

    def forest(self, values: np.ndarray) -> np.ndarray:
        """The forest's log-evidence."""
        out = np.zeros((self.leaves.shape[1], values.shape[1]))
        trees = (self.roots, self.nodes, self.splits, self.leaves)
        gaps = np.isnan(values).any(axis=0)
        _vote(values, np.flatnonzero(~gaps).astype(np.uint32), *trees, out)
        if gaps.any():
            _vote_with_gaps(values, np.flatnonzero(gaps), *trees, out)
        return np.log(out + _FLOOR / len(out))

    def linear(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The linear model's log-evidence, and how far it can be trusted in each window, 0 to 1."""
        seen = np.zeros(values.shape[1])
        scores = self.weights[-1, :, None] + seen
        _discriminate(values, self.scaling, self.weights, scores, seen)
        odds = np.exp(scores - scores.max(axis=0))
        trust = np.square(np.square(seen / len(values)))
        return np.log(odds / sum(odds) + _FLOOR / len(odds)), trust

    def evidence(self, values: np.ndarray, linear: float) -> np.ndarray:
        """The two blended, with a weight of up to ``linear`` on the linear model."""
        if not linear:
            return self.forest(values)
        evidence, trust = self.linear(values)
        return blend(self.forest(values), evidence, linear * trust)

    def check(self, features: int, classes: int) -> None:
        """Raise ValueError unless every walk down a tree stays within the arrays, and ends."""
        count, leaves = len(self.nodes), len(self.leaves)
        check_arrays(np.int32, (self.roots, (len(self.roots),)), (self.nodes, (count, 3)))
        check_arrays(np.float32, (self.splits, (count, 2)), (self.leaves, (leaves, classes)))
        check_arrays(
            np.float64, (self.scaling, (2, features)), (self.weights, (features + 1, classes))
        )
        is_leaf = self.nodes[:, 0] == LEAF
        inner, rows = np.flatnonzero(~is_leaf), self.nodes[is_leaf, 1]
        children, feature = self.nodes[inner, 1:], self.nodes[inner, 0]
        reached = np.sort(np.concatenate([self.roots, children.ravel()]))
        sound = (
            len(self.roots) > 0
            and np.array_equal(reached, np.arange(count))
            and (children > inner[:, None]).all()
            and ((feature >= 0) & (feature < features)).all()
            and ((rows >= 0) & (rows < leaves)).all()
            and ((self.splits[:, 1] >= 0) & (self.splits[:, 1] <= 1)).all()
            and self.leaves.min() >= 0
            and self.scaling[1].min() > 0
        )
        if not sound:
            raise ValueError("its trees do not fit together")


def blend(forest: np.ndarray, linear: np.ndarray, weight: np.ndarray | float) -> np.ndarray:
    """The weighted mean of what the two models give. ``weight`` is the second's."""
    return forest + weight * (linear - forest)


def balancing_offsets(evidence: np.ndarray, codes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """What to add to held-out log-evidence so that it favours no class.

    On new occasions a head leans to the class that it has seen in most variety. These offsets give
    each class its true weighted share of the probability, by iterative scaling.
    """
    likelihoods, offsets = np.exp(evidence), np.zeros(len(evidence))
    wanted = np.bincount(codes, weights, len(offsets))
    for _ in range(_SCALING_ROUNDS):
        factors = np.exp(offsets)
        offsets += np.log(wanted / (factors * (likelihoods @ (weights / (factors @ likelihoods)))))
        offsets = (offsets - offsets.mean()).clip(-_MOST_OFFSET, _MOST_OFFSET)
    return offsets
